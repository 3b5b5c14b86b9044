/** The metrics at one moment, as plain JSON. Counts are summed over workers, and only grow. Times are since 1970, in ms. */
import type { ClusterStatus } from "../cluster/types.ts";
import type { Rejection, UpstreamFault } from "../pipeline/meter.ts";
import type { Circuit } from "../upstream/breaker.ts";

export type StatusClass = "1xx" | "2xx" | "3xx" | "4xx" | "5xx";
export type AppCacheResult = "hit" | "miss" | "stale" | "bypass";
export type UpstreamCacheResult = AppCacheResult | "expired" | "updating" | "revalidated";

export interface Latency {
  /** For each of `latencyBoundsMs`, those above the bound before it; and last, those above all. */
  counts: number[];
  sumMs: number;
}

export interface Traffic {
  requests: number;
  /** Those that have occurred. A status without a common meaning is under its class, such as "4xx". */
  statuses: Record<string, number>;
  classes: Record<StatusClass, number>;
  bytesIn: number;
  bytesOut: number;
  /** Without 1xx, where it is how long a WebSocket stayed open. */
  latency: Latency;
  /** Those that have occurred. */
  latencyByClass: Partial<Record<StatusClass, Latency>>;
  cache: { app: Record<AppCacheResult, number>; upstream: Record<UpstreamCacheResult, number> };
  /** Answers whose body came from a cache, and requests for which a cache was consulted, which leaves out bypasses. */
  cacheHits: number;
  cacheLookups: number;
  rejected: Record<Rejection, number>;
}

export interface Backend {
  address: string;
  /** Not marked `down`, failing a health check, resting after `max_fails`, or behind an open circuit. */
  isUp: boolean;
  isDraining: boolean;
  circuit: Circuit;
  connections: number;
}

export interface UpstreamCounts {
  attempts: number;
  outcomes: Record<StatusClass | UpstreamFault, number>;
  /** Until the head of the answer. */
  latency: Latency;
  poolWaits: number;
  poolWaitMs: number;
}

export interface UpstreamTraffic extends UpstreamCounts {
  name: string;
  /** Empty unless it is an `upstream` block. */
  backends: Backend[];
}

export interface CertificateExpiry {
  site: string;
  /** The file as the configuration names it, or "auto:" and the first name that it certifies. */
  certificate: string;
  /** Zero for an automatic one that has not been issued yet. */
  expiresAt: number;
}

export interface ProcessFacts {
  version: string;
  startedAt: number;
  workers: number;
  memoryBytes: number;
  cpuSeconds: number;
  reloads: number;
  failedReloads: number;
  lastReloadFailed: boolean;
  workerRestarts: number;
}

export interface Snapshot {
  /** Of this format. */
  version: 1;
  time: number;
  process: ProcessFacts;
  activeRequests: number;
  latencyBoundsMs: readonly number[];
  /** Includes sites that a reload has removed. */
  totals: Traffic;
  sites: (Traffic & { name: string })[];
  upstreams: UpstreamTraffic[];
  certificates: CertificateExpiry[];
  /** Undefined on one machine. */
  cluster?: ClusterStatus;
}

export type Summary = Pick<Snapshot, "process" | "activeRequests" | "totals">;
