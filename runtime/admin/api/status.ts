import { Hono } from "hono";
import manifest from "../../../package.json" with { type: "json" };
import type { ClusterStatus } from "../../cluster/types.ts";
import { percentile } from "../../metrics/latency.ts";
import type { Snapshot, Summary } from "../../metrics/snapshot.ts";
import { clusterOf } from "../../modules/cluster/mod.ts";
import { metricsOf } from "../../modules/metrics/mod.ts";
import type { CertificateReport } from "../certificates.ts";
import type { Admin, Caller, Routes } from "../context.ts";
import { hiderOf, surveyOf } from "../facts.ts";
import { reasonsNotReady } from "../health.ts";
import type { SiteEntry } from "../inventory.ts";
import { type CacheEntry, listCaches } from "./cache.ts";
import { listUpstreams, type UpstreamEntry } from "./upstreams.ts";

/** Since the start. */
export interface TrafficSummary
  extends Pick<Snapshot["totals"], "requests" | "classes" | "cacheHits" | "cacheLookups"> {
  activeRequests: number;
  /** Null until there has been a request. */
  latencyMs: Record<"p50" | "p95" | "p99", number | null>;
}

/** What `bext status` prints. Times are ISO 8601. */
export interface Status {
  version: string;
  time: string;
  startedAt: string;
  loadedAt: string;
  workers: number;
  isReady: boolean;
  reasonsNotReady: string[];
  config: { file: string; warnings: string[]; lastReloadFailed: boolean | null };
  caller: Caller;
  /** Whether other machines report their sites to it. */
  isHub: boolean;
  /** Null if metrics are off. */
  traffic: TrafficSummary | null;
  /** Null on one machine. */
  cluster: ClusterStatus | null;
  sites: SiteEntry[];
  upstreams: UpstreamEntry[];
  caches: CacheEntry[];
  certificates: CertificateReport[];
}

function summarise({ totals, activeRequests }: Summary): TrafficSummary {
  const { requests, classes, cacheHits, cacheLookups, latency } = totals;
  const [p50, p95, p99] = [0.5, 0.95, 0.99].map((share) => percentile(latency.counts, share) ?? null);
  return { requests, classes, cacheHits, cacheLookups, activeRequests, latencyMs: { p50, p95, p99 } };
}

function statusOf(admin: Admin, caller: Caller): Status {
  const { load, listener, assignment } = admin;
  const { sites, certificates } = surveyOf(admin);
  const reasons = reasonsNotReady(admin);
  const summary = metricsOf(load)?.summary();
  return {
    version: manifest.version,
    time: new Date().toISOString(),
    startedAt: new Date(listener.startedAt).toISOString(),
    loadedAt: new Date(listener.loadedAt).toISOString(),
    workers: assignment.workers,
    isReady: reasons.length === 0,
    reasonsNotReady: reasons,
    config: {
      file: load.tree.file,
      warnings: load.warnings.map((warning) => load.shared(hiderOf)(warning)),
      lastReloadFailed: summary?.process.lastReloadFailed ?? null,
    },
    caller,
    isHub: listener.hubFolder !== undefined,
    traffic: summary ? summarise(summary) : null,
    cluster: clusterOf(load)?.status() ?? null,
    sites: sites.map(({ entry }) => entry),
    upstreams: listUpstreams(load),
    caches: listCaches(load),
    certificates,
  };
}

export function statusRoutes(admin: Admin): Routes {
  const routes: Routes = new Hono();
  return routes.get("/status", (c) => c.json(statusOf(admin, c.get("caller"))));
}
