import { view } from "./bytes.ts";
import { systemCause } from "./errors.ts";

const READ_SIZE = 64 * 1024;

export interface SpoolLimits {
  memoryBytes: number;
  /** Undefined: the system's temporary folder. */
  folder: string | undefined;
}

/** Unlinked at once, so that nothing is left behind however the process ends. */
function openAnonymousFile(folder: string | undefined): Deno.FsFile {
  const path = Deno.makeTempFileSync({ dir: folder, prefix: "bext-" });
  try {
    return Deno.openSync(path, { read: true, write: true });
  } finally {
    Deno.removeSync(path);
  }
}

export function writeAllSync(file: Pick<Deno.FsFile, "writeSync">, bytes: Uint8Array): void {
  for (let written = 0; written < bytes.length;) written += file.writeSync(view(bytes, written));
}

/** Holds a body: its start in memory, the rest in a temporary file. */
export class Spool {
  size = 0;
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
      const size = this.#file.readSync(buffer ??= new Uint8Array(READ_SIZE));
      if (size === null) throw new Error("a temporary file was cut short");
      offset += size;
      return view(buffer, 0, size);
    };
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
    this.#chunks = [];
  }

  #spill(bytes: Uint8Array): void {
    try {
      this.#file ??= openAnonymousFile(this.limits.folder);
      this.#file.seekSync(0, Deno.SeekMode.End);
      writeAllSync(this.#file, bytes);
    } catch (error) {
      const folder = this.limits.folder ?? "the system's temporary folder";
      throw new Error(`cannot write a temporary file in ${folder} (${systemCause(error)})`);
    }
  }
}
