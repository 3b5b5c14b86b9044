import { view } from "../../common/bytes.ts";
import type { BodyPart, BodyStream } from "../../http/reply.ts";

const READ_SIZE = 128 * 1024;

/** Streams an open file through one buffer. Reads block the thread, as nginx's do; they come from the page cache. */
export class FileBody implements BodyStream {
  #parts: BodyPart[];
  #buffer: Uint8Array | undefined;
  #position = 0;
  #isClosed = false;

  constructor(readonly file: Deno.FsFile, size: number) {
    this.#parts = [{ start: 0, end: size }];
  }

  select(parts: readonly BodyPart[]): void {
    this.#parts = [...parts];
  }

  read(): Uint8Array | null {
    const part = this.#parts.shift();
    if (part === undefined || part instanceof Uint8Array) return part ?? null;
    const { start, end } = part;
    if (start !== this.#position) this.file.seekSync(start, Deno.SeekMode.Start);
    this.#buffer ??= new Uint8Array(READ_SIZE);
    const size = this.file.readSync(view(this.#buffer, 0, Math.min(READ_SIZE, end - start)));
    if (size === null) throw new Error("the file shrank while it was being sent");
    this.#position = start + size;
    if (this.#position < end) this.#parts.unshift({ start: this.#position, end });
    return view(this.#buffer, 0, size);
  }

  close(): void {
    if (!this.#isClosed) this.file.close();
    this.#isClosed = true;
  }
}
