import type { Counters, Gauges } from "../common/shared_counts.ts";

/** What a connection is doing: waiting for a request, reading its head, or answering it. */
export type Activity = "waiting" | "reading" | "writing";

const TOTALS = { accepted: 0, requests: 1 };
const ACTIVITIES = { waiting: 0, reading: 1, writing: 2 };

/** Counts connections and requests, over all workers. */
export class ConnectionCounts {
  static readonly COUNTERS: number = Object.keys(TOTALS).length;

  constructor(readonly counters: Counters, readonly gauges: Gauges) {}

  total(what: keyof typeof TOTALS): number {
    return this.counters.get(TOTALS[what]);
  }

  get(activity: Activity): number {
    return this.gauges.get(ACTIVITIES[activity]);
  }

  get active(): number {
    return this.get("waiting") + this.get("reading") + this.get("writing");
  }

  /** Counts a new connection. Call the result with each new activity, and without one when it closes. */
  open(): (next?: Activity) => void {
    const { counters, gauges } = this;
    let current: Activity | undefined;
    const change = (next?: Activity): void => {
      if (next) gauges.add(ACTIVITIES[next], 1);
      if (current) gauges.add(ACTIVITIES[current], -1);
      if (next === "writing") counters.add(TOTALS.requests, 1);
      current = next;
    };
    counters.add(TOTALS.accepted, 1);
    change("waiting");
    return change;
  }
}
