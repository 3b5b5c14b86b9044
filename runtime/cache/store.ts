/** Pages by key: each worker's memory in front, one SQLite file behind. It never returns an invalidated page. */
import { LRUCache } from "lru-cache";
import { sleep } from "../common/async.ts";
import { systemCause, UserError } from "../common/errors.ts";
import { BodyFiles } from "./body_files.ts";
import type { CacheDatabase, DiskLimits } from "./database.ts";
import { Disk } from "./disk.ts";
import { EVERYTHING, Invalidations, slotsOf } from "./invalidations.ts";
import { locks } from "./locks.ts";
import { fileGenerationIn, stampIndexOf, stampsIn } from "./memory.ts";
import { type Prefix, sizeOf, type StoredPage } from "./page.ts";
import { CATCH_UP_MS } from "./stored.ts";

/** No page has this tag. It marks the time of the latest purge by prefix, which could have meant any page. */
const PREFIX_PURGE = slotsOf(["prefix purge"]);

/** What a page's objects take in memory beyond its stored size, as `deno task bench:growth cached` shows. */
const COPY_OVERHEAD = 2560;

const NO_ROOM = /disk is full|disk I\/O error|no space left|quota exceeded/i;

export interface StoreOptions extends DiskLimits {
  path: string;
  /** CACHE_MEMORY_BYTES, the same in every worker. */
  memory: SharedArrayBuffer;
  memoryBytes: number;
  /** Identifies the code that renders. Pages of other code are never served. */
  code: string;
  /** In a cluster: asked before each lookup whether other nodes' invalidations may have been missed. */
  trust?: { check(invalidations: Invalidations): void };
  warn(message: string): void;
}

interface Copy {
  page: StoredPage;
  stampIndex: number;
  stamp: number;
  /** The latest purge by prefix that it has outlived. */
  purge: number;
  /** The change count at which it was last found valid. */
  validAt: number | undefined;
}

/** `P` may add any facts that JSON can hold. */
export class Store<P extends StoredPage = StoredPage> {
  readonly invalidations: Invalidations;
  readonly files: BodyFiles;
  readonly disk: Disk;
  readonly #copies: LRUCache<string, Copy>;
  readonly #stamps: Int32Array;
  /** By slot, the times of invalidations that the disk has refused so far. */
  readonly #unsaved = new Map<number, number>();
  #catchUpDueAt = Infinity;
  #catchUpTimer: ReturnType<typeof setInterval> | undefined;

  constructor(readonly options: StoreOptions) {
    const { path, memory, memoryBytes, warn } = options;
    this.invalidations = new Invalidations(memory);
    this.files = new BodyFiles(`${path}-bodies`);
    this.#stamps = stampsIn(memory);
    this.#copies = new LRUCache({
      maxSize: memoryBytes,
      sizeCalculation: ({ page }, key) => COPY_OVERHEAD + sizeOf(key, page),
    });
    this.disk = new Disk(path, options, this.invalidations, fileGenerationIn(memory), warn, (removed, database) => {
      Atomics.add(this.#stamps, removed.stampIndex, 1);
      // A page that was only given a new lifetime still has its file.
      if (removed.file && !database.hasFile(removed.file)) this.files.remove(removed.file);
    });
  }

  async open(mend = "make its folder writable or set [cache] dir"): Promise<void> {
    const { path, code } = this.options;
    try {
      // SQLite does not wait its turn when two connections set up a new file.
      await locks.request(`open ${path}`, {}, () => this.disk.use((database) => database.adoptCode(code)));
    } catch (error) {
      const problem = `cannot open the cache file ${path} (${systemCause(error)})`;
      if (!NO_ROOM.test(problem)) throw new UserError(`${problem}; ${mend}`);
      this.options.warn(`${problem}; pages are kept in memory until there is room`);
    }
    this.#catchUpTimer = setInterval(() => this.#synchronise(), CATCH_UP_MS);
    Deno.unrefTimer(this.#catchUpTimer);
    this.#synchronise();
  }

  close(): void {
    clearInterval(this.#catchUpTimer);
    if (this.#unsaved.size > 0) this.#synchronise();
    this.disk.retire();
  }

  isValid({ slots, renderedAt }: Pick<StoredPage, "slots" | "renderedAt">): boolean {
    return this.invalidations.latest(slots) <= renderedAt;
  }

  /** For a page that is not in the store, where a purge by prefix would have found it. */
  isCurrent(page: StoredPage): boolean {
    return this.isValid(page) && this.#latestPurge <= page.renderedAt;
  }

  checkTrust(): void {
    this.options.trust?.check(this.invalidations);
  }

  /** From memory only. */
  peek(key: string): P | undefined {
    // A thread that was held up may meet a request before its timer.
    if (Date.now() > this.#catchUpDueAt) this.#synchronise();
    this.checkTrust();
    const copy = this.#copies.get(key);
    if (!copy) return undefined;
    const changes = this.invalidations.changeCount;
    if (
      copy.stamp === Atomics.load(this.#stamps, copy.stampIndex) &&
      (copy.validAt === changes || (copy.purge === this.#latestPurge && this.isValid(copy.page)))
    ) {
      copy.validAt = changes;
      return copy.page as P;
    }
    this.#copies.delete(key);
  }

  find(key: string): P | undefined {
    const inMemory = this.peek(key);
    if (inMemory) return inMemory;
    const diskKey = this.options.code + key;
    const stampIndex = stampIndexOf(diskKey);
    const stamp = Atomics.load(this.#stamps, stampIndex);
    const purge = this.#latestPurge;
    const page = this.disk.attempt((database) => database.read(diskKey)) as P | undefined;
    if (!page || !this.isValid(page)) return undefined;
    this.#copies.set(key, { page, stampIndex, stamp, purge, validAt: undefined });
    return page;
  }

  /** Stores the page for all workers, unless it was invalidated or purged while it was being made. */
  put(key: string, page: P): void {
    const diskKey = this.options.code + key;
    const purge = this.#latestPurge;
    const isWritten = this.isCurrent(page) && this.disk.attempt((database) =>
      database.transaction(() => {
        this.disk.catchUp(database);
        if (!this.isCurrent(page)) return false;
        database.write(diskKey, page);
        return true;
      })
    );
    if (page.file && !isWritten) this.files.remove(page.file.name);
    if (isWritten === false) return;
    const stampIndex = stampIndexOf(diskKey);
    const stamp = Atomics.add(this.#stamps, stampIndex, 1) + 1;
    if (!page.file) this.#copies.set(key, { page, stampIndex, stamp, purge, validAt: undefined });
  }

  remove(key: string): void {
    const diskKey = this.options.code + key;
    this.disk.attempt((database) => database.remove(diskKey));
    Atomics.add(this.#stamps, stampIndexOf(diskKey), 1);
  }

  /** Frees the disk space of expired and invalidated pages, a few at a time so that requests go on. */
  async collectGarbage(): Promise<void> {
    const isDead = (page: Omit<StoredPage, "body">): boolean => page.expiresAt <= Date.now() || !this.isValid(page);
    for (let id: number | undefined = 0; id !== undefined; await sleep(0)) {
      const afterId: number = id;
      id = this.disk.use((database) => database.sweep(afterId, isDead));
    }
  }

  /** Takes effect in all workers at once, and resolves when it is on disk. If that fails, it rejects. */
  async invalidate(tags: readonly string[]): Promise<void> {
    this.#invalidateInMemory(tags);
    this.disk.use((database) => this.#saveInvalidations(database));
    await this.disk.flush();
  }

  /** The same promises, but it visits the pages. Resolves to their number. */
  async purge(prefixes: readonly Prefix[]): Promise<number> {
    let count: number;
    try {
      count = this.disk.use((database) => {
        const removed = database.transaction(() => {
          this.disk.catchUp(database);
          database.writeInvalidation(PREFIX_PURGE, this.invalidations.nextTime);
          return prefixes.reduce((sum, prefix) => sum + database.removeByPrefix(prefix), 0);
        });
        // Only now, or a worker could copy a page that is about to go and take it for a survivor.
        this.disk.catchUp(database);
        return removed;
      });
    } catch (error) {
      this.#invalidateInMemory([EVERYTHING]);
      throw error;
    }
    await this.disk.flush();
    return count;
  }

  #invalidateInMemory(tags: readonly string[]): void {
    const slots = slotsOf(tags);
    const time = this.invalidations.invalidate(slots);
    for (const slot of slots) this.#unsaved.set(slot, time);
  }

  #saveInvalidations(database: CacheDatabase): void {
    database.transaction(() => this.#unsaved.forEach((time, slot) => database.writeInvalidation([slot], time)));
    this.#unsaved.clear();
  }

  #synchronise(): void {
    this.#catchUpDueAt = Date.now() + 1.25 * CATCH_UP_MS;
    this.disk.attempt((database) => {
      this.disk.catchUp(database);
      if (this.#unsaved.size > 0) this.#saveInvalidations(database);
    });
  }

  get #latestPurge(): number {
    return this.invalidations.latest(PREFIX_PURGE);
  }
}
