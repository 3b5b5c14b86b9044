/** Turns the server's intervals into the points of a chart. */
import { percentile, sum } from "../../../metrics/latency.ts";
import type { Interval } from "../../../metrics/recent.ts";

export interface Period {
  name: string;
  lengthMs: number;
  stepMs: number;
}

export const PERIODS: Period[] = [
  { name: "5 min", lengthMs: 300_000, stepMs: 4000 },
  { name: "15 min", lengthMs: 900_000, stepMs: 10_000 },
  { name: "1 hour", lengthMs: 3_600_000, stepMs: 30_000 },
];
const KEPT_MS = Math.max(...PERIODS.map(({ lengthMs }) => lengthMs));
export const MINUTE_MS = 60_000;

/** Null where there is nothing to tell, which a chart shows as a gap and never as zero. */
export type Measure = (intervals: readonly Interval[]) => number | null;
type Counter = Exclude<keyof Interval, "from" | "to" | "latency">;

function total(intervals: readonly Interval[], counter: Counter): number {
  return sum(intervals.map((interval) => interval[counter]));
}

export function perSecond(counter: Counter): Measure {
  return (intervals) => {
    const ms = sum(intervals.map(({ from, to }) => to - from));
    return ms > 0 ? total(intervals, counter) * 1000 / ms : null;
  };
}

export function shareOf(part: Counter, whole: Counter): Measure {
  return (intervals) => {
    const all = total(intervals, whole);
    // A reading may fall between the two counts of one request.
    return all > 0 ? Math.min(1, total(intervals, part) / all) : null;
  };
}

export function latencyAt(share: number): Measure {
  return (intervals) => {
    const counts = intervals[0]?.latency.map((_, bucket) => sum(intervals.map(({ latency }) => latency[bucket])));
    return percentile(counts ?? [], share) ?? null;
  };
}

/** What came before a restart stays. Whatever lies ahead of the server's clock, which was then set back, goes. */
export function extend(known: readonly Interval[], fresh: readonly Interval[], now: number): Interval[] {
  const earlier = known.filter(({ to }) => to <= (fresh[0]?.from ?? now));
  return [...earlier, ...fresh].filter(({ to }) => to > now - KEPT_MS && to <= now);
}

export function within(intervals: readonly Interval[], now: number, lengthMs: number): Interval[] {
  return intervals.filter(({ to }) => to > now - lengthMs);
}

export interface Step {
  time: number;
  intervals: Interval[];
}

/** Steps lie on the clock's multiples, so that past points hold still. A young server's chart spans a minute or more. */
export function stepsOf(all: readonly Interval[], now: number, { lengthMs, stepMs }: Period): Step[] {
  const intervals = within(all, now, lengthMs);
  const stepAt = (time: number): number => Math.floor(time / stepMs);
  const middleOf = ({ from, to }: Interval): number => (from + to) / 2;
  const [oldest, newest] = [intervals.at(0), intervals.at(-1)];
  const last = Math.max(stepAt(now) - 2, newest ? stepAt(middleOf(newest)) : 0);
  const start = Math.min(oldest ? stepAt(middleOf(oldest)) : last, last - MINUTE_MS / stepMs);
  const first = Math.max(start, last - lengthMs / stepMs);
  const steps = Array.from({ length: last - first + 1 }, (_, index): Step => (
    { time: (first + index) * stepMs, intervals: [] }
  ));
  for (const interval of intervals) {
    // One that a busy server drew out stands for each step that it covers.
    const reach = Math.max(0, (interval.to - interval.from - stepMs) / 2);
    const [from, to] = [stepAt(middleOf(interval) - reach), stepAt(middleOf(interval) + reach)];
    for (let step = from; step <= to; step++) steps[step - first]?.intervals.push(interval);
  }
  return steps;
}
