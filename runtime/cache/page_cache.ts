/** Decides who renders: one render for simultaneous misses, and one in the background for an expired page. */
import { LRUCache } from "lru-cache";
import { stackOf } from "../common/errors.ts";
import { EVERYTHING, slotsOf } from "./invalidations.ts";
import { locks } from "./locks.ts";
import type { Page, StoredPage } from "./page.ts";
import type { Store } from "./store.ts";
import { addressOf } from "./tags.ts";

const NEVER = Number.MAX_SAFE_INTEGER;

export type CacheStatus = "HIT" | "MISS" | "STALE" | "BYPASS";

/** An answer that only the request which caused it may have. */
export interface Personal<T> {
  status: number;
  personal: T;
  discard(): void;
}

export interface Rendered extends Page {
  /** Replaces the source's tags and lifetime, for a page that learns them only as it renders. */
  policy?: { tags: readonly string[]; lifetimeMs: number };
}

export interface Source<T> {
  tags: readonly string[];
  lifetimeMs: number;
  /** Only a page with status 200 is stored. Others are shared with the requests that waited for them. */
  render(): Promise<Rendered | Personal<T>>;
}

export interface Served<T> {
  cacheStatus: CacheStatus;
  answer: StoredPage | Personal<T>;
}

export function isFresh(page: StoredPage): boolean {
  return Date.now() < page.expiresAt;
}

export class PageCache<T> {
  readonly #flights = new Map<string, Promise<Served<T>>>();
  readonly #refreshing = new Set<string>();
  /** Keys whose last answer was personal. Queueing for them would only make visitors wait in line. */
  readonly #personal = new LRUCache<string, true>({ maxSize: 1 << 20, sizeCalculation: (_, key) => 100 + key.length });

  constructor(readonly store: Store) {}

  /** `key` is the page's URL. */
  async serve(key: string, source: Source<T>): Promise<Served<T>> {
    const { store } = this;
    const slots = slotsOf([EVERYTHING, ...source.tags]);
    // A doubt counts as an invalidation, also for renders in flight.
    store.checkTrust();
    const arrivedAt = store.invalidations.clock;
    for (;;) {
      // A request that comes after an invalidation must not wait for a render from before it, so the time is in the name.
      const name = `${store.options.path} ${store.options.code} ${store.invalidations.latest(slots)} ${key}`;
      const page = store.find(key);
      if (page && !isFresh(page)) this.#refresh(name, key, slots, source);
      if (page) return { cacheStatus: isFresh(page) ? "HIT" : "STALE", answer: page };
      if (this.#personal.has(key)) return await this.#render(key, slots, source);

      const flight = this.#flights.get(name);
      if (!flight) return await this.#lead(name, key, slots, source);
      const { answer } = await flight;
      if ("personal" in answer) return await this.#render(key, slots, source);
      if (answer.renderedAt >= arrivedAt || store.isCurrent(answer)) {
        return { cacheStatus: answer.status === 200 ? "HIT" : "BYPASS", answer };
      }
    }
  }

  /** Renders, unless another worker has by the time that this one gets the lock. */
  #lead(name: string, key: string, slots: number[], source: Source<T>): Promise<Served<T>> {
    const flight: Promise<Served<T>> = locks.request(name, {}, (): Served<T> | Promise<Served<T>> => {
      const page = this.store.find(key);
      return page ? { cacheStatus: "HIT", answer: page } : this.#render(key, slots, source);
    }).finally(() => this.#flights.delete(name));
    this.#flights.set(name, flight);
    return flight;
  }

  async #refresh(name: string, key: string, slots: number[], source: Source<T>): Promise<void> {
    if (this.#refreshing.has(name)) return;
    this.#refreshing.add(name);
    try {
      await locks.request(name, { ifAvailable: true }, async (lock) => {
        const page = lock && this.store.find(key);
        if (!page || isFresh(page)) return;
        const { answer, cacheStatus } = await this.#render(key, slots, source);
        if ("personal" in answer) answer.discard();
        // After a server error the old page stays. Any other answer means that it is no longer the truth.
        if (cacheStatus === "BYPASS" && answer.status < 500 && this.store.isValid(page)) {
          this.store.remove(key);
        }
      });
    } catch (error) {
      this.store.options.warn(`the background render of ${key} failed, so its old page stays: ${stackOf(error)}`);
    } finally {
      this.#refreshing.delete(name);
    }
  }

  async #render(key: string, slots: number[], source: Source<T>): Promise<Served<T>> {
    const renderedAt = this.store.invalidations.clock;
    const answer = await source.render();
    if ("personal" in answer) {
      this.#personal.set(key, true);
      return { cacheStatus: "BYPASS", answer };
    }
    this.#personal.delete(key);
    const { policy, ...content } = answer;
    const expiresAt = Math.min(NEVER, Date.now() + (policy ?? source).lifetimeMs);
    if (policy) slots = slotsOf([EVERYTHING, ...policy.tags]);
    const page = { ...content, slots, renderedAt, expiresAt, address: addressOf("", key) };
    if (page.status !== 200) return { cacheStatus: "BYPASS", answer: page };
    this.store.put(key, page);
    return { cacheStatus: "MISS", answer: page };
  }
}
