/** What every filter that replaces a body starts from. */
import type { MaybePromise } from "../../common/async.ts";
import { view } from "../../common/bytes.ts";
import type { Body, BodyStream, Reply } from "../../http/reply.ts";

/**
 * Reads a reply's body in pieces of at most `maxPiece` bytes, and holds it to the length that it announced. A filter
 * hides that length from the client, so this is the last place where a body that was cut short can be noticed.
 */
export class Source implements BodyStream {
  readonly #stream: BodyStream | undefined;
  #rest: Uint8Array | undefined;
  #left: number;

  constructor({ body, length }: Pick<Reply, "body" | "length">, readonly maxPiece: number = 32 * 1024) {
    if (body instanceof Uint8Array) this.#rest = body;
    else this.#stream = body;
    this.#left = length < 0 ? Infinity : length;
  }

  read(): MaybePromise<Uint8Array | null> {
    if (this.#left === 0) return null;
    const piece = this.#rest ?? this.#stream?.read() ?? null;
    return piece instanceof Promise ? piece.then((arrived) => this.#take(arrived)) : this.#take(piece);
  }

  close(): void {
    this.#stream?.close();
  }

  #take(piece: Uint8Array | null): Uint8Array | null {
    if (piece === null) {
      if (this.#left === Infinity) return null;
      throw new Error(`the body ended ${this.#left} bytes short of its Content-Length`);
    }
    const size = Math.min(piece.length, this.maxPiece, this.#left);
    this.#left -= size;
    this.#rest = size < piece.length ? view(piece, size) : undefined;
    return view(piece, 0, size);
  }
}

/** Gives the reply other content, of unknown length. Its ETag stays as a weak one. */
export function replaceBody(reply: Reply, body: Body): void {
  reply.body = body;
  reply.length = -1;
  reply.allowsRanges = reply.isBodyReused = false;
  reply.removeHeader("accept-ranges");
  if (reply.etag[0] === '"') reply.etag = `W/${reply.etag}`;
  else if (!reply.etag.startsWith("W/")) reply.etag = "";
}

/** For content that can change while its file does not. */
export function dropValidators(reply: Reply): void {
  reply.etag = reply.lastModified = "";
}
