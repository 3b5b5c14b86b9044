import type { OutgoingHttpHeaders } from "node:http2";
import { view } from "../../common/bytes.ts";
import type { Delivery, Handling } from "../endpoint.ts";
import { type Output, PacedOutput } from "../pace.ts";
import type { BodyStream, Reply } from "../reply.ts";
import type { IncomingRequest } from "../request.ts";
import { forbidsBody } from "../status.ts";
import { headFields, trailerFields } from "./reply_fields.ts";
import type { StreamOutput } from "./stream_output.ts";

const RESET_CONTENT = 205;

/** Puts a reply on an HTTP/2 stream. An answer that cannot be completed resets it. */
export class ReplySender implements Delivery {
  isComplete = false;
  readonly isChunked = false;
  readonly keepsAlive = true;
  failure: unknown;
  #headSize = 0;
  readonly #body: Output;
  readonly #timeout: number;

  constructor(
    readonly output: StreamOutput,
    readonly request: IncomingRequest,
    readonly reply: Reply,
    { policy, limitRate, limitRateAfter }: Handling,
  ) {
    this.#body = limitRate ? new PacedOutput(output, request, limitRate, limitRateAfter) : output;
    this.#timeout = policy.sendTimeout;
  }

  get bodyBytes(): number {
    return this.output.bytesWritten;
  }

  /** Headers count as they are before compression. */
  get bytes(): number {
    return this.#headSize + this.bodyBytes;
  }

  /** Never rejects: `isComplete` tells how it went. */
  async send(): Promise<void> {
    const { reply, output } = this;
    const { status, body, trailers } = reply;
    try {
      if (status < 200 || status > 599) this.#fail(new Error(`status ${status} cannot be sent over HTTP/2`));
      if (status === RESET_CONTENT) reply.length = 0;
      const isBodiless = this.request.method === "HEAD" || forbidsBody(status) || status === RESET_CONTENT;
      if (isBodiless || (reply.length === 0 && !trailers)) this.#sendHead(true);
      else {
        if (!trailers) output.endsAt = reply.length;
        if (body instanceof Uint8Array) {
          this.#sendHead(false);
          await this.#body.write(body, this.#timeout);
        } else await this.#sendStream(body);
        if (!output.stream.writableEnded || output.stream.aborted) {
          await output.end(this.#timeout, trailers && trailerFields(trailers()));
        }
      }
      this.isComplete = true;
    } catch {
      output.close();
    }
    reply.discard();
  }

  #sendHead(endStream: boolean): void {
    const { stream } = this.output;
    if (stream.headersSent) return;
    const fields = headFields(this.reply);
    // The library takes a flat list too, which keeps repeated headers in order. Its types do not say so.
    stream.respond(fields as unknown as OutgoingHttpHeaders, {
      endStream,
      waitForTrailers: !endStream && this.reply.trailers !== undefined,
    });
    for (const text of fields) this.#headSize += text.length;
  }

  async #sendStream(body: BodyStream): Promise<void> {
    const { length, holdsHead } = this.reply;
    if (!holdsHead) this.#sendHead(false);
    for (let left = length < 0 ? Infinity : length; left > 0;) {
      const piece = await this.#read(body);
      if (piece === null && left === Infinity) break;
      if (piece === null) this.#fail(new Error(`the body ended ${left} bytes short of its Content-Length`));
      if (piece.length === 0) continue;
      this.#sendHead(false);
      await this.#body.write(piece.length > left ? view(piece, 0, left) : piece, this.#timeout);
      left -= piece.length;
    }
    this.#sendHead(false);
  }

  async #read(body: BodyStream): Promise<Uint8Array | null> {
    try {
      return await body.read();
    } catch (error) {
      this.#fail(error ?? new Error("the body's stream was aborted"));
    }
  }

  /** For a fault that is not the client's. */
  #fail(failure: unknown): never {
    throw this.failure = failure;
  }
}
