/** The counters of one site, or of all together. */
import { Counters } from "../common/shared_counts.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { REJECTIONS } from "../pipeline/meter.ts";
import { countLatency, LATENCY_COUNTERS, mergeLatencies, readLatency, sum } from "./latency.ts";
import { classOf, Layout, STATUS_CLASSES } from "./layout.ts";
import type { Traffic } from "./snapshot.ts";

/** These have a counter each. An upstream may send any status, so the rest are counted by class. */
const COMMON_STATUSES = [
  [101, 200, 201, 202, 203, 204, 205, 206, 207],
  [300, 301, 302, 303, 304, 307, 308],
  [400, 401, 402, 403, 404, 405, 406, 408, 409, 410, 411, 412, 413, 414, 415, 416, 417, 418, 419],
  [421, 422, 423, 425, 426, 428, 429, 431, 444, 451, 499],
  [500, 501, 502, 503, 504, 505, 507],
].flat();

const layout = new Layout();
const BYTES_IN = layout.reserve();
const BYTES_OUT = layout.reserve();
const STATUSES = layout.section([...STATUS_CLASSES, ...COMMON_STATUSES.map(String)]);
const LATENCIES = layout.reserve(STATUS_CLASSES.length * LATENCY_COUNTERS);
const APP_CACHE = layout.section(["hit", "miss", "stale", "bypass"]);
const UPSTREAM_CACHE = layout.section([...APP_CACHE.names, "expired", "updating", "revalidated"]);
const REJECTED = layout.section(REJECTIONS);

const STATUS_COUNTERS = new Map(
  COMMON_STATUSES.map((status) => [status, STATUSES.first + STATUSES.names.indexOf(String(status))]),
);

export class TrafficRow {
  static readonly BYTES: number = Counters.bytesFor(layout.size);
  readonly #counters: Counters;

  constructor(memory: SharedArrayBuffer) {
    this.#counters = new Counters(memory);
  }

  countRequest({ status, request, delivery, rejection }: Exchange, ms: number, cacheStatus?: string): void {
    const counters = this.#counters;
    const statusClass = classOf(status);
    counters.add(STATUS_COUNTERS.get(status) ?? STATUSES.first + statusClass, 1);
    counters.add(BYTES_IN, request.size);
    if (delivery) counters.add(BYTES_OUT, delivery.bytes);
    countLatency(counters, LATENCIES + statusClass * LATENCY_COUNTERS, ms);
    if (cacheStatus) UPSTREAM_CACHE.count(counters, cacheStatus);
    if (rejection) REJECTED.count(counters, rejection);
  }

  countAppPage(status: string): void {
    APP_CACHE.count(this.#counters, status);
  }

  read(): Traffic {
    const counters = this.#counters;
    const statuses: Traffic["statuses"] = {};
    const classes = { "1xx": 0, "2xx": 0, "3xx": 0, "4xx": 0, "5xx": 0 };
    STATUSES.names.forEach((name, index) => {
      const count = counters.get(STATUSES.first + index);
      if (count > 0) classes[STATUS_CLASSES[Number(name[0]) - 1]] += statuses[name] = count;
    });
    const latencyByClass: Traffic["latencyByClass"] = {};
    STATUS_CLASSES.forEach((name, index) => {
      if (classes[name] > 0) latencyByClass[name] = readLatency(counters, LATENCIES + index * LATENCY_COUNTERS);
    });
    const { "1xx": _tunnels, ...answers } = latencyByClass;
    const [app, upstream] = [APP_CACHE.read(counters), UPSTREAM_CACHE.read(counters)];
    const cacheHits = app.hit + app.stale + upstream.hit + upstream.stale + upstream.updating + upstream.revalidated;
    return {
      requests: sum(Object.values(classes)),
      statuses,
      classes,
      bytesIn: counters.get(BYTES_IN),
      bytesOut: counters.get(BYTES_OUT),
      latency: mergeLatencies(Object.values(answers)),
      latencyByClass,
      cache: { app, upstream },
      cacheHits,
      cacheLookups: cacheHits + app.miss + upstream.miss + upstream.expired,
      rejected: REJECTED.read(counters),
    };
  }
}
