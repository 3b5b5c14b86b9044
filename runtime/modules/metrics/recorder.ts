import { READING_EVERY_MS, type RecentTraffic } from "../../metrics/recent.ts";
import type { TrafficRow } from "../../metrics/traffic_row.ts";
import type { Service } from "../../pipeline/load.ts";

/** Reads the totals at each turn, so that a chart has a past when it is opened. */
export class Recorder implements Service {
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly recent: RecentTraffic, readonly totals: TrafficRow) {}

  begin(): void {
    const now = Date.now();
    this.recent.offer(now, () => this.totals.read());
    this.#timer = setTimeout(() => this.begin(), READING_EVERY_MS - now % READING_EVERY_MS);
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
