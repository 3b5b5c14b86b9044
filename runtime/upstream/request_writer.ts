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

/** Puts one request on a connection, in as few writes as its body allows. */
export class RequestWriter {
  readonly #buffer: Uint8Array;
  #used: number;

  constructor(readonly socket: TimedSocket, readonly wire: WireRequest, readonly timeout: number) {
    const size = wire.openingSize + FRAMING_ROOM;
    this.#buffer = size <= POOLED_BUFFER_SIZE ? takeBuffer() : new Uint8Array(size);
    this.#used = wire.writeOpening(this.#buffer);
  }

  /**
   * False if the server stopped taking it, which it may do once it has answered. Rejects if the body fails, and then
   * the closing is never sent.
   */
  async send(body: RequestBody | undefined): Promise<boolean> {
    for (const next = body?.reader(); next;) {
      let piece = next();
      if (piece instanceof Promise) {
        piece.catch(ignore);
        // The client has to be waited for, so the server gets what there is.
        if (!await this.#flush()) return false;
        piece = await piece;
      }
      if (!piece) break;
      while ((piece = this.#put(piece)).length > 0) if (!await this.#flush()) return false;
    }
    this.#putText(this.wire.closing);
    if (!await this.#flush()) return false;
    returnBuffer(this.#buffer);
    return true;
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
