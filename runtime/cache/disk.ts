/** One worker's hold on the cache file. It keeps invalidations in step with it, and replaces it if it is damaged. */
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf } from "../common/errors.ts";
import { CacheDatabase, type DiskLimits, isDamage, type RemovalListener } from "./database.ts";
import { EVERYTHING, type Invalidations, slotsOf } from "./invalidations.ts";

export const IN_MEMORY = ":memory:";

const REPLACEMENT_WAIT_MS = 5000;
const WARNING_INTERVAL_MS = 10_000;

export class Disk {
  #database: CacheDatabase | undefined;
  #openedGeneration = 0;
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
      this.#replaceFile(messageOf(error));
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

  /** Waits until commits would survive a power cut. SQLite's own `synchronous = FULL` would block the thread. */
  async flush(): Promise<void> {
    if (this.path === IN_MEMORY || !existsSync(`${this.path}-wal`)) return;
    // Safe with POSIX locks: SQLite holds none on its log.
    using log = await Deno.open(`${this.path}-wal`, { write: true });
    await log.syncData();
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
    if (this.path !== IN_MEMORY) Deno.mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
    const database = new CacheDatabase(this.path, this.limits, this.onRemoved);
    try {
      this.invalidations.advanceClock(database.clock);
      this.catchUp(database);
    } catch (error) {
      database.close();
      throw error;
    }
    return this.#database = database;
  }

  #replaceFile(cause: string): void {
    this.#close();
    const seen = this.#openedGeneration;
    if (Atomics.compareExchange(this.generation, 0, seen, seen + 1) !== seen) return;
    try {
      const aside = `${this.path}.damaged`;
      for (const suffix of ["", "-wal", "-shm"]) {
        if (existsSync(this.path + suffix)) Deno.renameSync(this.path + suffix, aside + suffix);
      }
      this.warn(
        `the cache file ${this.path} is damaged (${cause}); it was set aside as ${aside}, and the cache starts empty`,
      );
      // The old file's invalidations are gone, so no page from before may ever count as valid.
      const slots = slotsOf([EVERYTHING]);
      const database = new CacheDatabase(this.path, this.limits, this.onRemoved);
      database.writeInvalidation(slots, this.invalidations.invalidate(slots));
      database.close();
    } finally {
      Atomics.store(this.generation, 0, seen + 2);
      Atomics.notify(this.generation, 0);
    }
  }
}
