import { returnBuffer, takeBuffer } from "../../common/buffer_pool.ts";
import { view } from "../../common/bytes.ts";
import type { TimedSocket } from "../../common/socket.ts";

/** A connection to a FastCGI server. It carries one request at a time. */
export class Connection {
  readonly openedAt: number = performance.now();
  idleSince = 0;
  /** Also the id of the current request. */
  requestCount = 0;
  readonly #buffer = takeBuffer();
  #pending: Promise<Uint8Array | null> | undefined;
  #isFreed = false;

  constructor(readonly socket: TimedSocket) {}

  /** The next bytes, valid until the next call, or null if the connection is over. Callers share one read. */
  read(): Promise<Uint8Array | null> {
    return this.#pending ??= this.socket.stream.read(this.#buffer).then(this.#onRead, this.#onFailure);
  }

  /** Nothing that `read` gave may be used after this. */
  close(): void {
    this.socket.close();
    if (!this.#pending && !this.#isFreed) returnBuffer(this.#buffer);
    this.#isFreed = true;
  }

  readonly #onRead = (size: number | null): Uint8Array | null => {
    this.#pending = undefined;
    return size === null ? null : view(this.#buffer, 0, size);
  };

  readonly #onFailure = (): Uint8Array | null => this.#onRead(null);
}
