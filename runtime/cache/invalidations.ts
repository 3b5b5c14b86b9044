/**
 * When each tag was last invalidated, in memory that all workers share. A page is valid if none of its tags was
 * invalidated after its render began, so invalidating never visits pages.
 *
 * A tag has two hashed slots and counts as invalidated at the earlier of their times. Memory is fixed however many tags
 * there are, and a collision can only cause a needless render.
 */
import { hash32 } from "../common/hash.ts";

/** Slot numbers are stored, so changing this changes the cache file's format. */
const SLOTS = 1 << 18;
const CLOCK = SLOTS;

export const INVALIDATIONS_BYTES = (SLOTS + 2) * 8;

/** Every page has this tag. */
export const EVERYTHING = "*";

/** Two for each tag. */
export function slotsOf(tags: readonly string[]): number[] {
  return tags.flatMap((tag) => [hash32(tag, 1) % SLOTS, hash32(tag, 2) % SLOTS]);
}

export class Invalidations {
  readonly #times: BigInt64Array;
  readonly #changes: Int32Array;
  /** In this thread alone, and never stored: pages from before it count as invalid. */
  #doubtedBefore = 0;

  constructor(memory: SharedArrayBuffer) {
    this.#times = new BigInt64Array(memory, 0, SLOTS + 1);
    this.#changes = new Int32Array(memory, (SLOTS + 1) * 8, 1);
  }

  /** The time of the latest invalidation, in microseconds since 1970. It never goes back, whatever the clock does. */
  get clock(): number {
    return this.#read(CLOCK);
  }

  /** A time that is later than every invalidation so far. */
  get nextTime(): number {
    return Math.max(Date.now() * 1000, this.clock + 1);
  }

  /** Moves whenever a slot has changed. While it stands still, a valid page stays valid. */
  get changeCount(): number {
    return Atomics.load(this.#changes, 0);
  }

  /** When the latest of these tags was invalidated. */
  latest(slots: readonly number[]): number {
    let latest = this.#doubtedBefore;
    for (let i = 0; i < slots.length; i += 2) {
      latest = Math.max(latest, Math.min(this.#read(slots[i]), this.#read(slots[i + 1])));
    }
    return latest;
  }

  /** Invalidates now, and returns the time that it used. */
  invalidate(slots: readonly number[]): number {
    let time: number;
    do time = this.nextTime; while (!this.#raise(CLOCK, time));
    for (const slot of slots) this.#raise(slot, time);
    Atomics.add(this.#changes, 0, 1);
    return time;
  }

  /** Treats all pages so far as invalid, until `endDoubt`. For a node that may have missed an invalidation. */
  doubtThePast(): void {
    this.#doubtedBefore = this.invalidate([]);
  }

  endDoubt(): void {
    this.#doubtedBefore = 0;
  }

  /** Applies an invalidation that was stored, by this process or another. */
  restore(slot: number, time: number): void {
    this.advanceClock(time);
    if (slot < SLOTS && this.#raise(slot, time)) Atomics.add(this.#changes, 0, 1);
  }

  advanceClock(time: number): void {
    this.#raise(CLOCK, time);
  }

  #read(index: number): number {
    return Number(Atomics.load(this.#times, index));
  }

  /** False if the value was that high already. */
  #raise(index: number, time: number): boolean {
    const wanted = BigInt(time);
    for (let seen; (seen = Atomics.load(this.#times, index)) < wanted;) {
      if (Atomics.compareExchange(this.#times, index, seen, wanted) === seen) return true;
    }
    return false;
  }
}
