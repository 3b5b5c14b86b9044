/** Keeps asking the server how it is, for as long as someone can see the page. */
import type { Interval } from "../../../metrics/recent.ts";
import type { Status } from "../../api/status.ts";
import type { RecentAnswer, Totals } from "../../api/traffic.ts";
import type { Api } from "./api.ts";
import { failureText } from "./format.ts";
import { extend } from "./series.ts";
import { silentUpstreams } from "./upstream_health.ts";

const EVERY_MS = 2000;
/** With a thousand sites the status is costly, so the pause after it is this many times what it took. */
const REST_FACTOR = 15;
const LONGEST_REST_MS = 15_000;

/** All that is known of the server. */
export interface Live {
  status: Status;
  /** Undefined if metrics are off. */
  totals: Totals | undefined;
  /** The upstreams that have stopped answering. */
  silent: Set<string>;
  intervals: Interval[];
  /** By the server's clock, which may differ from the browser's. */
  time: number;
}

export class Monitor {
  live: Live | undefined;
  /** Why the latest attempt failed, if it did. */
  problem: string | undefined;
  readonly #api: Api;
  readonly #onChange: () => void;
  readonly #loadMore: () => Promise<void> | undefined;
  #statusDue = 0;
  #isRefreshWanted = false;
  #isStopped = false;
  #wake = (): void => {};

  /** `loadMore` fetches what only the present view needs, along with each status. */
  constructor(api: Api, onChange: () => void, loadMore: () => Promise<void> | undefined) {
    this.#api = api;
    this.#onChange = onChange;
    this.#loadMore = loadMore;
  }

  async run(): Promise<void> {
    while (!this.#isStopped) {
      if (!document.hidden) await this.#poll();
      if (this.#isRefreshWanted && !document.hidden) continue;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        if (!document.hidden) setTimeout(resolve, EVERY_MS);
      });
    }
  }

  /** Asks for everything now, or as soon as the answers that are on their way have come. */
  refresh(): void {
    this.#isRefreshWanted = true;
    this.#wake();
  }

  stop(): void {
    this.#isStopped = true;
    this.#wake();
  }

  async #poll(): Promise<void> {
    const isDue = this.#isRefreshWanted || this.problem !== undefined || performance.now() >= this.#statusDue;
    this.#isRefreshWanted = false;
    try {
      const { status, totals } = this.live && !isDue ? this.live : await this.#loadStatus();
      const known = this.live?.intervals ?? [];
      const { time, intervals } = status.traffic
        ? await this.#api.get<RecentAnswer>(`traffic?since=${known.at(-1)?.to ?? 0}`)
        : { time: Date.parse(status.time), intervals: [] };
      const silent = silentUpstreams(totals?.upstreams ?? [], this.live);
      this.live = { status, totals, silent, time, intervals: extend(known, intervals, time) };
      this.problem = undefined;
    } catch (error) {
      this.problem = failureText(error);
    }
    if (!this.#isStopped) this.#onChange();
  }

  async #loadStatus(): Promise<Pick<Live, "status" | "totals">> {
    const start = performance.now();
    const status = await this.#api.get<Status>("status");
    const totals = status.traffic ? await this.#api.get<Totals>("traffic/totals") : undefined;
    await this.#loadMore();
    this.#statusDue = performance.now() + Math.min(LONGEST_REST_MS, REST_FACTOR * (performance.now() - start));
    return { status, totals };
  }
}
