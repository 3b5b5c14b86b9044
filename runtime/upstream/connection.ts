import { returnBuffer, takeBuffer } from "../common/buffer_pool.ts";
import { view } from "../common/bytes.ts";
import type { TimedSocket } from "../common/socket.ts";

/** A connection to an upstream server. It carries one request at a time. */
export class Connection {
  readonly openedAt: number = performance.now();
  idleSince = 0;
  /** The current request included. */
  requestCount = 0;
  /** Whether it ended with a reset, rather than with the server's orderly close. */
  isBroken = false;
  readonly #buffer = takeBuffer();
  #pending: Promise<Uint8Array | null> | undefined;
  #isFreed = false;
  #onStir: ((connection: Connection) => void) | undefined;

  /** `address` is the one that answered, also where the configuration has a host name. */
  constructor(readonly socket: TimedSocket, readonly address: string, readonly tlsIdentity?: string) {}

  /** The next bytes, valid until the next call, or null if the connection is over. Callers share one read. */
  read(most = Infinity): Promise<Uint8Array | null> {
    const buffer = most < this.#buffer.length ? view(this.#buffer, 0, most) : this.#buffer;
    return this.#pending ??= this.socket.stream.read(buffer).then(this.#onRead, this.#onFailure);
  }

  /** Starts the read for the next answer. If that ends before `wake`, the server has closed, and `onStir` hears of it. */
  rest(onStir: (connection: Connection) => void): void {
    this.#onStir = onStir;
    this.read();
  }

  wake(): void {
    this.#onStir = undefined;
  }

  /** Nothing that `read` gave may be used after this. */
  close(): void {
    this.socket.close();
    if (!this.#pending && !this.#isFreed) returnBuffer(this.#buffer);
    this.#isFreed = true;
  }

  readonly #onRead = (size: number | null): Uint8Array | null => {
    this.#pending = undefined;
    this.#onStir?.(this);
    return size === null ? null : view(this.#buffer, 0, size);
  };

  readonly #onFailure = (): Uint8Array | null => {
    this.isBroken = true;
    return this.#onRead(null);
  };
}
