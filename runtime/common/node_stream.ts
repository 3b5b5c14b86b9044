import type { Socket } from "node:net";
import { ignore } from "./async.ts";
import { NO_BYTES, view } from "./bytes.ts";
import type { Stream } from "./socket.ts";

/** Lets a `node:net` socket stand where a Deno connection would. */
export class NodeStream implements Stream {
  #unread: Uint8Array = NO_BYTES;
  #wake: () => void = ignore;

  constructor(readonly socket: Socket) {
    for (const event of ["readable", "end", "close", "error"]) socket.on(event, () => this.#wake());
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    while (this.#unread.length === 0) {
      if (this.socket.destroyed || this.socket.readableEnded) return null;
      this.#unread = this.socket.read() ?? NO_BYTES;
      if (this.#unread.length === 0) await new Promise<void>((resolve) => this.#wake = resolve);
    }
    const size = Math.min(buffer.length, this.#unread.length);
    buffer.set(view(this.#unread, 0, size));
    this.#unread = view(this.#unread, size);
    return size;
  }

  /** Takes a limited amount at a time, so that the caller's timeout sees a slow reader's progress. */
  write(bytes: Uint8Array): Promise<number> {
    const piece = view(bytes, 0, Math.min(bytes.length, 64 * 1024));
    return new Promise((resolve, reject) =>
      this.socket.write(piece, (error) => error ? reject(error) : resolve(piece.length))
    );
  }

  closeWrite(): Promise<void> {
    this.socket.end();
    return Promise.resolve();
  }

  close(): void {
    this.socket.destroy();
  }
}
