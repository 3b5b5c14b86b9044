/** One worker's hold on the cache file. It keeps invalidations in step with it, and replaces it if it is damaged. */
import { existsSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf } from "../common/errors.ts";
import { CacheDatabase, type DiskLimits, isDamage, type RemovalListener } from "./database.ts";
import { EVERYTHING, type Invalidations, slotsOf } from "./invalidations.ts";

export const IN_MEMORY = ":memory:";

const SUFFIXES = ["", "-wal", "-shm"];
const REPLACEMENT_WAIT_MS = 5000;
const WARNING_INTERVAL_MS = 10_000;

/** Waits until commits would survive a power cut. SQLite's own `synchronous = FULL` would block the thread. */
export async function flushCommits(path: string): Promise<void> {
  if (path === IN_MEMORY || !existsSync(`${path}-wal`)) return;
  // Safe with POSIX locks: SQLite holds none on its log.
  using log = await Deno.open(`${path}-wal`, { write: true });
  await log.syncData();
}

/** Renames a damaged SQLite file, and returns its new path. */
export function setAside(path: string): string {
  const aside = `${path}.damaged`;
  for (const suffix of SUFFIXES) if (existsSync(path + suffix)) Deno.renameSync(path + suffix, aside + suffix);
  return aside;
}

export class Disk {
  #database: CacheDatabase | undefined;
  #openedGeneration = 0;
  #inode: number | undefined;
  #lastInvalidationId = 0;
  #warnedAt = -Infinity;
  #isRetired = false;

  /** `generation` is shared by the workers. It counts up twice for each new file, and is odd in between. */
  constructor(
    readonly path: string,
    readonly limits: DiskLimits,
    readonly invalidations: Invalidations,
    readonly generation: Int32Array,
    readonly warn: (message: string) => void,
    readonly onRemoved: RemovalListener,
  ) {}

  /** Runs `work`, on a new file if the old one proves damaged. Other failures are thrown. */
  use<T>(work: (database: CacheDatabase) => T): T {
    try {
      return work(this.#open());
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.#replaceFile(() => this.#setAside(messageOf(error)));
      return work(this.#open());
    } finally {
      if (this.#isRetired) this.#close();
    }
  }

  /** The same for work that the cache can do without: a full disk must not fail requests. */
  attempt<T>(work: (database: CacheDatabase) => T): T | undefined {
    try {
      return this.use(work);
    } catch (error) {
      if (Date.now() - this.#warnedAt < WARNING_INTERVAL_MS) return;
      this.#warnedAt = Date.now();
      this.warn(`cannot use the cache file ${this.path}: ${messageOf(error)}`);
    }
  }

  /** Applies the stored invalidations that this worker has not seen. */
  catchUp(database: CacheDatabase): void {
    for (const { id, slot, time } of database.invalidationsAfter(this.#lastInvalidationId)) {
      this.invalidations.restore(slot, time);
      this.#lastInvalidationId = id;
    }
  }

  /** Starts empty if the file has been deleted, which is how people clear nginx's cache. True if so. */
  noticeDeletion(): boolean {
    if (!this.#database) return false;
    const inode = this.#inodeNow();
    if (inode === this.#inode) return false;
    // Another process may have made the new file already.
    this.#replaceFile(() => inode ?? SUFFIXES.forEach((suffix) => rmSync(this.path + suffix, { force: true })));
    return true;
  }

  flush(): Promise<void> {
    return flushCommits(this.path);
  }

  /** Requests that outlast a reload may still use it. The file is then opened for each of them. */
  retire(): void {
    this.#isRetired = true;
    this.#close();
  }

  #close(): void {
    const database = this.#database;
    this.#database = undefined;
    database?.close();
  }

  #open(): CacheDatabase {
    let generation = Atomics.load(this.generation, 0);
    if (this.#database && generation === this.#openedGeneration) return this.#database;
    if (generation % 2 === 1) {
      Atomics.wait(this.generation, 0, generation, REPLACEMENT_WAIT_MS);
      generation = Atomics.load(this.generation, 0);
    }
    this.#close();
    [this.#openedGeneration, this.#lastInvalidationId] = [generation, 0];
    const database = this.#create();
    try {
      this.invalidations.advanceClock(database.clock);
      this.catchUp(database);
    } catch (error) {
      database.close();
      throw error;
    }
    this.#inode = this.#inodeNow();
    return this.#database = database;
  }

  #inodeNow(): number | undefined {
    return statSync(this.path, { throwIfNoEntry: false })?.ino;
  }

  #setAside(cause: string): void {
    const aside = setAside(this.path);
    this.warn(
      `the cache file ${this.path} is damaged (${cause}); it was set aside as ${aside}, and the cache starts empty`,
    );
  }

  #create(): CacheDatabase {
    if (this.path !== IN_MEMORY) Deno.mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
    return new CacheDatabase(this.path, this.limits, this.onRemoved);
  }

  /** One worker does it for all. */
  #replaceFile(clearAway: () => void): void {
    this.#close();
    const seen = this.#openedGeneration;
    if (Atomics.compareExchange(this.generation, 0, seen, seen + 1) !== seen) return;
    try {
      // The old file's invalidations are gone, so no page from before may ever count as valid.
      const slots = slotsOf([EVERYTHING]);
      const time = this.invalidations.invalidate(slots);
      clearAway();
      const database = this.#create();
      database.writeInvalidation(slots, time);
      database.close();
    } finally {
      Atomics.store(this.generation, 0, seen + 2);
      Atomics.notify(this.generation, 0);
    }
  }
}
