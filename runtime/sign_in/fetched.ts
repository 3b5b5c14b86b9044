import { ignore, type MaybePromise } from "../common/async.ts";

export interface Pacing {
  /** A copy that is older is never used. */
  maxAgeMs: number;
  /** The least time from the end of one fetch to the start of the next. */
  pauseMs: number;
}

/** A provider's document. It is fetched on first use, and again in the background once half its time is over. */
export class Fetched<T> {
  #copy: { value: T; at: number } | undefined;
  #latest: Promise<T> | undefined;
  #nextAt = 0;

  constructor(readonly fetch: () => Promise<T>, readonly pacing: Pacing) {}

  get(): MaybePromise<T> {
    const age = this.#copy ? performance.now() - this.#copy.at : Infinity;
    if (!this.#copy || age >= this.pacing.maxAgeMs) return this.renew();
    if (age >= this.pacing.maxAgeMs / 2) this.renew().catch(ignore);
    return this.#copy.value;
  }

  /** During a fetch and the pause after it, all callers get that fetch's result or failure. */
  renew(): Promise<T> {
    if (this.#latest && performance.now() < this.#nextAt) return this.#latest;
    this.#nextAt = Infinity;
    return this.#latest = this.fetch()
      .then((value) => (this.#copy = { value, at: performance.now() }).value)
      .finally(() => this.#nextAt = performance.now() + Math.min(this.pacing.pauseMs, this.pacing.maxAgeMs));
  }
}
