/** A snapshot under the names that Prometheus knows it by. */
import type { ClusterStatus } from "../cluster/types.ts";
import { CIRCUITS } from "../upstream/breaker.ts";
import type { ProcessFacts, Snapshot, UpstreamTraffic } from "./snapshot.ts";
import { Exposition } from "./text_format.ts";

async function writeSites(out: Exposition, sites: Snapshot["sites"]): Promise<void> {
  out.describe("bext_requests_total", "counter", "Finished requests of clients.");
  // A series that is there from the start lets Prometheus see its first rise.
  await out.each(sites, ({ name: site, statuses }) => {
    for (const [status, count] of Object.entries({ 200: 0, ...statuses })) out.sample(count, { site, status });
  });
  out.describe("bext_request_duration_seconds", "histogram", "From a request's first byte to its answer's last.");
  await out.each(sites, ({ name: site, latencyByClass }) => {
    for (const [name, latency] of Object.entries(latencyByClass)) out.histogram(latency, { site, class: name });
  });
  out.describe("bext_received_bytes_total", "counter", "Bytes of requests, heads included.");
  await out.each(sites, ({ name: site, bytesIn }) => out.sample(bytesIn, { site }));
  out.describe("bext_sent_bytes_total", "counter", "Bytes of answers, heads included.");
  await out.each(sites, ({ name: site, bytesOut }) => out.sample(bytesOut, { site }));
  out.describe("bext_cache_requests_total", "counter", "What a cache did for a request.");
  await out.each(sites, ({ name: site, cache: caches }) => {
    for (const [cache, results] of Object.entries(caches)) out.breakdown(results, { site, cache }, "result");
  });
  out.describe("bext_rejected_requests_total", "counter", "Requests that bext itself turned away.");
  await out.each(sites, ({ name: site, rejected }) => out.breakdown(rejected, { site }, "reason"));
}

async function writeUpstreams(out: Exposition, upstreams: readonly UpstreamTraffic[]): Promise<void> {
  const used = upstreams.filter(({ attempts }) => attempts > 0);
  out.describe("bext_upstream_requests_total", "counter", "Tries at upstream servers, by status class or fault.");
  await out.each(used, ({ name: upstream, outcomes }) => out.breakdown(outcomes, { upstream }, "outcome"));
  out.describe("bext_upstream_duration_seconds", "histogram", "From the start of a try to the head of its answer.");
  await out.each(used, ({ name: upstream, latency }) => out.histogram(latency, { upstream }));
  const queued = upstreams.filter(({ poolWaits }) => poolWaits > 0);
  out.describe("bext_fastcgi_pool_waits_total", "counter", "Requests that queued for a FastCGI connection.");
  for (const { name: upstream, poolWaits } of queued) out.sample(poolWaits, { upstream });
  out.describe("bext_fastcgi_pool_wait_seconds_total", "counter", "Time spent queuing for a FastCGI connection.");
  for (const { name: upstream, poolWaitMs } of queued) out.sample(poolWaitMs / 1000, { upstream });
}

async function writeBackends(out: Exposition, upstreams: readonly UpstreamTraffic[]): Promise<void> {
  const all = upstreams.flatMap(({ name: upstream, backends }) =>
    backends.map((backend) => ({ ...backend, labels: { upstream, backend: backend.address } }))
  );
  out.describe(
    "bext_backend_up",
    "gauge",
    "0 if it is down, unhealthy, resting after failures or its circuit is open.",
  );
  await out.each(all, ({ isUp, labels }) => out.sample(isUp, labels));
  out.describe("bext_backend_draining", "gauge", "1 if it gets no new requests because it is being drained.");
  await out.each(all, ({ isDraining, labels }) => out.sample(isDraining, labels));
  out.describe("bext_backend_active_requests", "gauge", "Requests that it has in hand.");
  await out.each(all, ({ connections, labels }) => out.sample(connections, labels));
  out.describe("bext_backend_circuit", "gauge", "1 for the state that its circuit breaker is in.");
  await out.each(all, ({ circuit, labels }) => {
    for (const state of CIRCUITS) out.sample(circuit === state, { ...labels, state });
  });
}

function writeCluster(out: Exposition, status: ClusterStatus): void {
  out.describe("bext_cluster_connected", "gauge", "1 if the latest attempt to reach Redis succeeded.").sample(
    status.isConnected,
  );
  out.describe("bext_cluster_caught_up", "gauge", "1 if this node trusts its caches.").sample(status.isCaughtUp);
  out.describe("bext_cluster_nodes", "gauge", "Nodes at the latest contact, this one included.").sample(status.nodes);
  out.describe("bext_cluster_unsent_invalidations", "gauge", "Those that Redis has yet to get.").sample(status.outbox);
  out.describe("bext_cluster_invalidations_total", "counter", "Invalidations exchanged with other nodes.")
    .sample(status.sent, { direction: "sent" }).sample(status.received, { direction: "received" });
  out.describe("bext_cluster_resets_total", "counter", "Times that the caches were dropped after a gap.").sample(
    status.resets,
  );
  out.describe("bext_cluster_limit_fallbacks_total", "counter", "Requests that a shared limit judged without Redis.")
    .sample(status.limitFallbacks);
}

function writeProcess(out: Exposition, facts: ProcessFacts): void {
  out.describe("bext_build_info", "gauge", "Always 1; the labels give the versions.")
    .sample(1, { version: facts.version, deno: Deno.version.deno });
  out.describe("bext_workers", "gauge", "Worker threads that the configuration has.").sample(facts.workers);
  out.describe("bext_worker_restarts_total", "counter", "Workers that died and were replaced.")
    .sample(facts.workerRestarts);
  out.describe("bext_reloads_total", "counter", "Reloads of the configuration.")
    .sample(facts.reloads, { result: "success" }).sample(facts.failedReloads, { result: "failure" });
  out.describe("bext_last_reload_successful", "gauge", "0 while an older configuration serves because a reload failed.")
    .sample(!facts.lastReloadFailed);
  out.describe("process_start_time_seconds", "gauge", "When the serving process started, since 1970.")
    .sample(facts.startedAt / 1000);
  out.describe("process_resident_memory_bytes", "gauge", "Resident memory of the serving process.")
    .sample(facts.memoryBytes);
  out.describe("process_cpu_seconds_total", "counter", "User and system time of the serving process.")
    .sample(facts.cpuSeconds);
}

export async function expositionOf(snapshot: Snapshot): Promise<Uint8Array> {
  const out = new Exposition();
  out.describe("bext_active_requests", "gauge", "Requests being answered, open WebSockets included.")
    .sample(snapshot.activeRequests);
  await writeSites(out, snapshot.sites);
  await writeUpstreams(out, snapshot.upstreams);
  await writeBackends(out, snapshot.upstreams);
  out.describe("bext_certificate_expiry_timestamp_seconds", "gauge", "When it expires, since 1970; 0 until issued.");
  for (const { expiresAt, ...labels } of snapshot.certificates) out.sample(expiresAt / 1000, labels);
  if (snapshot.cluster) writeCluster(out, snapshot.cluster);
  writeProcess(out, snapshot.process);
  return out.toBytes();
}
