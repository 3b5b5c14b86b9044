import { Buffer } from "node:buffer";
import { toByteString, view } from "../common/bytes.ts";
import type { TimedSocket } from "../common/socket.ts";
import { noteTraffic } from "../common/spent_buffers.ts";
import type { Input } from "./body_decoder.ts";

/** Every idle connection holds one of these, so it is small. */
const HEAD_BUFFER_SIZE = 2048;
const BODY_BUFFER_SIZE = 64 * 1024;

/** What a client has sent and nobody has consumed yet. The socket is read only on demand, which is back-pressure. */
export class ClientInput<Socket extends Pick<TimedSocket, "stream"> = TimedSocket> implements Input {
  readonly #headBuffer = Buffer.allocUnsafeSlow(HEAD_BUFFER_SIZE);
  buffer: Buffer = this.#headBuffer;
  start = 0;
  end = 0;
  #pending: Promise<boolean> | undefined;
  #onEnd: (() => void) | undefined;

  constructor(readonly socket: Socket) {}

  get isEmpty(): boolean {
    return this.start === this.end;
  }

  /** The next bytes as a byte string, without consuming them. */
  peekText(): string {
    return toByteString(this.buffer, this.start, Math.min(this.end, this.start + HEAD_BUFFER_SIZE));
  }

  /** Refills the empty buffer. False once the client has closed, failed or timed out. Callers share one read. */
  fill(forLargeBody = false): Promise<boolean> {
    if (this.#pending) return this.#pending;
    if (!forLargeBody) this.buffer = this.#headBuffer;
    else if (this.buffer === this.#headBuffer) this.buffer = Buffer.allocUnsafeSlow(BODY_BUFFER_SIZE);
    return this.#pending = this.socket.stream.read(this.buffer).then(this.#onRead, this.#onFailure);
  }

  /** Starts to refill the empty buffer, and calls `onEnd` if that meets the end of the stream instead. */
  watch(onEnd: () => void): void {
    this.#onEnd = onEnd;
    this.fill();
  }

  /** Consumes all that has arrived, waiting if nothing has. Null once the client is gone. */
  async readAll(): Promise<Uint8Array | null> {
    // An idle tunnel keeps the small buffer; one that fills its buffer gets the large one.
    if (this.isEmpty && !await this.fill(this.end >= HEAD_BUFFER_SIZE)) return null;
    return view(this.buffer, this.start, this.start = this.end);
  }

  readonly #onRead = (size: number | null): boolean => {
    const onEnd = this.#onEnd;
    this.#pending = this.#onEnd = undefined;
    if (size === null && onEnd) queueMicrotask(onEnd);
    this.start = 0;
    this.end = size ?? 0;
    noteTraffic(this.end);
    return size !== null;
  };

  readonly #onFailure = (): boolean => this.#onRead(null);
}
