import { fromByteString } from "../common/bytes.ts";
import { type BodyDecoder, ChunkedDecoder, SizedDecoder } from "./body_decoder.ts";
import type { ClientInput } from "./client_input.ts";
import type { ConnectionPolicy, Handling } from "./endpoint.ts";
import type { IncomingRequest } from "./request.ts";
import { bodyTooLarge, HttpError } from "./status.ts";

export const CONTINUE = fromByteString("HTTP/1.1 100 Continue\r\n\r\n");
const SMALL_BODY = 2048;

/** The body of one HTTP/1.x request. */
export class BodyReader {
  /** Once set, the body's end cannot be found, so the connection must close. */
  failure: HttpError | undefined;
  isReading = false;
  #wasTouched = false;
  #owesContinue: boolean;
  readonly #decoder: BodyDecoder;

  constructor(readonly request: IncomingRequest, readonly input: ClientInput, readonly handling: Handling) {
    this.#decoder = request.isChunked ? new ChunkedDecoder() : new SizedDecoder(request.contentLength);
    this.#owesContinue = request.expectsContinue;
  }

  get isDone(): boolean {
    return this.#decoder.isDone;
  }

  /** Whether the client may be waiting for leave to send the body. */
  get isAwaitingContinue(): boolean {
    return this.#owesContinue && !this.isDone;
  }

  /** An interim answer must not cut into the final one. */
  answerStarted(): void {
    this.#owesContinue = false;
  }

  async sendContinue(): Promise<void> {
    this.#owesContinue = false;
    // A failed write shows in the read that follows.
    await this.input.socket.write(CONTINUE, this.handling.policy.sendTimeout).catch(() => this.input.socket.close());
  }

  async read(): Promise<Uint8Array | null> {
    if (this.failure) throw this.failure;
    this.#wasTouched = this.isReading = true;
    try {
      const { policy } = this.handling;
      if (this.#owesContinue) await this.sendContinue();
      for (;;) {
        const piece = this.#take(policy.maxBodySize);
        if (piece || this.isDone) return piece ?? null;
        await this.#fill(policy.bodyTimeout);
      }
    } finally {
      this.isReading = false;
    }
  }

  skipArrived(): void {
    if (this.#wasTouched) return;
    this.#wasTouched = true;
    while (this.#take(this.handling.policy.maxBodySize));
  }

  /** Reads past the rest, so that the next request can follow. False if that failed or took too long. */
  async skipRest({ lingeringTime, lingeringTimeout }: ConnectionPolicy): Promise<boolean> {
    const giveUpAt = Date.now() + lingeringTime;
    try {
      for (;;) {
        while (this.#take(0));
        if (this.isDone || Date.now() > giveUpAt) return this.isDone;
        await this.#fill(lingeringTimeout);
      }
    } catch {
      return false;
    }
  }

  #take(maxSize: number): Uint8Array | undefined {
    const { start } = this.input;
    try {
      const piece = this.#decoder.take(this.input);
      this.request.size += this.input.start - start;
      if (maxSize === 0 || this.#decoder.size <= maxSize) return piece;
      throw bodyTooLarge(this.#decoder.size);
    } catch (error) {
      if (error instanceof HttpError) this.failure = error;
      throw error;
    }
  }

  async #fill(timeout: number): Promise<void> {
    const { socket } = this.input;
    socket.readDeadline.arm(timeout);
    const hasMore = await this.input.fill(this.#decoder.size > SMALL_BODY);
    socket.readDeadline.disarm();
    if (hasMore) return;
    throw this.failure = socket.timedOut
      ? new HttpError(408, "client timed out while sending its body")
      : new HttpError(400, "client closed the connection before its body was complete");
  }
}
