/** What visitors get when there is no page, or the page fails. */
import type { Context } from "hono";
import { html } from "hono/html";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { stackOf, UserError } from "../common/errors.ts";
import { HttpError } from "../http/status.ts";
import { badInputOf } from "./bad_input.ts";
import { errorPage, isFromDeveloper, reportOn } from "./dev_error.ts";
import type { PageModule } from "./page_module.ts";

const TITLES = { 404: "Not Found", 405: "Method Not Allowed", 500: "Internal Server Error" };
const LOCALHOST_ONLY = "bext dev shows the error in its terminal, and under the names localhost and 127.0.0.1.";

function isApi({ req: { path } }: Context): boolean {
  return path === "/api" || path.startsWith("/api/");
}

export function plainAnswer(c: Context, status: number, title: string, hint?: string): Response | Promise<Response> {
  const code = status as ContentfulStatusCode;
  if (isApi(c)) return c.json({ error: title, hint }, code);
  return c.html(
    html`
      <!doctype html>
      <meta charset="utf-8">
      <meta name="viewport" content="width=device-width">
      <meta name="color-scheme" content="light dark">
      <title>${status} ${title}</title>
      <body style="font: 1rem/1.5 system-ui, sans-serif; max-width: 60rem; margin: 4rem auto; padding: 0 1rem">
      <h1>${status} ${title}</h1>${hint && html`<p>${hint}</p>`}
    `,
    code,
  );
}

export class ErrorAnswers {
  /** By status. */
  readonly pages = new Map<string, PageModule>();

  /** `shownProject` is the project's folder if errors are to be shown, with lines of its source. */
  constructor(readonly shownProject: string | undefined, readonly report: (message: string) => void) {}

  readonly notFound = (c: Context): Promise<Response> => this.#page(c, 404);

  readonly notAllowed = (c: Context): Response | Promise<Response> => plainAnswer(c, 405, TITLES[405]);

  readonly onError = async (error: Error, c: Context): Promise<Response> => {
    if ("getResponse" in error && typeof error.getResponse === "function") {
      const response: Response = error.getResponse();
      return c.newResponse(response.body, response);
    }
    const badInput = badInputOf(error);
    if (badInput) return plainAnswer(c, 400, badInput);
    // Reading the body failed: the server has its own answer for that.
    if (error instanceof HttpError) return plainAnswer(c, error.status, "The request's body was refused");
    this.#report(error, c);
    return await (this.shownProject ? this.failure(error, c) : this.#page(c, 500));
  };

  /** A 500 that needs none of the app's code. */
  failure(error: unknown, c: Context): Response | Promise<Response> {
    if (!this.shownProject) return plainAnswer(c, 500, TITLES[500]);
    if (!isFromDeveloper(c)) return plainAnswer(c, 500, TITLES[500], LOCALHOST_ONLY);
    const report = reportOn(error, this.shownProject);
    const { detail, source } = report;
    const wantsJson = isApi(c) && !c.req.header("accept")?.includes("text/html");
    return wantsJson ? c.json({ error: TITLES[500], detail, source }, 500) : c.html(errorPage(c, report), 500);
  }

  async #page(c: Context, status: 404 | 500): Promise<Response> {
    const page = isApi(c) ? undefined : this.pages.get(String(status));
    try {
      c.status(status);
      return await (page ? page.render(c) : plainAnswer(c, status, TITLES[status]));
    } catch (error) {
      this.#report(error, c);
      return this.failure(error, c);
    }
  }

  #report(error: unknown, c: Context): void {
    this.report(`${c.req.method} ${c.req.url} failed: ${error instanceof UserError ? error.message : stackOf(error)}`);
  }
}
