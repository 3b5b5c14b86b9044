import type { Status, TrafficSummary } from "../admin/api/status.ts";
import type { SiteEntry } from "../admin/inventory.ts";
import type { ClusterStatus } from "../cluster/types.ts";
import type { MemberReport } from "../upstream/membership.ts";
import { formatTable, printable } from "../common/table.ts";

const TIME_UNITS = [["d", 86_400], ["h", 3600], ["min", 60], ["s", 1]] as const;

function since(then: string, now: string): string {
  const seconds = (Date.parse(now) - Date.parse(then)) / 1000;
  const [unit, length] = TIME_UNITS.find(([, length]) => seconds >= 2 * length) ?? ["s", 1];
  return `${Math.floor(seconds / length)} ${unit}`;
}

function counted(count: number, thing: string): string {
  return `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;
}

function trafficLines({ requests, classes, activeRequests, latencyMs, ...cache }: TrafficSummary): string[] {
  const byClass = Object.entries(classes).filter(([, count]) => count > 0).map(([name, count]) => `${count} ${name}`);
  const latencies = Object.entries(latencyMs).flatMap(([name, ms]) => ms === null ? [] : `${name} ${ms.toFixed(1)} ms`);
  const hits = `${Math.round(100 * cache.cacheHits / cache.cacheLookups)}% of ${counted(cache.cacheLookups, "lookup")}`;
  return [
    `traffic: ${[counted(requests, "request"), ...byClass, `${activeRequests} active`].join(", ")}`,
    ...latencies.length > 0 ? [`latency: ${latencies.join(", ")}`] : [],
    ...cache.cacheLookups > 0 ? [`cache hits: ${hits}`] : [],
  ];
}

function clusterLine({ redis, isConnected, isCaughtUp, nodes, outbox }: ClusterStatus): string {
  const state = !isConnected ? "cut off from" : isCaughtUp ? "in step with" : "catching up with";
  return `cluster: ${state} ${redis}, ${counted(nodes, "node")}, ${counted(outbox, "invalidation")} to send`;
}

function summaryLines(status: Status): string[] {
  const { version, time, startedAt, loadedAt, workers, config, traffic, cluster } = status;
  const state = status.isReady ? "ready" : `not ready (${status.reasonsNotReady.join(", ")})`;
  return [
    `bext ${version} is ${state}: up ${since(startedAt, time)}, ${counted(workers, "worker")}`,
    `configuration: ${config.file}, loaded ${since(loadedAt, time)} ago`,
    ...config.lastReloadFailed ? ["the last reload failed; the error log says why"] : [],
    ...cluster ? [clusterLine(cluster)] : [],
    ...traffic ? trafficLines(traffic) : [],
  ];
}

function siteRow({ id, domains, listens, kind, php, certificate, client }: SiteEntry): string[] {
  const name = (domains[0] ?? `(${listens[0]})`) + (domains.length > 1 ? ` +${domains.length - 1}` : "");
  const days = certificate?.daysLeft === undefined ? "" : `, ${counted(certificate.daysLeft, "day")}`;
  return [id, name, kind, php?.version ?? "-", certificate ? certificate.status + days : "-", client ?? "-"];
}

function stateOf({ isDown, isDraining, isResting, health, circuit, isBackup }: MemberReport): string {
  const states = [isDown ? "down" : health, isDraining && "draining", circuit !== "closed" && `circuit ${circuit}`];
  return [...states, isResting && "resting after failures", isBackup && "backup"].filter(Boolean).join(", ");
}

function table(heads: string[], rows: unknown[][]): string {
  return rows.length === 0 ? "" : formatTable([heads, ...rows.map((row) => row.map((cell) => printable(`${cell}`)))]);
}

export function statusAsText(status: Status): string {
  const { sites, upstreams, caches, certificates, config } = status;
  const backends = upstreams.flatMap(({ name, strategy, backends }) =>
    backends.length === 0
      ? [[name, strategy, "(none)", "-", "-"]]
      : backends.map((backend) => [name, strategy, backend.address, stateOf(backend), backend.connections])
  );
  const stores = caches.map(({ name, pages, bytes }) => [name, pages, `${(bytes / 2 ** 20).toFixed(1)} MB`]);
  const troubles = certificates.filter(({ status, problem }) => status !== "ok" || problem)
    .map(({ names, status, problem }) => `the certificate of ${names[0]} is ${status}${problem ? `: ${problem}` : ""}`);
  return [
    summaryLines(status).map(printable).join("\n"),
    table(["ID", "SITE", "KIND", "PHP", "CERTIFICATE", "CLIENT"], sites.map(siteRow)),
    table(["UPSTREAM", "STRATEGY", "BACKEND", "STATE", "CONNECTIONS"], backends),
    table(["CACHE", "PAGES", "SIZE"], stores),
    [...troubles, ...config.warnings].map((warning) => printable(`warning: ${warning}`)).join("\n"),
  ].filter(Boolean).join("\n\n");
}
