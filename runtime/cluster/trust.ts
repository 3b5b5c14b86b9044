/**
 * Bounds how long a cache can serve a page that another node has invalidated. Requests check it, and no timer does, so it
 * also holds for a process that was frozen.
 */
import type { Invalidations } from "../cache/invalidations.ts";

export const TRUST_BYTES = BigInt64Array.BYTES_PER_ELEMENT;

/** False too if the clock has been set back past `time`. */
export function isRecent(time: number, maxAgeMs: number): boolean {
  const age = Date.now() - time;
  return age >= 0 && age < maxAgeMs;
}

/** One worker's trust in one cache. */
export class Trust {
  readonly #vouchedAt: BigInt64Array;
  #doubtedAt = 0;

  constructor(memory: SharedArrayBuffer, readonly maxStaleMs: number) {
    this.#vouchedAt = new BigInt64Array(memory);
  }

  /** Tells all workers that the cache has had every invalidation that Redis had at `time`. */
  vouch(time: number): void {
    Atomics.store(this.#vouchedAt, 0, BigInt(time));
  }

  /** While nobody vouches, only pages that were rendered within `maxStaleMs` count. */
  check(invalidations: Invalidations): void {
    if (isRecent(Number(Atomics.load(this.#vouchedAt, 0)), this.maxStaleMs)) {
      this.#doubtedAt = 0;
      invalidations.endDoubt();
    } else if (!isRecent(this.#doubtedAt, this.maxStaleMs)) {
      this.#doubtedAt = Date.now();
      invalidations.doubtThePast();
    }
  }
}
