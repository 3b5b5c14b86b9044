/** The last hour of traffic: a ring of readings of the totals, in shared memory. */
import { LATENCY_BOUNDS_MS } from "./latency.ts";
import type { Traffic } from "./snapshot.ts";

export const READING_EVERY_MS = 2000;
const READINGS = 1800;
/** Readers leave these alone, since the next readings go there. */
const SPARE = 2;
/** Beyond this the machine slept or its clock was set, and a rate would be wrong. */
const LONGEST_INTERVAL_MS = 60_000;

/** What finished between two readings. Times are since 1970, in ms. */
export interface Interval {
  from: number;
  to: number;
  requests: number;
  clientErrors: number;
  serverErrors: number;
  cacheHits: number;
  cacheLookups: number;
  bytesOut: number;
  /** As `Latency.counts`. */
  latency: number[];
}

function readingOf(time: number, { requests, classes, cacheHits, cacheLookups, bytesOut, latency }: Traffic): number[] {
  return [time, requests, classes["4xx"], classes["5xx"], cacheHits, cacheLookups, bytesOut, ...latency.counts];
}

const READING_LENGTH = 7 + LATENCY_BOUNDS_MS.length + 1;
const LATEST_TURN = 0;
const TAKEN = 1;
const HEAD_BYTES = 2 * Int32Array.BYTES_PER_ELEMENT;

function intervalOf(earlier: Float64Array, later: Float64Array): Interval | undefined {
  const growth = [...later].map((value, index) => value - earlier[index]);
  const [ms, requests, clientErrors, serverErrors, cacheHits, cacheLookups, bytesOut, ...latency] = growth;
  if (ms === 0 || ms > LONGEST_INTERVAL_MS || growth.some((value) => value < 0)) return undefined;
  const [from, to] = [earlier[0], later[0]];
  return { from, to, requests, clientErrors, serverErrors, cacheHits, cacheLookups, bytesOut, latency };
}

export class RecentTraffic {
  static readonly BYTES: number = HEAD_BYTES + (READINGS + SPARE) * READING_LENGTH * Float64Array.BYTES_PER_ELEMENT;
  readonly #head: Int32Array;
  readonly #readings: Float64Array;

  constructor(memory: SharedArrayBuffer) {
    this.#head = new Int32Array(memory, 0, 2);
    this.#readings = new Float64Array(memory, HEAD_BYTES);
  }

  /** Every worker offers a reading in each turn, and the first is taken. */
  offer(time: number, read: () => Traffic): void {
    const turn = Math.floor(time / READING_EVERY_MS) | 0;
    if (Atomics.exchange(this.#head, LATEST_TURN, turn) === turn) return;
    const taken = Atomics.load(this.#head, TAKEN);
    this.#reading(taken).set(readingOf(time, read()));
    Atomics.store(this.#head, TAKEN, taken + 1);
  }

  /** The intervals that ended after `time`, oldest first. */
  since(time: number): Interval[] {
    const taken = Atomics.load(this.#head, TAKEN);
    const intervals: Interval[] = [];
    for (let number = taken - 1; number > Math.max(0, taken - READINGS); number--) {
      const later = this.#reading(number);
      if (later[0] <= time) break;
      const interval = intervalOf(this.#reading(number - 1), later);
      // After a clock was set back, older readings claim times that newer ones have covered.
      if (interval && interval.to <= (intervals.at(-1)?.from ?? Infinity)) intervals.push(interval);
    }
    return intervals.reverse();
  }

  #reading(number: number): Float64Array {
    const start = number % (READINGS + SPARE) * READING_LENGTH;
    return this.#readings.subarray(start, start + READING_LENGTH);
  }
}
