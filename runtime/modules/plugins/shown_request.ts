/** The request as plugins see it, and the way back for what they change. */
import type { Spool } from "../../common/spool.ts";
import { FRAMING_HEADERS } from "../../http/request.ts";
import { HttpError } from "../../http/status.ts";
import { normalizePath } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { bodyReaderOf, newBodySpool } from "../../pipeline/request_body.ts";
import { ClientRequest, urlOf } from "../app/request.ts";
import { changedNames } from "./changed_names.ts";

/** Keeps what plugins read of a request's body, so that the content gets all of it. */
class RecordedBody {
  #spool: Spool | undefined;
  #next: (() => Uint8Array | undefined) | undefined;
  #filling: Promise<void> | undefined;
  #isComplete = false;
  #isHandedOn = false;

  constructor(readonly exchange: Exchange) {}

  async read(): Promise<Uint8Array | null> {
    for (;;) {
      const spool = this.#spool ?? this.exchange.body;
      const piece = (this.#next ??= spool?.reader())?.();
      if (piece || this.#isComplete || this.exchange.body) return piece ?? null;
      if (this.#isHandedOn) throw new Error("the request's body has gone to the content; read it before next()");
      await this.#fill();
    }
  }

  /** A body that no plugin has touched stays with the client, and can be streamed. */
  async handOn(isWanted: boolean): Promise<void> {
    if ((isWanted || this.#spool) && !this.exchange.body) {
      while (!this.#isComplete) await this.#fill();
      this.exchange.body = this.#spool;
    }
    this.#isHandedOn = true;
  }

  /** One read at a time, however many wait for it. */
  #fill(): Promise<void> {
    const { exchange } = this;
    const spool = this.#spool ??= spoolFor(exchange);
    return this.#filling ??= bodyReaderOf(exchange)().then((piece) => {
      if (piece && !exchange.isFinished) spool.append(piece);
      else this.#isComplete = true;
      this.#filling = undefined;
    });
  }
}

function spoolFor(exchange: Exchange): Spool {
  const spool = newBodySpool(exchange);
  exchange.onFinish(() => spool.close());
  return spool;
}

export class ShownRequest {
  readonly raw: ClientRequest;
  readonly #headers: Headers;
  readonly #body: RecordedBody;

  constructor(readonly exchange: Exchange) {
    const { peer, request, errorStatus } = exchange;
    // Rewrites and front controllers are the content's business: a plugin sees what the client asked for.
    const url = urlOf(errorStatus ? exchange : { peer, request, uri: request.path, args: request.query });
    this.#body = new RecordedBody(exchange);
    this.raw = ClientRequest.of(exchange, url, () => this.#body.read());
    this.#headers = new Headers(this.raw.headers);
  }

  /** Leaves the body of `final` where the content will look for it. */
  async settleBody(final: Request): Promise<void> {
    const { exchange, raw } = this;
    const isReplaced = final !== raw && final.body !== raw.body && !final.bodyUsed;
    try {
      await this.#body.handOn(raw.body !== null && (isReplaced || raw.body.locked));
    } catch (error) {
      if (error instanceof HttpError) raw.bodyFailure = error;
      throw error;
    }
    if (!isReplaced) return;
    const spool = spoolFor(exchange);
    for await (const piece of final.body ?? []) {
      if (exchange.isFinished) return;
      spool.append(piece);
    }
    exchange.body = spool;
    exchange.request.contentLength = spool.size;
    exchange.request.isChunked = false;
    exchange.request.setHeader("Transfer-Encoding", undefined);
    exchange.request.setHeader("Content-Length", String(spool.size));
  }

  /** Gives a status if the request cannot go on. */
  applyChanges(final: Request): number | undefined {
    const { exchange, raw, exchange: { request } } = this;
    const changes = changedNames(this.#headers, final.headers).filter((key) => !FRAMING_HEADERS.has(key))
      .map((key) => [key, final.headers.get(key) ?? undefined] as const);
    for (const [key, value] of changes) request.setPersonalHeader(key, value);
    const isRedirected = final.url !== raw.url || final.method !== raw.method;
    if (changes.length === 0 && !isRedirected) return;
    request.varyCacheBy(changes, isRedirected && final.url);
    if (!isRedirected) return;
    // Another path or method may have other policies, so the route and the location are chosen again.
    exchange.server = exchange.server.parent ?? exchange.server;
    const { pathname, search } = new URL(final.url);
    const uri = normalizePath(pathname, true);
    exchange.method = final.method;
    return uri === undefined ? 400 : exchange.redirectInternally(uri, search.slice(1));
  }
}
