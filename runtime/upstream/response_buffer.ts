import type { MaybePromise } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { messageOf } from "../common/errors.ts";
import { Spool, type SpoolLimits } from "../common/spool.ts";
import type { BodyStream } from "../http/reply.ts";

export interface BufferLimits extends SpoolLimits {
  /** How far the upstream may get ahead of the client before it has to wait. */
  maxBytes: number;
  /** Bytes a second at which the answer is read. Zero: no limit. */
  rate: number;
}

/** Takes an upstream's answer as fast as it comes, and gives it out as fast as the client reads. */
export class ResponseBuffer implements BodyStream {
  #spool: Spool;
  #next: () => Uint8Array | undefined;
  /** What follows the spool when its file cannot be written. The upstream then waits for the client. */
  readonly #unspooled: Uint8Array[] = [];
  #isEnded = false;
  #isClosed = false;
  #hasWarned = false;
  #failure: unknown;
  #wakeReader: (() => void) | undefined;
  #wakeWriter: (() => void) | undefined;

  constructor(readonly limits: BufferLimits, readonly onClose: () => void, readonly warn: (message: string) => void) {
    this.#spool = new Spool(limits);
    this.#next = this.#spool.reader();
  }

  push(piece: Uint8Array): void {
    if (this.#isClosed) return;
    if (this.#unspooled.length > 0 || !this.#trySpooling(piece)) this.#unspooled.push(new Uint8Array(piece));
    this.#wakeReader?.();
  }

  /** Resolves when there is room for more. */
  room(): MaybePromise<void> {
    if (this.#isClosed || (this.#unspooled.length === 0 && this.#spool.size <= this.limits.maxBytes)) return;
    return new Promise((resolve) => this.#wakeWriter = resolve);
  }

  /** With a failure, the reader gets what came before it and then the failure. */
  end(failure?: unknown): void {
    this.#isEnded = true;
    this.#failure = failure;
    this.#wakeReader?.();
  }

  read(): MaybePromise<Uint8Array | null> {
    const piece = this.#next() ?? this.#unspooled.shift();
    if (piece) return piece;
    if (this.#failure) throw this.#failure;
    if (this.#isEnded || this.#isClosed) return null;
    // The client has caught up, so an endless answer needs no more room than its largest backlog.
    this.#spool.close();
    this.#spool = new Spool(this.limits);
    this.#next = this.#spool.reader();
    this.#wakeWriter?.();
    return new Promise<void>((resolve) => this.#wakeReader = resolve).then(() => this.read());
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#spool.close();
    this.#wakeWriter?.();
    this.#wakeReader?.();
    if (!this.#isEnded) this.onClose();
  }

  #trySpooling(piece: Uint8Array): boolean {
    try {
      this.#spool.append(piece);
      return true;
    } catch (error) {
      if (!this.#hasWarned) this.warn(`${encodeUtf8(messageOf(error))}, so the upstream waits for the client`);
      this.#hasWarned = true;
      return false;
    }
  }
}
