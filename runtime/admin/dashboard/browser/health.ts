/** Judges backends, and gathers whatever needs someone's attention. */
import type { UpstreamTraffic } from "../../../metrics/snapshot.ts";
import type { MemberReport } from "../../../upstream/membership.ts";
import type { UpstreamEntry } from "../../api/upstreams.ts";
import { plural, some } from "./format.ts";
import type { Live } from "./monitor.ts";
import type { Verdict } from "./widgets.ts";

export interface JudgedBackend extends MemberReport {
  verdict: Verdict;
}

export interface JudgedUpstream extends UpstreamEntry {
  backends: JudgedBackend[];
  serving: number;
  verdict: Verdict;
  traffic: UpstreamTraffic | undefined;
}

export interface Alert extends Verdict {
  /** The view that has more. */
  href: string;
}

/** Only the metrics tell whether it rests after `max_fails`. */
function judgeBackend(backend: MemberReport, isUp = true): Verdict {
  if (backend.isDown) return { tone: "idle", text: "Marked down" };
  if (backend.isDraining) return { tone: "idle", text: backend.connections > 0 ? "Draining" : "Drained" };
  if (backend.health === "unhealthy") return { tone: "bad", text: "Fails its health check" };
  if (backend.circuit === "open") return { tone: "bad", text: "Circuit open" };
  if (backend.circuit === "half-open") return { tone: "warning", text: "Circuit half open" };
  if (!isUp) return { tone: "bad", text: "Resting after failures" };
  return { tone: "good", text: backend.health === "healthy" ? "Healthy" : "In service" };
}

export function judgeUpstreams({ status, totals }: Live): JudgedUpstream[] {
  const trafficByName = new Map(totals?.upstreams.map((each) => [each.name, each]));
  return status.upstreams.map((upstream) => {
    const traffic = trafficByName.get(upstream.name);
    const isUp = new Map(traffic?.backends.map((backend) => [backend.address, backend.isUp]));
    const backends = upstream.backends.map((each) => ({
      ...each,
      verdict: judgeBackend(each, isUp.get(each.address)),
    }));
    const tones = backends.map(({ verdict }) => verdict.tone);
    const serving = tones.filter((tone) => tone === "good").length;
    const tone = serving === 0 ? "bad" : tones.includes("bad") || tones.includes("warning") ? "warning" : "good";
    return {
      ...upstream,
      backends,
      serving,
      traffic,
      verdict: { tone, text: `${serving} of ${tones.length} serving` },
    };
  });
}

function certificateAlerts({ status }: Live): Alert[] {
  const troubled = status.certificates.filter((certificate) => certificate.status !== "ok");
  return [...Map.groupBy(troubled, (certificate) => certificate.status)].map(([state, certificates]) => {
    const names = some(certificates.map(({ names, path }) => names[0] ?? path));
    const days = Math.min(...certificates.map(({ daysLeft = 0 }) => daysLeft));
    const soonest = days < 1 ? "within a day" : `in ${plural(days, "day")}`;
    const text = certificates.length === 1
      ? `The certificate for ${names} ${state === "expiring" ? `expires ${soonest}` : `is ${state}`}`
      : `The certificates for ${names} ${state === "expiring" ? `expire soon, the first ${soonest}` : `are ${state}`}`;
    return { tone: state === "expiring" ? "warning" : "bad", text, href: `#sites?search=${encodeURIComponent(state)}` };
  });
}

function upstreamAlerts(live: Live): Alert[] {
  const troubled = judgeUpstreams(live).filter(({ verdict }) => verdict.tone !== "good");
  return [...Map.groupBy(troubled, ({ verdict }) => verdict.tone)].map(([tone, upstreams]) => {
    const what = tone === "bad" ? "No backend is serving" : "A backend is failing";
    return { tone, text: `${what} in ${some(upstreams.map(({ name }) => name))}`, href: "#upstreams" };
  });
}

function serverAlerts({ status: { isReady, reasonsNotReady, config, cluster } }: Live): Alert[] {
  const verdicts: (Verdict | false | null)[] = [
    !isReady && { tone: "bad", text: `The server is not ready: ${reasonsNotReady.join(", ")}` },
    config.lastReloadFailed && { tone: "bad", text: "The last reload failed, so an older configuration is serving" },
    cluster && !cluster.isConnected && { tone: "bad", text: "This node is cut off from the cluster's Redis" },
  ];
  return verdicts.flatMap((verdict) => verdict ? { ...verdict, href: "#system" } : []);
}

/** The gravest first, and one for each kind of trouble however many sites have it. */
export function alertsOf(live: Live): Alert[] {
  const alerts = [...serverAlerts(live), ...upstreamAlerts(live), ...certificateAlerts(live)];
  return alerts.toSorted((a, b) => Number(b.tone === "bad") - Number(a.tone === "bad"));
}
