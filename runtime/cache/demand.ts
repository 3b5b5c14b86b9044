/**
 * Who is fetching which key, and how often a missing key was asked for, in memory that all workers share. Keys that
 * share a slot are told apart by a second hash, so a collision costs one more fetch and never a wait.
 */
import { ignore } from "../common/async.ts";
import { hash32 } from "../common/hash.ts";

const SLOTS = 1 << 16;
export const DEMAND_BYTES = SLOTS * (8 + 3 * 4);

/** A lease is one number: when it was taken, and in its low bits a mark of the key. */
const MARK_BITS = 20n;
const MARK_MASK = (1n << MARK_BITS) - 1n;

export type Release = () => void;

export class Demand {
  readonly #leases: BigInt64Array;
  /** Three numbers a slot: the key's mark, its count, and the second of its latest request. */
  readonly #counts: Uint32Array;

  constructor(memory: SharedArrayBuffer) {
    this.#leases = new BigInt64Array(memory, 0, SLOTS);
    this.#counts = new Uint32Array(memory, SLOTS * 8);
  }

  /** Undefined if another request has held the key for less than `maxAgeMs`. */
  lease(key: string, maxAgeMs: number): Release | undefined {
    const slot = hash32(key, 1) % SLOTS;
    const mark = BigInt(hash32(key, 2)) & MARK_MASK;
    for (;;) {
      const held = Atomics.load(this.#leases, slot);
      const now = Date.now();
      if (Math.abs(now - Number(held >> MARK_BITS)) < maxAgeMs) return (held & MARK_MASK) === mark ? undefined : ignore;
      const own = BigInt(now) << MARK_BITS | mark;
      if (Atomics.compareExchange(this.#leases, slot, held, own) !== held) continue;
      let isHeld = true;
      return () => {
        if (isHeld) Atomics.compareExchange(this.#leases, slot, own, 0n);
        isHeld = false;
      };
    }
  }

  /** Counts a request and returns the total, which starts over after a pause of `forgetMs`. */
  count(key: string, forgetMs: number): number {
    const counts = this.#counts;
    const at = 3 * (hash32(key, 1) % SLOTS);
    const mark = hash32(key, 2);
    const second = Math.ceil(Date.now() / 1000);
    const isSameKey = Atomics.exchange(counts, at, mark) === mark;
    const isRecent = (second - Atomics.exchange(counts, at + 2, second)) * 1000 <= forgetMs;
    return isSameKey && isRecent ? Atomics.add(counts, at + 1, 1) + 1 : Atomics.store(counts, at + 1, 1);
  }
}
