/** The folder of converted images. An empty file stands for an image that is better sent as it is. */
import { createHash } from "node:crypto";
import { join } from "node:path";
import { ignore } from "../../../common/async.ts";
import type { FileState } from "../../../pipeline/files.ts";

const FORMAT_VERSION = 1;
const OWN_NAME = /^[\da-f]{64}\.webp$/;
const BLOCK_BYTES = 4096;
/** Making more room than is needed keeps the folder from being listed for every image. */
const KEPT_SHARE = 0.9;

function onDisk(size: number): number {
  return Math.max(1, Math.ceil(size / BLOCK_BYTES)) * BLOCK_BYTES;
}

export class WebpFolder {
  /** The bytes in use, for all workers. Zero until they are counted. */
  readonly #used: Float64Array;

  constructor(readonly path: string, readonly maxBytes: number, memory: SharedArrayBuffer) {
    this.#used = new Float64Array(memory);
  }

  /** Any change to the source gives another name, so nothing stale is ever found. */
  fileFor(source: string, { inode, size, modifiedAt, changedAt }: FileState, quality: number): string {
    const key = [FORMAT_VERSION, inode, size, modifiedAt, changedAt, quality, source].join(" ");
    return `${this.path}/${createHash("sha256").update(key).digest("hex")}.webp`;
  }

  /** Only one thread at a time may call it. */
  async add(file: string, image: Uint8Array): Promise<void> {
    const bytes = onDisk(image.length) <= this.maxBytes ? image : new Uint8Array();
    const needed = onDisk(bytes.length);
    await Deno.mkdir(this.path, { recursive: true, mode: 0o700 });
    if (this.#used[0] === 0) await this.#shrinkTo(this.maxBytes);
    if (this.#used[0] + needed > this.maxBytes) await this.#shrinkTo(this.maxBytes * KEPT_SHARE - needed);
    const draft = join(this.path, `draft-${crypto.randomUUID()}`);
    try {
      await Deno.writeFile(draft, bytes);
      await Deno.rename(draft, file);
    } catch (error) {
      await Deno.remove(draft).catch(ignore);
      throw error;
    }
    this.#used[0] += needed;
  }

  /** The oldest go first. */
  async #shrinkTo(limit: number): Promise<void> {
    const files: { path: string; size: number; madeAt: number }[] = [];
    for await (const { name } of Deno.readDir(this.path)) {
      const path = join(this.path, name);
      const info = OWN_NAME.test(name) && await Deno.lstat(path).catch(ignore);
      if (info) files.push({ path, size: onDisk(info.size), madeAt: info.mtime?.getTime() ?? 0 });
    }
    let used = files.reduce((total, { size }) => total + size, 0);
    for (const { path, size } of files.sort((a, b) => a.madeAt - b.madeAt)) {
      if (used <= limit) break;
      await Deno.remove(path).catch(ignore);
      used -= size;
    }
    this.#used[0] = used;
  }
}
