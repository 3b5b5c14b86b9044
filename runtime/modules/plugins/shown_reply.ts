/** The content's reply as plugins see it, and the way back for what they change. */
import { createBrotliDecompress, createGunzip, createInflate, createZstdDecompress } from "node:zlib";
import { NO_BYTES } from "../../common/bytes.ts";
import { TOKEN } from "../../http/header_names.ts";
import type { BodyStream, Reply } from "../../http/reply.ts";
import { forbidsBody } from "../../http/status.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { replyFromResponse, usualSpelling } from "../app/reply.ts";
import { ZlibBody, type ZlibEngine } from "../compression/zlib_body.ts";
import { Source } from "../filtering/source.ts";
import { changedNames } from "./changed_names.ts";

const PIECE = 128 * 1024;
/** Small, since each is expanded whole. */
const ENCODED_PIECE = 2048;

const DECODERS = new Map<string | undefined, () => ZlibEngine>([
  ["gzip", createGunzip],
  ["deflate", createInflate],
  ["br", createBrotliDecompress],
  ["zstd", createZstdDecompress],
]);

function headersOf({ headers: list, server, type, lastModified, etag, length }: Reply): Headers {
  const headers = new Headers();
  const fields = { server, "content-type": type, "last-modified": lastModified, etag };
  for (const [name, value] of [...Object.entries(fields).filter(([, value]) => value), ...list]) {
    // One that a Response cannot hold is passed on unseen.
    if (TOKEN.test(name) && !/[\0\r\n]/.test(value)) headers.append(name, value);
  }
  if (length >= 0) headers.set("content-length", String(length));
  return headers;
}

export async function replyFromPlugin(response: Response, exchange: Exchange): Promise<Reply> {
  if (response.status < 200) throw new Error(`a plugin cannot answer with status ${response.status}`);
  const reply = await replyFromResponse(response, exchange);
  reply.isConditional = reply.isBodyReused = false;
  return reply;
}

export class ShownReply {
  readonly response: Response;
  readonly #headers: Headers;
  readonly #stream: ReadableStream<Uint8Array> | null;
  /** Plugins see a compressed body as plain, which costs nothing unless they read it. */
  readonly #decoder: (() => ZlibEngine) | undefined;
  #source: BodyStream | undefined;

  constructor(readonly reply: Reply, readonly exchange: Exchange) {
    const { status, body, etag } = reply;
    const headers = this.#headers = headersOf(reply);
    this.#decoder = status === 206 ? undefined : DECODERS.get(headers.get("content-encoding")?.toLowerCase());
    if (this.#decoder) {
      headers.delete("content-encoding");
      headers.delete("content-length");
      if (etag[0] === '"') headers.set("etag", `W/${etag}`);
    }
    const hasBody = !forbidsBody(status) && status !== 205;
    this.#stream = hasBody ? new ReadableStream({ pull: (to) => this.#pull(to) }, { highWaterMark: 0 }) : null;
    const isKnownStatus = status === 101 || (status >= 200 && status < 600);
    this.response = new Response(this.#stream, { status: isKnownStatus ? status : 500, headers });
    // A plugin may go on reading until the client has its answer, or may never read at all.
    exchange.onFinish(() => {
      if (this.#source) this.#source.close();
      else if (!(body instanceof Uint8Array)) body.close();
      if (exchange.reply !== reply) reply.upgrade?.cancel();
    });
  }

  /** `hasContentBody`: whether `final` has this reply's bytes, if perhaps in another stream. */
  async replyOf(final: Response, hasContentBody: boolean): Promise<Reply> {
    const { reply, exchange } = this;
    const keepsUpgrade = !reply.upgrade || final.status === 101;
    if (hasContentBody && keepsUpgrade && final.body === this.#stream && !this.#source) return this.#edited(final);
    const result = await replyFromPlugin(final, exchange);
    result.isConditional = reply.isConditional && (result.etag !== "" || result.lastModified !== "");
    result.allowsRanges = reply.allowsRanges && hasContentBody && !this.#decoder;
    return result;
  }

  /** The body was not touched, so it keeps its length, its ranges and its compressed forms. */
  #edited({ status, headers }: Response): Reply {
    const { reply } = this;
    if (status !== this.response.status) [reply.status, reply.reason] = [status, ""];
    for (const key of changedNames(this.#headers, headers)) {
      reply.removeHeader(key);
      const values = key === "set-cookie" ? headers.getSetCookie() : [headers.get(key) ?? ""];
      for (const value of values) reply.adopt(usualSpelling(key), value);
      if (!headers.has(key)) reply.removeHeader(key);
    }
    return reply;
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const piece = await (this.#source ??= this.#open()).read();
    // The piece's memory is reused, or is a cache's own.
    if (piece) controller.enqueue(new Uint8Array(piece));
    else controller.close();
  }

  #open(): BodyStream {
    const { reply } = this;
    if (this.exchange.request.method === "HEAD") {
      // An upstream announces a length and sends nothing.
      if (this.#decoder) reply.dropBody();
      return new Source({ body: this.#decoder ? NO_BYTES : reply.body, length: -1 }, PIECE);
    }
    return this.#decoder ? new ZlibBody(new Source(reply, ENCODED_PIECE), this.#decoder) : new Source(reply, PIECE);
  }
}
