/** Turns an exchange into the web-standard Request that Hono takes. */
import { HttpError } from "../../http/status.ts";
import { escapePath, percentEncode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { bodyReaderOf, type BodySource } from "../../pipeline/request_body.ts";
import { SCHEDULE_HEADER } from "../../services/schedules/types.ts";

/** Also with underscores or dots, which PHP reads as hyphens. */
const FORGED_SCHEDULE = new RegExp(`^${SCHEDULE_HEADER.replaceAll("-", ".")}$`, "i");

/** Stricter than nginx: in a URL, a host with "?", "#", "@" or "\" would change which path the app sees. */
const AUTHORITY = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d*)?$/i;

/** The app sees the path that locations matched, escaped again, and never decodes what the client sent by itself. */
export function urlOf({ request, peer, uri, args }: Pick<Exchange, "request" | "peer" | "uri" | "args">): string {
  const { localAddress: address, localPort: port } = peer;
  const authority = request.authority || (address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`);
  if (!AUTHORITY.test(authority)) throw new HttpError(400, "client sent an invalid Host header");
  const query = args && `?${percentEncode(args, /[\x00-\x20#\x7f-\xff]/g)}`;
  return `${peer.scheme}://${authority}${escapePath(uri)}${query}`;
}

/** Hono's `c.env`. */
export function envOf({ clientAddress: hostname, peer: { remotePort: port }, request }: Exchange): object {
  return { remoteAddr: { transport: "tcp", hostname, port }, personalHeaders: request.personalHeaders };
}

export class ClientRequest extends Request {
  /** Why the body could not be read. It decides the answer, whatever the app made of it. */
  bodyFailure: HttpError | undefined;
  onProgress: (() => void) | undefined;
  #aborter: AbortController | undefined;
  #exchange: Exchange | undefined;
  #source: BodySource | undefined;

  static of(exchange: Exchange, url: string, source?: BodySource): ClientRequest {
    const { method, ignoresBody, request: { hasBody, headers } } = exchange;
    const pull = (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => request.#pull(controller);
    const hasStream = hasBody && !ignoresBody && method !== "GET" && method !== "HEAD";
    let request: ClientRequest;
    try {
      // Nothing is read from the client until the app asks for it.
      const body = hasStream ? new ReadableStream({ pull }, { highWaterMark: 0 }) : null;
      const pairs = headers.filter(({ key }) => !FORGED_SCHEDULE.test(key))
        .map(({ name, value }): [string, string] => [name, value]);
      request = new ClientRequest(url, { method, body, headers: pairs });
    } catch {
      throw new HttpError(400, "client sent a host, method or header name that an app cannot take");
    }
    request.#exchange = exchange;
    request.#source = source;
    return request;
  }

  /** Made on first use, since few handlers ask and it costs more than the rest of the Request. */
  override get signal(): AbortSignal {
    if (!this.#aborter) {
      this.#aborter = new AbortController();
      const exchange = this.#exchange;
      if (exchange && !exchange.isFinished) exchange.request.channel.onClientGone(() => this.abort());
    }
    return this.#aborter.signal;
  }

  abort(): void {
    (this.#aborter ??= new AbortController()).abort();
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const exchange = this.#exchange;
    // By now the connection may be carrying somebody else's request.
    if (!exchange || exchange.isFinished) {
      throw new Error("the request's body cannot be read once its answer is complete");
    }
    try {
      const piece = await (this.#source ??= bodyReaderOf(exchange))();
      this.onProgress?.();
      if (piece) controller.enqueue(new Uint8Array(piece));
      else controller.close();
    } catch (error) {
      if (error instanceof HttpError) this.bodyFailure = error;
      throw error;
    }
  }
}
