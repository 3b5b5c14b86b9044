/** Gathers whatever needs someone's attention. */
import { plural, some } from "./format.ts";
import type { Live } from "./monitor.ts";
import { judgeAll } from "./upstream_health.ts";
import { bySeverity, type Verdict } from "./widgets.ts";

export interface Alert extends Verdict {
  /** The view that has more. */
  href: string;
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
  const troubled = judgeAll(live).filter(({ verdict }) => verdict.tone === "bad" || verdict.tone === "warning");
  return [...Map.groupBy(troubled, ({ verdict }) => verdict.tone)].map(([tone, upstreams]) => {
    const what = tone === "bad" ? "No backend answers for" : "A backend is failing in";
    return { tone, text: `${what} ${some(upstreams.map(({ title }) => title))}`, href: "#upstreams" };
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
  return bySeverity(alerts, (alert) => alert);
}
