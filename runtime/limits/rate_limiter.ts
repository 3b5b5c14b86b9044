/** Leaky buckets in shared memory. They count thousandths of a request, and round as nginx does. */
import { NO_SLOT, type Zone } from "./zone.ts";

const EXCESS = 0;
const COUNTED_AT = 1;
/** Refused requests set this too, so that a client which keeps trying is not the one forgotten. */
const SEEN_AT = 2;
const ONE_REQUEST = 1000;
/** A stored time further ahead than this means that the clock was set back. */
const CLOCK_STEP_MS = 60_000;

export interface RateLimit {
  zone: Zone;
  /** The rate is `requests` in `seconds`. */
  requests: number;
  seconds: number;
  /** How many requests a key may be ahead of the rate. */
  burst: number;
  /** How many of those go on without waiting. */
  undelayed: number;
}

export interface RateVerdict<L> {
  isRefused: boolean;
  /** The first limit that refuses, or that asks for the longest wait. */
  limit: L;
  /** In requests. */
  excess: number;
  /** How long to hold the request back. If it is refused: how long until one would not be. */
  waitMs: number;
}

export function perSecond({ requests, seconds }: RateLimit): number {
  const exact = requests * ONE_REQUEST / seconds;
  // Rounding would make nothing of a rate by the hour, which nginx does not have.
  return seconds > 60 ? exact : Math.floor(exact);
}

function elapsed(zone: Zone, slot: number, now: number): number {
  const ms = now - zone.get(slot, COUNTED_AT);
  return ms < -CLOCK_STEP_MS ? 1 : Math.max(ms, 0);
}

function excessWithOneMore(limit: RateLimit, slot: number, now: number): number {
  if (slot === NO_SLOT) return 0;
  const drained = Math.floor(perSecond(limit) * elapsed(limit.zone, slot, now) / 1000);
  return Math.max(0, limit.zone.get(slot, EXCESS) - drained + ONE_REQUEST);
}

export function verdictOf<L extends RateLimit>(limit: L, excess: number): RateVerdict<L> {
  const isRefused = excess > limit.burst * ONE_REQUEST;
  const over = Math.max(0, excess - (isRefused ? limit.burst : limit.undelayed) * ONE_REQUEST);
  return { isRefused, limit, excess: excess / ONE_REQUEST, waitMs: Math.floor(over * 1000 / perSecond(limit)) };
}

/** Limits that a request must pass together, each in a zone of its own. One that any refuses counts against none. */
export class RateLimiter<L extends RateLimit> {
  /** Every thread locks in this order, so that none waits for another in a circle. */
  readonly #zones: Zone[];

  constructor(readonly limits: readonly L[], readonly clock: () => number = Date.now) {
    this.#zones = limits.map(({ zone }) => zone).sort((a, b) => a.name < b.name ? -1 : 1);
  }

  /** Counts a request. A limit whose key is empty does not apply; the result is undefined if none does. */
  admit(keyOf: (limit: L) => string): RateVerdict<L> | undefined {
    const buckets = [];
    for (const limit of this.limits) {
      const text = keyOf(limit);
      if (text !== "") buckets.push({ limit, key: limit.zone.keyOf(text), slot: NO_SLOT, excess: 0 });
    }
    if (buckets.length === 0) return undefined;
    for (const zone of this.#zones) zone.lock.acquire();
    try {
      const now = this.clock();
      let strictest: RateVerdict<L> | undefined;
      let refusal: RateVerdict<L> | undefined;
      for (const bucket of buckets) {
        const { limit, key } = bucket;
        bucket.slot = limit.zone.find(key);
        bucket.excess = excessWithOneMore(limit, bucket.slot, now);
        if (bucket.slot !== NO_SLOT) limit.zone.set(bucket.slot, SEEN_AT, now);
        const verdict = verdictOf(limit, bucket.excess);
        if (verdict.isRefused) {
          refusal = { ...refusal ?? verdict, waitMs: Math.max(refusal?.waitMs ?? 0, verdict.waitMs) };
        } else if (!strictest || verdict.waitMs > strictest.waitMs) strictest = verdict;
      }
      if (refusal) return refusal;
      for (const { limit: { zone }, key, slot: found, excess } of buckets) {
        const slot = found === NO_SLOT ? zone.add(key, SEEN_AT) : found;
        zone.set(slot, EXCESS, excess);
        zone.set(slot, SEEN_AT, now);
        if (elapsed(zone, slot, now) > 0) zone.set(slot, COUNTED_AT, now);
      }
      return strictest;
    } finally {
      for (const zone of this.#zones) zone.lock.release();
    }
  }
}
