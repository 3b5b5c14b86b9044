/** One configuration's metrics: where its sites and upstreams count, and how all that is read. */
import { decodeUtf8 } from "../../common/bytes.ts";
import { Gauges } from "../../common/shared_counts.ts";
import { expositionOf } from "../../metrics/exposition.ts";
import { History } from "../../metrics/history.ts";
import { LATENCY_BOUNDS_MS } from "../../metrics/latency.ts";
import { RecentTraffic } from "../../metrics/recent.ts";
import type { Snapshot, Summary } from "../../metrics/snapshot.ts";
import { TrafficRow } from "../../metrics/traffic_row.ts";
import { UpstreamRow } from "../../metrics/upstream_row.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { appPoolsOf, type Meter, type UpstreamMeter } from "../../pipeline/meter.ts";
import type { Scope } from "../../pipeline/scope.ts";
import type { UpstreamGroup } from "../../upstream/group.ts";
import { cacheUseOf } from "../cache/use.ts";
import { clusterOf } from "../cluster/mod.ts";
import { loneServersOf } from "../passing/destination.ts";
import { groupsOf } from "../upstream/mod.ts";
import { backendsOf } from "./backends.ts";
import { certificatesOf } from "./certificates.ts";
import { NamedRows, OTHER } from "./named_rows.ts";
import { Recorder } from "./recorder.ts";

const ACTIVE_ZONE = "metrics active";
const ACTIVE_REQUESTS = 0;
/** Stands for the servers that variables name, since a client may have a say in those. */
const DYNAMIC = "(dynamic)";

class SiteMeter implements Meter {
  constructor(readonly row: TrafficRow, readonly metrics: Metrics) {}

  begin(): void {
    this.metrics.gauges.add(ACTIVE_REQUESTS, 1);
  }

  end(exchange: Exchange): void {
    const { gauges, totals } = this.metrics;
    const ms = Date.now() - exchange.request.startedAt;
    const cacheStatus = exchange.noted(cacheUseOf)?.status;
    this.row.countRequest(exchange, ms, cacheStatus);
    totals.countRequest(exchange, ms, cacheStatus);
    gauges.add(ACTIVE_REQUESTS, -1);
  }

  countAppPage(status: string): void {
    this.row.countAppPage(status);
    this.metrics.totals.countAppPage(status);
  }

  upstream(group: object): UpstreamMeter {
    return this.metrics.upstreamRows.get(group) ?? this.metrics.dynamicUpstream;
  }
}

export class Metrics {
  readonly gauges: Gauges;
  readonly totals: TrafficRow;
  readonly recent: RecentTraffic;
  readonly upstreamRows = new Map<object, UpstreamRow>();
  readonly dynamicUpstream: UpstreamRow;
  readonly #history: History;
  readonly #sites: NamedRows<TrafficRow>;
  readonly #upstreams: NamedRows<UpstreamRow>;
  readonly #serversBySite = new Map<string, Scope[]>();
  readonly #groupsByName = new Map<string, UpstreamGroup>();

  /** Make it when all the servers are built, since they name upstreams. */
  constructor(readonly load: Load, maxNames: number) {
    const { host } = load;
    this.gauges = new Gauges(ACTIVE_ZONE, host.sharedMemory(ACTIVE_ZONE, Gauges.BYTES));
    this.totals = new TrafficRow(host.sharedMemory("metrics totals", TrafficRow.BYTES));
    this.recent = new RecentTraffic(host.sharedMemory("metrics recent", RecentTraffic.BYTES));
    load.services.push(new Recorder(this.recent, this.totals));
    this.#history = new History(host.sharedMemory(History.ZONE, History.BYTES));
    this.#sites = new NamedRows(host, "metrics site", TrafficRow, maxNames);
    this.#upstreams = new NamedRows(host, "metrics upstream", UpstreamRow, maxNames);
    for (const group of load.shared(groupsOf).values()) this.#addUpstream(decodeUtf8(group.name), group);
    for (const [address, group] of load.shared(loneServersOf)) this.#addUpstream(decodeUtf8(address), group);
    for (const [address, slot] of load.shared(appPoolsOf)) slot.meter = this.#upstreams.rowFor(decodeUtf8(address));
    this.dynamicUpstream = this.#upstreams.rowPastLimit(DYNAMIC);
  }

  get isOverLimit(): boolean {
    return this.#sites.isOverLimit || this.#upstreams.isOverLimit;
  }

  /** While the configuration loads. */
  meterFor(name: string, server: Scope): Meter {
    const row = this.#sites.rowFor(name);
    const servers = this.#serversBySite.get(name) ?? [];
    servers.push(server);
    if (this.#sites.byName.has(name)) this.#serversBySite.set(name, servers);
    return new SiteMeter(row, this);
  }

  /** The part of a snapshot whose cost does not grow with the sites. */
  summary(): Summary {
    return {
      process: this.#history.read(),
      // Before the traffic, so that a request which is no longer active has been counted.
      activeRequests: this.gauges.get(ACTIVE_REQUESTS),
      totals: this.totals.read(),
    };
  }

  snapshot(): Snapshot {
    const upstreams = [...this.#upstreams.byName].map(([name, row]) => {
      const group = this.#groupsByName.get(name);
      return { name, ...row.read(), backends: group ? backendsOf(group) : [] };
    });
    return {
      version: 1,
      time: Date.now(),
      ...this.summary(),
      latencyBoundsMs: LATENCY_BOUNDS_MS,
      sites: [...this.#sites.byName].map(([name, row]) => ({ name, ...row.read() })),
      upstreams: upstreams.filter(({ name, attempts }) => name !== DYNAMIC || attempts > 0),
      certificates: [...this.#serversBySite].flatMap(([name, servers]) => certificatesOf(name, servers)),
      cluster: clusterOf(this.load)?.status(),
    };
  }

  /** In Prometheus's text format. */
  exposition(): Promise<Uint8Array> {
    return expositionOf(this.snapshot());
  }

  #addUpstream(name: string, group: UpstreamGroup): void {
    this.upstreamRows.set(group, this.#upstreams.rowFor(name));
    if (name !== OTHER && !this.#groupsByName.has(name)) this.#groupsByName.set(name, group);
  }
}
