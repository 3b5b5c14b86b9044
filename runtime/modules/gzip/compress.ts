import { constants, createGzip, type Gzip, gzipSync } from "node:zlib";
import { view } from "../../common/bytes.ts";
import type { Body, BodyStream, Reply } from "../../http/reply.ts";

/** Compressed bodies by level. Each lives as long as the cached file or page that it was made from. */
const compressed = new WeakMap<Uint8Array, Uint8Array[]>();

/** Flushes after each piece, so that a streamed answer stays one. */
class GzipStream implements BodyStream {
  readonly #gzip: Gzip;
  readonly #output: Uint8Array[] = [];
  #isEnded = false;
  #left: number;

  /** `length` is what the source announced, or -1. A source that stops short must not yield a complete stream. */
  constructor(readonly source: BodyStream, length: number, level: number) {
    this.#left = length < 0 ? Infinity : length;
    this.#gzip = createGzip({ level, flush: constants.Z_SYNC_FLUSH });
    this.#gzip.on("data", (piece: Uint8Array) => this.#output.push(piece));
  }

  read(): Uint8Array | null | Promise<Uint8Array | null> {
    return this.#output.shift() ?? (this.#isEnded ? null : this.#compressNext().then(() => this.read()));
  }

  close(): void {
    this.#isEnded = true;
    this.#gzip.destroy();
    this.source.close();
  }

  async #compressNext(): Promise<void> {
    const piece = this.#left > 0 ? await this.source.read() : null;
    if (this.#isEnded) return;
    if (piece) {
      const wanted = view(piece, 0, Math.min(piece.length, this.#left));
      this.#left -= wanted.length;
      return await new Promise((resolve, reject) => this.#gzip.write(wanted, (e) => e ? reject(e) : resolve()));
    }
    if (this.#left > 0 && this.#left < Infinity) throw new Error("the body ended short of its Content-Length");
    await new Promise((resolve, reject) => this.#gzip.once("end", resolve).once("error", reject).end());
    this.#isEnded = true;
  }
}

export function compress({ body, length, isBodyReused }: Reply, level: number): Body {
  if (!(body instanceof Uint8Array)) return new GzipStream(body, length, level);
  if (!isBodyReused) return gzipSync(body, { level });
  const byLevel = compressed.get(body) ?? [];
  compressed.set(body, byLevel);
  // The copy lets go of zlib's much larger working buffer.
  return byLevel[level] ??= new Uint8Array(gzipSync(body, { level }));
}
