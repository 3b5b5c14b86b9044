/** Pages by key: each worker's memory in front, one SQLite file behind. It never returns an invalidated page. */
import { LRUCache } from "lru-cache";
import { sleep } from "../common/async.ts";
import { systemCause, UserError } from "../common/errors.ts";
import { hash32 } from "../common/hash.ts";
import { Disk } from "./disk.ts";
import { Invalidations, slotsOf } from "./invalidations.ts";
import { locks } from "./locks.ts";
import { fileGenerationIn, STAMPS, stampsIn } from "./memory.ts";
import { sizeOf, type StoredPage } from "./page.ts";

/** How often to look for invalidations by another process, such as a predecessor that is still draining. */
const CATCH_UP_MS = 500;

export interface StoreOptions {
  path: string;
  /** CACHE_MEMORY_BYTES, the same in every worker. */
  memory: SharedArrayBuffer;
  memoryBytes: number;
  diskBytes: number;
  /** Identifies the code that renders. Pages of other code are never served. */
  code: string;
  warn(message: string): void;
}

interface Copy {
  page: StoredPage;
  stampIndex: number;
  stamp: number;
  /** The change count at which it was last found valid. */
  validAt: number | undefined;
}

export class Store {
  readonly invalidations: Invalidations;
  readonly #copies: LRUCache<string, Copy>;
  readonly #stamps: Int32Array;
  readonly #disk: Disk;
  #catchUpTimer: ReturnType<typeof setInterval> | undefined;

  constructor(readonly options: StoreOptions) {
    const { path, memory, memoryBytes, diskBytes, warn } = options;
    this.invalidations = new Invalidations(memory);
    this.#stamps = stampsIn(memory);
    this.#copies = new LRUCache({ maxSize: memoryBytes, sizeCalculation: ({ page }, key) => sizeOf(key, page) });
    this.#disk = new Disk(path, diskBytes, this.invalidations, fileGenerationIn(memory), warn);
  }

  async open(): Promise<void> {
    const { path, code } = this.options;
    try {
      // SQLite does not wait its turn when two connections set up a new file.
      await locks.request(`open ${path}`, {}, () => this.#disk.use((database) => database.adoptCode(code)));
    } catch (error) {
      throw new UserError(
        `cannot open the cache file ${path} (${systemCause(error)}); make its folder writable or set [cache] dir`,
      );
    }
    this.#catchUpTimer = setInterval(() => this.#disk.attempt((database) => this.#disk.catchUp(database)), CATCH_UP_MS);
    Deno.unrefTimer(this.#catchUpTimer);
  }

  close(): void {
    clearInterval(this.#catchUpTimer);
    this.#disk.close();
  }

  isValid({ slots, renderedAt }: Omit<StoredPage, "body">): boolean {
    return this.invalidations.latest(slots) <= renderedAt;
  }

  /** From memory only. */
  peek(key: string): StoredPage | undefined {
    const copy = this.#copies.get(key);
    if (!copy) return undefined;
    const changes = this.invalidations.changeCount;
    if (
      copy.stamp === Atomics.load(this.#stamps, copy.stampIndex) &&
      (copy.validAt === changes || this.isValid(copy.page))
    ) {
      copy.validAt = changes;
      return copy.page;
    }
    this.#copies.delete(key);
  }

  find(key: string): StoredPage | undefined {
    const inMemory = this.peek(key);
    if (inMemory) return inMemory;
    const stampIndex = hash32(key) % STAMPS;
    const stamp = Atomics.load(this.#stamps, stampIndex);
    const page = this.#disk.attempt((database) => database.read(this.options.code + key));
    if (!page || !this.isValid(page)) return undefined;
    this.#copies.set(key, { page, stampIndex, stamp, validAt: undefined });
    return page;
  }

  /** Stores the page, or removes the key if there is none, for all workers. */
  replace(key: string, page: StoredPage | undefined): void {
    const diskKey = this.options.code + key;
    this.#disk.attempt((database) => page ? database.write(diskKey, page) : database.remove(diskKey));
    const stampIndex = hash32(key) % STAMPS;
    const stamp = Atomics.add(this.#stamps, stampIndex, 1) + 1;
    if (page) this.#copies.set(key, { page, stampIndex, stamp, validAt: undefined });
  }

  /** Frees the disk space of expired and invalidated pages, a few at a time so that requests go on. */
  async collectGarbage(): Promise<void> {
    const isDead = (page: Omit<StoredPage, "body">): boolean => page.expiresAt <= Date.now() || !this.isValid(page);
    for (let id: number | undefined = 0; id !== undefined; await sleep(0)) {
      const afterId: number = id;
      id = this.#disk.use((database) => database.sweep(afterId, isDead));
    }
  }

  /** Takes effect in all workers at once, and resolves when it is on disk. If that fails, it rejects. */
  async invalidate(tags: readonly string[]): Promise<void> {
    const slots = slotsOf(tags);
    const time = this.invalidations.invalidate(slots);
    this.#disk.use((database) => database.writeInvalidation(slots, time));
    await this.#disk.flush();
  }
}
