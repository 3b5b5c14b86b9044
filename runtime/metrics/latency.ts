/** Histograms of durations. Each is a run of counters: one for each bucket, and then the sum. */
import type { Counters } from "../common/shared_counts.ts";
import type { Latency } from "./snapshot.ts";

/** The upper bounds, inclusive. One more bucket takes the rest. */
export const LATENCY_BOUNDS_MS: readonly number[] = [
  1,
  2,
  5,
  10,
  25,
  50,
  100,
  250,
  500,
  1000,
  2500,
  5000,
  10000,
  30000,
];
const BUCKETS = LATENCY_BOUNDS_MS.length + 1;
export const LATENCY_COUNTERS: number = BUCKETS + 1;

export function countLatency(counters: Counters, first: number, ms: number): void {
  let bucket = 0;
  while (bucket < LATENCY_BOUNDS_MS.length && ms > LATENCY_BOUNDS_MS[bucket]) bucket++;
  counters.add(first + bucket, 1);
  counters.add(first + BUCKETS, ms);
}

export function readLatency(counters: Counters, first: number): Latency {
  const counts: number[] = [];
  for (let bucket = 0; bucket < BUCKETS; bucket++) counts.push(counters.get(first + bucket));
  return { counts, sumMs: counters.get(first + BUCKETS) };
}

export function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}

export function mergeLatencies(parts: readonly Latency[]): Latency {
  const merged: Latency = { counts: new Array(BUCKETS).fill(0), sumMs: 0 };
  for (const { counts, sumMs } of parts) {
    counts.forEach((count, bucket) => merged.counts[bucket] += count);
    merged.sumMs += sumMs;
  }
  return merged;
}

/** In milliseconds, estimated as Prometheus does. `share` is such as 0.95. Undefined if nothing was counted. */
export function percentile(counts: readonly number[], share: number): number | undefined {
  let rank = share * sum(counts);
  for (const [bucket, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const from = LATENCY_BOUNDS_MS[bucket - 1] ?? 0;
      return from + ((LATENCY_BOUNDS_MS[bucket] ?? from) - from) * rank / count;
    }
    rank -= count;
  }
}
