import { ignore, type MaybePromise } from "../common/async.ts";
import { POOLED_BUFFER_SIZE, returnBuffer, takeBuffer } from "../common/buffer_pool.ts";
import { view, writeByteString } from "../common/bytes.ts";
import type { TimedSocket } from "../common/socket.ts";

/** Kept free in the buffer for what surrounds a piece of the body, and for the closing. */
const FRAMING_ROOM = 32;

export interface RequestBody {
  /** Starts from the beginning. Each call gives the next piece, valid until the next, or nothing at the end. */
  reader(): () => MaybePromise<Uint8Array | undefined>;
}

/** A request in a protocol's terms, all but its body. Strings are byte strings. */
export interface WireRequest {
  readonly openingSize: number;
  /** Writes what precedes the body, and returns its size. */
  writeOpening(target: Uint8Array): number;
  beforePiece(size: number): string;
  readonly afterPiece: string;
  readonly closing: string;
}

export interface SendListener {
  /** Not whole if the server stopped taking the request, which it may do once it has answered. */
  onSent(isWhole: boolean): void;
  /** The body has failed, so the closing is never sent. `onSent` follows. */
  abort(reason: unknown): void;
}

/** Puts one request on a connection, in as few writes as its body allows. */
export class RequestWriter {
  readonly #buffer: Uint8Array;
  #used: number;

  constructor(
    readonly socket: TimedSocket,
    readonly wire: WireRequest,
    readonly timeout: number,
    readonly listener: SendListener,
  ) {
    const size = wire.openingSize + FRAMING_ROOM;
    this.#buffer = size <= POOLED_BUFFER_SIZE ? takeBuffer() : new Uint8Array(size);
    this.#used = wire.writeOpening(this.#buffer);
  }

  send(body: RequestBody | undefined): void {
    // The requests of one turn of the event loop are all composed, then all written, which suits the processor's caches.
    Promise.resolve().then(body ? () => this.#sendWithBody(body) : () => this.#close());
  }

  async #sendWithBody(body: RequestBody): Promise<void> {
    try {
      if (await this.#putBody(body)) return this.#close();
    } catch (error) {
      this.listener.abort(error);
    }
    this.listener.onSent(false);
  }

  #close(): void {
    this.#putText(this.wire.closing);
    this.socket.send(view(this.#buffer, 0, this.#used), this.timeout, (isWritten) => {
      if (isWritten) returnBuffer(this.#buffer);
      this.listener.onSent(isWritten);
    });
  }

  async #putBody(body: RequestBody): Promise<boolean> {
    for (const next = body.reader();;) {
      let piece = next();
      if (piece instanceof Promise) {
        piece.catch(ignore);
        // The client has to be waited for, so the server gets what there is.
        if (!await this.#flush()) return false;
        piece = await piece;
      }
      if (!piece) return true;
      while ((piece = this.#put(piece)).length > 0) if (!await this.#flush()) return false;
    }
  }

  /** Returns what there was no room for. */
  #put(piece: Uint8Array): Uint8Array {
    const size = Math.min(piece.length, this.#buffer.length - this.#used - FRAMING_ROOM, POOLED_BUFFER_SIZE);
    if (size <= 0) return piece;
    this.#putText(this.wire.beforePiece(size));
    this.#buffer.set(view(piece, 0, size), this.#used);
    this.#used += size;
    this.#putText(this.wire.afterPiece);
    return view(piece, size);
  }

  #putText(text: string): void {
    if (text) this.#used = writeByteString(this.#buffer, this.#used, text);
  }

  #flush(): MaybePromise<boolean> {
    const bytes = view(this.#buffer, 0, this.#used);
    this.#used = 0;
    return bytes.length === 0 || this.socket.write(bytes, this.timeout).then(() => true, () => false);
  }
}
