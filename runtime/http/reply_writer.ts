/** Puts a reply on an HTTP/1.x connection, in as few writes as its body allows. */
import type { MaybePromise } from "../common/async.ts";
import { POOLED_BUFFER_SIZE, returnBuffer, takeBuffer } from "../common/buffer_pool.ts";
import { fromByteString, view, writeByteString } from "../common/bytes.ts";
import type { ConnectionPolicy, Delivery } from "./endpoint.ts";
import type { Output } from "./pace.ts";
import type { BodyStream, Header, Reply } from "./reply.ts";
import { formatFields, headOf } from "./reply_head.ts";
import type { IncomingRequest } from "./request.ts";
import { forbidsBody } from "./status.ts";

const LAST_CHUNK = "0\r\n\r\n";
/** Kept free in the buffer for the end of one chunk, the size of the next, and the last chunk. */
const FRAMING_ROOM = 32;

function framingOf({ isChunked, keepsAlive }: Delivery, { keepaliveHint }: ConnectionPolicy): string {
  let lines = keepsAlive ? "Connection: keep-alive\r\n" : "Connection: close\r\n";
  if (keepsAlive && keepaliveHint > 0) lines += `Keep-Alive: timeout=${keepaliveHint}\r\n`;
  return isChunked ? `Transfer-Encoding: chunked\r\n${lines}` : lines;
}

export class ReplyWriter implements Delivery {
  bytes = 0;
  bodyBytes = 0;
  isComplete = false;
  isChunked = false;
  failure: unknown;
  /** The size that the body must have, or -1. */
  readonly #length: number;
  readonly #headSize: number;
  readonly #writtenBefore: number;
  readonly #buffer: Uint8Array;
  #used = 0;

  /** `keepsAlive` turns false if only closing the connection can mark the body's end. */
  constructor(
    readonly socket: Output,
    request: IncomingRequest,
    readonly reply: Reply,
    readonly policy: ConnectionPolicy,
    public keepsAlive: boolean,
  ) {
    this.#length = reply.length;
    this.#writtenBefore = socket.bytesWritten;
    if (request.method === "HEAD" || forbidsBody(reply.status)) reply.dropBody();
    else if (reply.length < 0 || reply.trailers) {
      this.isChunked = request.version >= 11 && policy.allowsChunked;
      if (this.isChunked) reply.length = -1;
      else this.keepsAlive &&= reply.length >= 0;
    }
    const framing = reply.upgrade ? "Connection: upgrade\r\n" : framingOf(this, policy);
    const head = request.version === 9 ? [] : headOf(reply, framing, policy);
    let size = FRAMING_ROOM;
    for (const piece of head) size += piece.length;
    this.#buffer = size <= POOLED_BUFFER_SIZE ? takeBuffer() : new Uint8Array(size);
    for (const piece of head) {
      if (typeof piece === "string") this.#putText(piece);
      else this.#putBytes(piece);
    }
    this.#headSize = this.#used;
  }

  /** Never rejects: `isComplete` tells how it went. A small answer that the socket takes at once needs no promise. */
  send(): MaybePromise<void> {
    const { body, trailers } = this.reply;
    const isWhole = body instanceof Uint8Array && !trailers && this.#fits(body);
    if (!isWhole) return this.#finishAfter(this.#sendInPieces());
    this.#putPiece(body);
    if (this.isChunked) this.#putText(LAST_CHUNK);
    const bytes = view(this.#buffer, 0, this.#used);
    const written = this.socket.writeNow?.(bytes) ?? 0;
    if (written === bytes.length) return this.#finish(true);
    return this.#finishAfter(this.socket.write(written > 0 ? view(bytes, written) : bytes, this.policy.sendTimeout));
  }

  async #sendInPieces(): Promise<void> {
    const { body } = this.reply;
    if (body instanceof Uint8Array) await this.#putPiece(body);
    else await this.#putStream(body);
    if (this.isChunked && !this.failure) {
      if (this.reply.trailers) await this.#writeTrailers(this.reply.trailers());
      else this.#putText(LAST_CHUNK);
    }
    if (this.#used > 0) await this.#flush();
  }

  #finishAfter(writing: Promise<void>): Promise<void> {
    return writing.then(() => this.#finish(true), () => this.#finish(false));
  }

  #finish(isWritten: boolean): void {
    if (isWritten) returnBuffer(this.#buffer);
    else this.socket.close();
    this.isComplete = isWritten && !this.failure;
    this.reply.dropBody();
    this.bytes = this.socket.bytesWritten - this.#writtenBefore;
    this.bodyBytes = Math.max(0, this.bytes - this.#headSize);
  }

  #fits(piece: Uint8Array): boolean {
    return this.#used + piece.length + FRAMING_ROOM <= this.#buffer.length;
  }

  async #putStream(body: BodyStream): Promise<void> {
    let holdsHead = this.reply.holdsHead;
    for (let left = this.#length < 0 ? Infinity : this.#length; left > 0;) {
      let piece = this.#read(body);
      if (piece instanceof Promise) {
        // The source has to wait, so the client gets what there is.
        if (this.#used > 0 && !holdsHead) await this.#flush();
        piece = await piece;
      }
      if (piece === null) {
        if (left < Infinity) this.failure ??= new Error(`the body ended ${left} bytes short of its Content-Length`);
        if (this.failure && holdsHead) this.#used = 0;
        return;
      }
      holdsHead &&= piece.length === 0;
      await this.#putPiece(piece.length > left ? view(piece, 0, left) : piece);
      left -= piece.length;
    }
  }

  /** Turns a failing source into an early end, with `failure` set. */
  #read(body: BodyStream): ReturnType<BodyStream["read"]> {
    const fail = (error: unknown): null => {
      this.failure = error ?? new Error("the body's stream was aborted");
      return null;
    };
    try {
      const piece = body.read();
      return piece instanceof Promise ? piece.catch(fail) : piece;
    } catch (error) {
      return fail(error);
    }
  }

  /** Returns a promise only if the piece is too large for the buffer. */
  #putPiece(piece: Uint8Array): Promise<void> | undefined {
    if (piece.length === 0) return;
    const fits = this.#fits(piece);
    if (this.isChunked) this.#putText(`${piece.length.toString(16)}\r\n`);
    if (!fits) return this.#writeLargePiece(piece);
    this.#putBytes(piece);
    if (this.isChunked) this.#putText("\r\n");
  }

  async #writeLargePiece(piece: Uint8Array): Promise<void> {
    if (this.#used > 0) await this.#flush();
    await this.socket.write(piece, this.policy.sendTimeout);
    if (this.isChunked) this.#putText("\r\n");
  }

  async #writeTrailers(trailers: readonly Header[]): Promise<void> {
    if (this.#used > 0) await this.#flush();
    await this.socket.write(fromByteString(`0\r\n${formatFields(trailers)}\r\n`), this.policy.sendTimeout);
  }

  #putBytes(bytes: Uint8Array): void {
    this.#buffer.set(bytes, this.#used);
    this.#used += bytes.length;
  }

  #putText(text: string): void {
    this.#used = writeByteString(this.#buffer, this.#used, text);
  }

  #flush(): Promise<void> {
    const bytes = view(this.#buffer, 0, this.#used);
    this.#used = 0;
    return this.socket.write(bytes, this.policy.sendTimeout);
  }
}
