/** Keeps a store of upstream answers tidy: it records uses, and removes unused pages and orphaned files. */
import { statfsSync } from "node:fs";
import { dirname } from "node:path";
import { sleep } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import type { CacheDatabase } from "./database.ts";
import { locks } from "./locks.ts";
import type { Store } from "./store.ts";

const ROUND_MS = 1000;
const ORPHAN_SEARCH_MS = 3_600_000;
const MAX_USE_INTERVAL_MS = 60_000;
const PAGES_FREED_AT_ONCE = 10;

export interface UpkeepLimits {
  inactiveMs: number;
  minFreeBytes: number;
}

export class Upkeep {
  /** A page's use is worth recording this often. */
  readonly useIntervalMs: number;
  readonly #uses = new Map<string, number>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isStopped = false;
  #searchedAt = -Infinity;

  constructor(readonly store: Store, readonly limits: UpkeepLimits) {
    this.useIntervalMs = Math.min(MAX_USE_INTERVAL_MS, limits.inactiveMs / 8);
  }

  start(): void {
    this.#timer = setTimeout(async () => {
      await this.#round().catch((error) => this.store.options.warn(`cannot tidy the cache: ${messageOf(error)}`));
      if (!this.#isStopped) this.start();
    }, ROUND_MS);
    Deno.unrefTimer(this.#timer);
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    this.saveUses();
  }

  noteUse(key: string, time: number): void {
    this.#uses.set(key, time);
  }

  saveUses(): void {
    if (this.#uses.size > 0) this.store.disk.attempt((database) => database.recordUses(this.#uses));
    this.#uses.clear();
  }

  async #round(): Promise<void> {
    const { inactiveMs, minFreeBytes } = this.limits;
    if (this.store.disk.noticeDeletion()) this.#searchedAt = -Infinity;
    this.saveUses();
    // Uses are recorded late, and no page may go early.
    const usedBefore = Date.now() - inactiveMs - this.useIntervalMs - ROUND_MS;
    await this.#repeat((database) => database.removeUnused(usedBefore));
    if (minFreeBytes > 0) {
      await this.#repeat((database) =>
        this.#freeBytes() < minFreeBytes && database.removeUnused(Date.now(), PAGES_FREED_AT_ONCE)
      );
    }
    if (Date.now() - this.#searchedAt > ORPHAN_SEARCH_MS) this.#searchForOrphans();
  }

  /** In steps, so that requests go on, and for no longer than a round, so that uses are saved. */
  async #repeat(step: (database: CacheDatabase) => boolean): Promise<void> {
    const end = Date.now() + ROUND_MS;
    while (!this.#isStopped && Date.now() < end && this.store.disk.attempt(step)) await sleep(0);
  }

  #freeBytes(): number {
    const { bavail, bsize } = statfsSync(dirname(this.store.options.path));
    return bavail * bsize;
  }

  #searchForOrphans(): void {
    const { files, disk, options } = this.store;
    this.#searchedAt = Date.now();
    const isNamed = (name: string): boolean => this.#isStopped || disk.use((database) => database.hasFile(name));
    locks.request(`orphans ${options.path}`, { ifAvailable: true }, (lock) => lock && files.removeOrphans(isNamed))
      .catch((error) => options.warn(`cannot tidy ${files.folder}: ${messageOf(error)}`));
  }
}
