/** Finds a body's bytes, and its end, in input that is cut anywhere. */
import { view } from "../common/bytes.ts";
import { HttpError } from "./status.ts";

/** Unread bytes are `buffer[start..end)`. */
export interface Input {
  buffer: Uint8Array;
  start: number;
  end: number;
}

export interface BodyDecoder {
  readonly isDone: boolean;
  /** The body's size as far as it has been announced. */
  readonly size: number;
  /** Consumes input up to the end of the next piece of body. Undefined: more input is needed, or the body is done. */
  take(input: Input): Uint8Array | undefined;
}

function takeBytes(input: Input, most: number): Uint8Array | undefined {
  const { start } = input;
  input.start = Math.min(input.end, start + most);
  return input.start > start ? view(input.buffer, start, input.start) : undefined;
}

export class SizedDecoder implements BodyDecoder {
  #left: number;

  constructor(readonly size: number) {
    this.#left = size;
  }

  get isDone(): boolean {
    return this.#left === 0;
  }

  take(input: Input): Uint8Array | undefined {
    const piece = takeBytes(input, this.#left);
    this.#left -= piece?.length ?? 0;
    return piece;
  }
}

const MAX_LINE = 4096;
const MAX_TRAILER_BYTES = 32 * 1024;
/** Only CRLF ends a line here: parsers disagree about a bare LF, and that is how requests are smuggled. */
const SIZE_LINE = /^0*([\da-fA-F]{1,13})[ \t]*(?:;[^\0\r]*)?\r$/;
const TRAILER_LINE = /^[^\0\r]*\r$/;

function malformed(what: string): never {
  throw new HttpError(400, `client sent an invalid chunked body: ${what}`);
}

export class ChunkedDecoder implements BodyDecoder {
  size = 0;
  #expecting: "size" | "data" | "data end" | "trailer" | "nothing" = "size";
  #line = "";
  #leftInChunk = 0;
  #trailerBytes = 0;

  get isDone(): boolean {
    return this.#expecting === "nothing";
  }

  take(input: Input): Uint8Array | undefined {
    while (input.start < input.end && this.#expecting !== "nothing") {
      if (this.#expecting === "data") {
        const piece = takeBytes(input, this.#leftInChunk);
        this.#leftInChunk -= piece?.length ?? 0;
        if (this.#leftInChunk === 0) this.#expecting = "data end";
        return piece;
      }
      const char = String.fromCharCode(input.buffer[input.start++]);
      if (char === "\n") this.#takeLine();
      else this.#line += char;
      if (this.#line.length > MAX_LINE) malformed("a line is too long");
      if (this.#expecting === "data end" && !"\r".startsWith(this.#line)) malformed("a chunk is longer than its size");
    }
  }

  #takeLine(): void {
    const line = this.#line;
    this.#line = "";
    if (this.#expecting === "size") {
      this.#leftInChunk = parseInt(SIZE_LINE.exec(line)?.[1] ?? malformed("a chunk's size is wrong"), 16);
      this.size += this.#leftInChunk;
      this.#expecting = this.#leftInChunk > 0 ? "data" : "trailer";
    } else if (!TRAILER_LINE.test(line)) malformed("a line does not end with CRLF");
    else if (this.#expecting === "data end") this.#expecting = "size";
    else if (line === "\r") this.#expecting = "nothing";
    else if ((this.#trailerBytes += line.length) > MAX_TRAILER_BYTES) malformed("its trailers are too large");
  }
}
