import type { ServerHttp2Stream } from "node:http2";
import { ignore } from "../../common/async.ts";
import type { ConnectionPolicy } from "../endpoint.ts";
import type { IncomingRequest } from "../request.ts";
import { bodyTooLarge, HttpError } from "../status.ts";

/** The body of one HTTP/2 request. The client's window opens only as this is read. */
export class RequestBody {
  #size = 0;
  #failure: HttpError | undefined;
  #isDone = false;
  #owesContinue: boolean;
  #wake: () => void = ignore;
  readonly #onEvent = (): void => this.#wake();

  constructor(readonly stream: ServerHttp2Stream, readonly request: IncomingRequest) {
    this.#owesContinue = request.expectsContinue;
    for (const event of ["readable", "end", "close"]) stream.on(event, this.#onEvent);
  }

  async read(policy: ConnectionPolicy): Promise<Uint8Array | null> {
    const { stream } = this;
    if (this.#owesContinue && !stream.headersSent && !stream.closed) stream.additionalHeaders({ ":status": 100 });
    this.#owesContinue = false;
    while (!this.#isDone) {
      // A reset ends the readable side just as the body's last frame does, so this is asked first.
      if (stream.closed) this.#failure ??= new HttpError(400, "client reset its stream before its body was read");
      if (this.#failure) throw this.#failure;
      const piece: Uint8Array | null = stream.read();
      if (piece) return this.#count(piece, policy.maxBodySize);
      if (stream.readableEnded) this.#end();
      else await this.#waitForMore(policy.bodyTimeout);
    }
    return null;
  }

  /** Hands the stream back, once the answer is over. A read in progress fails. */
  abandon(): void {
    this.#failure ??= new HttpError(400, "the answer ended before the request's body");
    this.stream.off("readable", this.#onEvent);
    this.#wake();
  }

  #count(piece: Uint8Array, maxSize: number): Uint8Array {
    const { request } = this;
    this.#size += piece.length;
    request.size += piece.length;
    if (maxSize > 0 && this.#size > maxSize) throw this.#failure = bodyTooLarge(this.#size);
    if (!request.isChunked && this.#size > request.contentLength) throw this.#failure = lengthMismatch();
    return piece;
  }

  #end(): void {
    if (this.#size < this.request.contentLength) this.#failure = lengthMismatch();
    else this.#isDone = true;
  }

  async #waitForMore(timeout: number): Promise<void> {
    const timer = setTimeout(() => {
      this.#failure ??= new HttpError(408, "client timed out while sending its body");
      this.#wake();
    }, timeout);
    await new Promise<void>((resolve) => this.#wake = resolve);
    clearTimeout(timer);
  }
}

function lengthMismatch(): HttpError {
  return new HttpError(400, 'client sent a body that does not match its "Content-Length"');
}
