/** Runs middleware around content as Hono would, but knows which plugin is running and what each did to the answer. */
import { Context, type MiddlewareHandler } from "hono";
import { getPath } from "hono/utils/url";

export interface Link {
  readonly name: string;
  readonly middleware: MiddlewareHandler;
}

export interface Surroundings {
  env: object;
  content(request: Request): Promise<Response>;
  report(link: Link, error: unknown): void;
}

/** A middleware may ask for its route. */
const ROUTE = { basePath: "/", path: "/*", method: "ALL", handler: () => {} };

function isHttpException(error: unknown): error is Error & { getResponse(): Response } {
  return error instanceof Error && "getResponse" in error;
}

/** Hono copies the old headers to a new body. Those that describe the old one would now be lies. */
function dropStaleHeaders(before: Headers, { headers, status }: Response): void {
  if (status === 304) return;
  const isKept = (name: string): boolean => headers.get(name) === before.get(name);
  const validators = isKept("content-encoding") ? ["etag", "last-modified"] : [];
  for (const name of ["content-length", "accept-ranges", ...validators]) if (isKept(name)) headers.delete(name);
}

/** One request's way through a chain. */
export class ChainRun {
  /** The plugin that was entered or returned to last. */
  current: Link;
  /** Whether the answer's body is, byte for byte, the one that the content gave. */
  hasContentBody = false;
  readonly #c: Context;

  constructor(readonly links: readonly Link[], request: Request, readonly surroundings: Surroundings) {
    this.current = links[0];
    this.#c = new Context(request, {
      env: surroundings.env,
      path: getPath(request),
      matchResult: [[[[ROUTE.handler, ROUTE], {}]]],
      notFoundHandler: (c) => c.text("Not Found", 404),
    });
  }

  async run(): Promise<Response> {
    await this.#enter(0);
    return this.#c.res;
  }

  async #enter(index: number): Promise<void> {
    const link = this.links[index];
    if (!link) {
      const response = await this.surroundings.content(this.#c.req.raw);
      // A plugin that did not wait may have refused the request meanwhile.
      if (this.#c.finalized) return;
      this.#adopt(response, true);
      this.hasContentBody = true;
      return;
    }
    try {
      await this.#call(this.current = link, index);
    } catch (error) {
      this.#fail(link, error);
    }
  }

  async #call(link: Link, index: number): Promise<void> {
    const c = this.#c;
    let wasCalled = false;
    let given: { response: Response; headers: Headers } | undefined;
    const next = async (): Promise<void> => {
      if (wasCalled) throw new Error("next() was called twice");
      wasCalled = true;
      await this.#enter(index + 1);
      this.current = link;
      given = { response: c.res, headers: new Headers(c.res.headers) };
    };
    const returned: unknown = await link.middleware(c, next);
    if (returned instanceof Response && returned !== c.res) this.#adopt(returned, false);
    if (!c.finalized) throw new Error("it neither answered nor waited for next()");
    // Cloning gives a Response another stream with the same bytes, so the streams are compared only now.
    if (given && c.res.body !== given.response.body) {
      this.hasContentBody = false;
      this.#replace(new Response(c.res.body, c.res));
      dropStaleHeaders(given.headers, c.res);
    }
    if (c.res.bodyUsed) throw new Error("it read the answer's body and gave no other; read c.res.clone() instead");
  }

  /** Takes an answer, together with the headers that plugins set before there was one. */
  #adopt(given: Response, doEarlierWin: boolean): void {
    if (this.#c.finalized) return this.#replace(new Response(given.body, given));
    // The headers of a fetched Response cannot be changed.
    const response = doEarlierWin ? given : new Response(given.body, given);
    const { headers } = response;
    for (const [name, value] of this.#c.res.headers) {
      if (name === "set-cookie" || name === "vary") {
        const known = name === "vary" ? [headers.get(name)] : headers.getSetCookie();
        if (!known.includes(value)) headers.append(name, value);
      } else if (!headers.has(name) || (doEarlierWin && name !== "content-type")) headers.set(name, value);
    }
    this.#replace(response);
  }

  /** Plain assignment would carry the old answer's headers over. */
  #replace(response: Response): void {
    this.#c.res = undefined;
    this.#c.res = response;
  }

  /** The plugins further out see the failure as an answer, as they do in Hono. */
  #fail(link: Link, error: unknown): void {
    const c = this.#c;
    c.error = error instanceof Error ? error : new Error(String(error));
    this.hasContentBody = false;
    if (isHttpException(error)) return this.#adopt(error.getResponse(), false);
    this.surroundings.report(link, error);
    this.#replace(new Response("Internal Server Error", { status: 500 }));
  }
}
