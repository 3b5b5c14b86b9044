/** TLS over any stream. The library only turns bytes into bytes, between two buffers of its own. */
import { ignore } from "../../../common/async.ts";
import { POOLED_BUFFER_SIZE, returnBuffer, takeBuffer } from "../../../common/buffer_pool.ts";
import { view } from "../../../common/bytes.ts";
import type { NativeObject } from "../../../common/native_memory.ts";
import type { Stream } from "../../../common/socket.ts";
import { failure, newBuffer, openssl, type Pointer } from "./library.ts";

const WANTS_INPUT = 2;
const CLOSED_BY_PEER = 6;
const RECORD_SIZE = 16 * 1024;
/** More than any cipher adds to a record, with the tickets or alert that may go before it. */
const OVERHEAD = 1024;
/** A write takes no more, so that the caller's timeout sees a slow reader's progress. */
const MAX_WRITE = 4 * RECORD_SIZE;
const MAX_SPARE = 16;

const spareLargeBuffers: Uint8Array[] = [];

function takeBufferFor(size: number): Uint8Array {
  if (size + OVERHEAD <= POOLED_BUFFER_SIZE) return takeBuffer();
  return spareLargeBuffers.pop() ?? new Uint8Array(MAX_WRITE + OVERHEAD);
}

function giveBack(buffer: Uint8Array): void {
  if (buffer.length === POOLED_BUFFER_SIZE) returnBuffer(buffer);
  else if (spareLargeBuffers.length < MAX_SPARE) spareLargeBuffers.push(buffer);
}

export class OpensslStream implements Stream {
  readonly #lib = openssl();
  readonly #input = newBuffer();
  readonly #output = newBuffer();
  /** Undefined once it is freed. It must be read anew after every wait. */
  #ssl: Pointer | undefined;
  #writing: Promise<number> | undefined;
  /** Whether the library may have input that it has not yet handed over. */
  #mayHaveInput = true;
  #end: Error | null | undefined;
  /** Runs just before the library's connection is freed. */
  beforeFree: (ssl: Pointer) => void = ignore;

  /** Takes over `connection`. */
  constructor(readonly connection: NativeObject, readonly transport: Stream) {
    this.#lib.SSL_set_bio(this.#ssl = connection.pointer, this.#input, this.#output);
  }

  get ssl(): Pointer | undefined {
    return this.#ssl;
  }

  /** `beforeStep` runs each time before the library, which may then call back. */
  async handshake(beforeStep: () => void = ignore): Promise<void> {
    const buffer = new Uint8Array(4096);
    for (;;) {
      const ssl = this.#open();
      beforeStep();
      this.#lib.ERR_clear_error();
      const result = this.#lib.SSL_do_handshake(ssl);
      if (result === 1) return await this.#flush();
      if (this.#lib.SSL_get_error(ssl, result) !== WANTS_INPUT) {
        const error = failure("SSL_do_handshake() failed");
        await this.#flush().catch(ignore);
        throw error;
      }
      await this.#flush();
      const size = await this.transport.read(buffer);
      if (size === null) throw new Error("peer closed connection in SSL handshake");
      this.#feed(buffer, size);
    }
  }

  /** The caller's buffer holds the encrypted bytes first, so that an idle connection needs no other. */
  async read(buffer: Uint8Array): Promise<number | null> {
    for (;;) {
      const size = this.#mayHaveInput ? this.#decrypt(buffer) : 0;
      if (size > 0) return size;
      if (this.#end) throw this.#end;
      const received = this.#end === null ? null : await this.transport.read(buffer);
      if (received === null) return null;
      this.#feed(buffer, received);
    }
  }

  write(bytes: Uint8Array): Promise<number> {
    // Records must go out whole and in order.
    return this.#writing?.then(() => this.write(bytes)) ?? (this.#writing = this.#send(bytes));
  }

  async closeWrite(): Promise<void> {
    while (this.#writing) await this.#writing;
    this.#lib.SSL_shutdown(this.#open());
    await this.#flush();
    await this.transport.closeWrite();
  }

  close(): void {
    if (!this.#ssl) return;
    if (!this.#end) this.#lib.SSL_shutdown(this.#ssl);
    // The farewell is not waited for: it goes if the socket has room.
    if (!this.#writing) this.#flush().catch(ignore);
    this.free();
    this.transport.close();
  }

  /** Leaves the transport open. */
  free(): void {
    if (!this.#ssl) return;
    this.beforeFree(this.#ssl);
    this.connection.free();
    this.#ssl = undefined;
  }

  #open(): Pointer {
    if (!this.#ssl) throw new Deno.errors.BadResource("the TLS connection is closed");
    return this.#ssl;
  }

  #feed(buffer: Uint8Array, size: number): void {
    this.#open();
    this.#lib.BIO_write(this.#input, buffer, size);
    this.#mayHaveInput = true;
  }

  #decrypt(buffer: Uint8Array): number {
    const lib = this.#lib;
    const ssl = this.#open();
    let filled = 0;
    lib.ERR_clear_error();
    while (this.#mayHaveInput && filled < buffer.length) {
      const result = lib.SSL_read(ssl, filled === 0 ? buffer : view(buffer, filled), buffer.length - filled);
      if (result > 0) filled += result;
      else this.#noteWhyStopped(lib.SSL_get_error(ssl, result));
      this.#mayHaveInput = result > 0 && (lib.BIO_ctrl_pending(this.#input) > 0 || lib.SSL_has_pending(ssl) === 1);
    }
    // Refusals to renegotiate pile up, since they go out only with the next write.
    if (lib.BIO_ctrl_pending(this.#output) > MAX_WRITE) this.#end = new Error("the peer keeps asking to renegotiate");
    return filled;
  }

  #noteWhyStopped(reason: number): void {
    if (reason === CLOSED_BY_PEER) this.#end = null;
    else if (reason !== WANTS_INPUT) this.#end = failure("SSL_read() failed");
  }

  /** After a failure `#writing` stays rejected, and so fails every later write. */
  async #send(bytes: Uint8Array): Promise<number> {
    const lib = this.#lib;
    const ssl = this.#open();
    const size = Math.min(bytes.length, MAX_WRITE);
    const buffer = takeBufferFor(size);
    let used = 0;
    // A record at a time, since the library's buffer never shrinks.
    for (let at = 0; at < size; at += RECORD_SIZE) {
      const length = Math.min(RECORD_SIZE, size - at);
      if (lib.SSL_write(ssl, at === 0 ? bytes : view(bytes, at), length) <= 0) throw failure("SSL_write() failed");
      used += Math.max(0, lib.BIO_read(this.#output, used === 0 ? buffer : view(buffer, used), buffer.length - used));
    }
    let sent = 0;
    do sent += await this.transport.write(view(buffer, sent, used)); while (sent < used);
    if (used === buffer.length) await this.#flush();
    giveBack(buffer);
    this.#writing = undefined;
    return size;
  }

  async #flush(): Promise<void> {
    this.#open();
    const bytes = new Uint8Array(this.#lib.BIO_ctrl_pending(this.#output));
    this.#lib.BIO_read(this.#output, bytes, bytes.length);
    for (let sent = 0; sent < bytes.length;) sent += await this.transport.write(view(bytes, sent));
  }
}
