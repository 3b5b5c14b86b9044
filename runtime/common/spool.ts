import { ignore } from "./async.ts";
import { view } from "./bytes.ts";
import { systemCause } from "./errors.ts";

const READ_SIZE = 64 * 1024;

export interface SpoolLimits {
  memoryBytes: number;
  /** Undefined: the system's temporary folder. */
  folder: string | undefined;
  /** When the file loses its name. By default at once, so that nothing is left behind however the process ends. */
  removal?: "on close" | "never";
}

export function writeAllSync(file: Pick<Deno.FsFile, "writeSync">, bytes: Uint8Array): void {
  for (let written = 0; written < bytes.length;) written += file.writeSync(view(bytes, written));
}

/** Holds a body: its start in memory, the rest in a temporary file. */
export class Spool {
  size = 0;
  /** Of the temporary file, once there is one. */
  path: string | undefined;
  #chunks: Uint8Array[] = [];
  #inMemory = 0;
  #file: Deno.FsFile | undefined;

  constructor(readonly limits: SpoolLimits) {}

  /** Copies `bytes`. */
  append(bytes: Uint8Array): void {
    if (this.size + bytes.length <= this.limits.memoryBytes) {
      this.#chunks.push(new Uint8Array(bytes));
      this.#inMemory += bytes.length;
    } else this.#spill(bytes);
    this.size += bytes.length;
  }

  /** A reader from the start. Each call gives the next piece, valid until the next, or undefined once caught up. */
  reader(): () => Uint8Array | undefined {
    let chunk = 0;
    let offset = 0;
    let buffer: Uint8Array | undefined;
    return () => {
      if (chunk < this.#chunks.length) return this.#chunks[chunk++];
      if (!this.#file || this.#inMemory + offset >= this.size) return undefined;
      this.#file.seekSync(offset, Deno.SeekMode.Start);
      // A write that failed may have left bytes beyond the end.
      const left = Math.min(READ_SIZE, this.size - this.#inMemory - offset);
      const size = this.#file.readSync(view(buffer ??= new Uint8Array(READ_SIZE), 0, left));
      if (size === null) throw new Error("a temporary file was cut short");
      offset += size;
      return view(buffer, 0, size);
    };
  }

  close(): void {
    this.#file?.close();
    // Whoever was given the name may have moved the file.
    if (this.#file && this.path && this.limits.removal === "on close") Deno.remove(this.path).catch(ignore);
    this.#file = undefined;
    this.#chunks = [];
  }

  #createFile(): Deno.FsFile {
    const path = this.path = Deno.makeTempFileSync({ dir: this.limits.folder, prefix: "bext-" });
    try {
      return Deno.openSync(path, { read: true, write: true });
    } finally {
      if (!this.limits.removal) Deno.removeSync(path);
    }
  }

  #spill(bytes: Uint8Array): void {
    try {
      this.#file ??= this.#createFile();
      this.#file.seekSync(0, Deno.SeekMode.End);
      writeAllSync(this.#file, bytes);
    } catch (error) {
      const folder = this.limits.folder ?? "the system's temporary folder";
      throw new Error(`cannot write a temporary file in ${folder} (${systemCause(error)})`);
    }
  }
}
