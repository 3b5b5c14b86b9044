import { view } from "../common/bytes.ts";
import type { Stream } from "../common/socket.ts";

/** A stream with bytes put back that were read from it. */
export class PrefixedStream implements Stream {
  #prefix: Uint8Array | undefined;

  constructor(prefix: Uint8Array, readonly stream: Stream) {
    if (prefix.length > 0) this.#prefix = prefix;
  }

  read(buffer: Uint8Array): Promise<number | null> {
    const prefix = this.#prefix;
    if (!prefix) return this.stream.read(buffer);
    const size = Math.min(buffer.length, prefix.length);
    buffer.set(view(prefix, 0, size));
    this.#prefix = size < prefix.length ? view(prefix, size) : undefined;
    return Promise.resolve(size);
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.stream.write(bytes);
  }

  closeWrite(): Promise<void> {
    return this.stream.closeWrite();
  }

  close(): void {
    this.stream.close();
  }
}
