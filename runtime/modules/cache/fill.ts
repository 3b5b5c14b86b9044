import type { BodyFiles, NewFile } from "../../cache/body_files.ts";
import type { StoredPage } from "../../cache/page.ts";
import type { MaybePromise } from "../../common/async.ts";
import { joinBytes, NO_BYTES, view } from "../../common/bytes.ts";
import { systemCause } from "../../common/errors.ts";
import { writeAllSync } from "../../common/spool.ts";
import type { BodyStream } from "../../http/reply.ts";

/** A larger body goes to a file of its own. */
const MAX_IN_MEMORY = 512 * 1024;
const READ_SIZE = 64 * 1024;

export interface FillTarget {
  files: BodyFiles;
  maxBytes: number;
  /** -1 if unknown. */
  length: number;
  /** Called once: with the whole body, or with nothing if it cannot be stored. */
  onEnd(whole?: Pick<StoredPage, "body" | "file">): void;
  warn(message: string): void;
}

/**
 * Saves an upstream's body as fast as it comes, and is the stream from which the client reads it meanwhile. It goes on
 * if the client leaves. If the body cannot be saved, the client gets what was, and the rest straight from the upstream.
 */
export class Fill implements BodyStream {
  readonly ended: Promise<void>;
  /** What is not in the file: the whole body while it is small, or the pieces that could not be written. */
  #pieces: Uint8Array[] = [];
  #saved: NewFile | undefined;
  #size = 0;
  #sizeInFile = 0;
  #sent = 0;
  #nextPiece = 0;
  #buffer: Uint8Array | undefined;
  #state: "filling" | "whole" | "given up" | "failed" = "filling";
  #failure: unknown;
  #isClosed = false;
  #wake: (() => void) | undefined;

  constructor(readonly source: BodyStream, readonly target: FillTarget) {
    this.ended = this.#run();
  }

  read(): MaybePromise<Uint8Array | null> {
    if (this.#isClosed) return null;
    if (this.#saved && this.#sent < this.#sizeInFile) return this.#readFile(this.#saved.file);
    if (this.#nextPiece < this.#pieces.length) {
      const piece = this.#pieces[this.#nextPiece++];
      this.#sent += piece.length;
      return piece;
    }
    if (this.#state === "failed") throw this.#failure;
    if (this.#state !== "filling") return this.#state === "whole" ? null : this.source.read();
    return new Promise<void>((resolve) => this.#wake = resolve).then(() => this.read());
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#wake?.();
    if (this.#state !== "filling") this.#free();
  }

  async #run(): Promise<void> {
    const { target } = this;
    try {
      // With a known length, the page is stored before the client has its last byte and can ask again.
      for (let piece; this.#state === "filling"; this.#wake?.()) {
        if (this.#size !== target.length && (piece = await this.source.read())) this.#take(piece);
        else this.#state = "whole";
        if (this.#state === "filling" && this.#size === target.length) this.#state = "whole";
      }
    } catch (error) {
      [this.#state, this.#failure] = ["failed", error];
      this.#wake?.();
    }
    const saved = this.#saved;
    if (this.#state !== "whole") {
      if (saved) target.files.remove(saved.name);
      target.onEnd();
    } else if (saved) target.onEnd({ body: NO_BYTES, file: { name: saved.name, size: this.#size } });
    else target.onEnd({ body: joinBytes(this.#pieces) });
    if (this.#isClosed) this.#free();
  }

  #take(piece: Uint8Array): void {
    this.#size += piece.length;
    const isTooLarge = this.#size > this.target.maxBytes;
    if (isTooLarge) this.#state = "given up";
    else if (this.#size > MAX_IN_MEMORY && this.#write([...this.#pieces, piece])) return;
    this.#pieces.push(new Uint8Array(piece));
  }

  #write(pieces: readonly Uint8Array[]): boolean {
    const { files, warn } = this.target;
    try {
      const { file } = this.#saved ??= files.create();
      for (const piece of pieces) writeAllSync(file, piece);
    } catch (error) {
      warn(`cannot write to ${files.folder} (${systemCause(error)}), so the answer is not cached`);
      this.#state = "given up";
      return false;
    }
    [this.#pieces, this.#nextPiece, this.#sizeInFile] = [[], 0, this.#size];
    return true;
  }

  #readFile(file: Deno.FsFile): Uint8Array {
    const buffer = this.#buffer ??= new Uint8Array(READ_SIZE);
    file.seekSync(this.#sent, Deno.SeekMode.Start);
    const size = file.readSync(view(buffer, 0, Math.min(READ_SIZE, this.#sizeInFile - this.#sent)));
    if (size === null) throw new Error("a cache file was cut short");
    this.#sent += size;
    return view(buffer, 0, size);
  }

  #free(): void {
    this.#saved?.file.close();
    this.source.close();
  }
}
