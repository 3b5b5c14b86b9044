import type { Transform } from "node:stream";
import type { Zlib } from "node:zlib";
import { ignore, type MaybePromise } from "../../common/async.ts";
import { atThreadEnd } from "../../common/native_memory.ts";
import type { BodyStream } from "../../http/reply.ts";

export type ZlibEngine = Transform & Zlib;

/** Bytes in and out, set once a body has been passed through to its end. */
export interface Totals {
  input: number;
  output: number;
}

/** A body passed through one of zlib's streams, which gets more input only when its output has been taken. */
export class ZlibBody implements BodyStream {
  readonly #output: Uint8Array[] = [];
  readonly #totals: Totals = { input: 0, output: 0 };
  #engine: ZlibEngine | undefined;
  #awaited: Promise<Uint8Array | null> | undefined;
  #holdsOutput = false;
  #isEnded = false;
  #fail: (error: unknown) => void = ignore;

  /** With a `flushKind`, the engine is flushed whenever the source must wait, so that a streamed answer stays one. */
  constructor(
    readonly source: BodyStream,
    readonly createEngine: () => ZlibEngine,
    readonly flushKind?: number,
    readonly onEnd: (totals: Totals) => void = ignore,
  ) {}

  read(): MaybePromise<Uint8Array | null> {
    return this.#output.shift() ?? (this.#isEnded ? null : this.#refill());
  }

  close(): void {
    this.#isEnded = true;
    this.#fail(new Error("the body was closed"));
    this.#engine?.destroy();
    this.source.close();
  }

  async #refill(): Promise<Uint8Array | null> {
    while (this.#output.length === 0 && !this.#isEnded) await this.#feed();
    return this.#output.shift() ?? null;
  }

  async #feed(): Promise<void> {
    const next = this.#awaited ?? this.source.read();
    this.#awaited = undefined;
    if (next instanceof Promise && this.#holdsOutput) {
      (this.#awaited = next).catch(ignore);
      this.#holdsOutput = false;
      return await this.#run((engine, done) => engine.flush(this.flushKind, done));
    }
    const piece = await next;
    if (this.#isEnded) return;
    if (piece) {
      this.#totals.input += piece.length;
      this.#holdsOutput = this.flushKind !== undefined;
      return await this.#run((engine, done) => engine.write(piece, done));
    }
    await this.#run((engine, done) => engine.readableEnded ? done() : engine.once("end", done).end());
    // Gunzip stops without complaint at a zero byte where another member should start.
    if (this.#engine?.bytesWritten !== this.#totals.input) throw new Error("the compressed data has rubbish after it");
    this.#isEnded = true;
    this.onEnd(this.#totals);
  }

  #newEngine(): ZlibEngine {
    const engine = this.createEngine();
    // Weak, since a plugin may drop a body without closing it.
    const weak = new WeakRef(engine);
    engine.once("close", atThreadEnd(() => weak.deref()?.destroy()));
    return engine.on("error", (error) => this.#fail(error)).on("data", (piece: Uint8Array) => {
      this.#totals.output += piece.length;
      this.#output.push(piece);
    });
  }

  /** An engine that meets bad data reports it as an event, and may never call back. */
  #run(work: (engine: ZlibEngine, done: (error?: Error | null) => void) => void): Promise<void> {
    const engine = this.#engine ??= this.#newEngine();
    return new Promise((resolve, reject) => {
      if (engine.errored) return reject(engine.errored);
      this.#fail = reject;
      work(engine, (error) => error ? reject(error) : resolve());
    });
  }
}
