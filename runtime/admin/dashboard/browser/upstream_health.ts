/** Judges upstreams and their backends. */
import { percentile } from "../../../metrics/latency.ts";
import type { UpstreamTraffic } from "../../../metrics/snapshot.ts";
import type { MemberReport } from "../../../upstream/membership.ts";
import type { UpstreamEntry } from "../../api/upstreams.ts";
import type { Live } from "./monitor.ts";
import type { Verdict } from "./widgets.ts";

export interface JudgedBackend extends MemberReport {
  verdict: Verdict;
}

/** An `upstream` block, or an address that a `*_pass` names. */
export interface Judged {
  name: string;
  /** What people know it by. */
  title: string;
  verdict: Verdict;
  traffic: UpstreamTraffic | undefined;
}

export interface JudgedGroup extends Judged, UpstreamEntry {
  backends: JudgedBackend[];
  serving: number;
}

/** As a TOML site's `proxy` gets. */
const GENERATED_NAME = /^bext_\w+_[0-9a-f]{10}$/;
const SILENT: Verdict = { tone: "bad", text: "Not answering" };

function unanswered({ outcomes: { error, timeout, invalid_header, no_live_servers } }: UpstreamTraffic): number {
  return error + timeout + invalid_header + no_live_servers;
}

export function failureShare(traffic: UpstreamTraffic | undefined): number | undefined {
  return traffic?.attempts ? (unanswered(traffic) + traffic.outcomes["5xx"]) / traffic.attempts : undefined;
}

export function firstByteP95(traffic: UpstreamTraffic | undefined): number | undefined {
  return percentile(traffic?.latency.counts ?? [], 0.95);
}

/**
 * The names of those whose latest tries all went unanswered. A lone server, such as most PHP pools, never rests after
 * failures, so without a health check nothing else shows that it is gone.
 */
export function silentUpstreams(now: readonly UpstreamTraffic[], before: Live | undefined): Set<string> {
  const earlier = new Map(before?.totals?.upstreams.map((each) => [each.name, each]));
  const isSilent = (traffic: UpstreamTraffic): boolean => {
    const was = earlier.get(traffic.name);
    if (!was || was.attempts > traffic.attempts) {
      return traffic.attempts > 0 && unanswered(traffic) === traffic.attempts;
    }
    const tries = traffic.attempts - was.attempts;
    return tries > 0 ? unanswered(traffic) - unanswered(was) === tries : before?.silent.has(traffic.name) === true;
  };
  return new Set(now.filter(isSilent).map(({ name }) => name));
}

/** Only the metrics tell whether it rests after `max_fails`. */
function judgeBackend(backend: MemberReport, isSilent: boolean, isUp = true): Verdict {
  if (backend.isDown) return { tone: "idle", text: "Marked down" };
  if (backend.isDraining) return { tone: "idle", text: backend.connections > 0 ? "Draining" : "Drained" };
  if (backend.health === "unhealthy") return { tone: "bad", text: "Fails its health check" };
  if (backend.circuit === "open") return { tone: "bad", text: "Circuit open" };
  if (backend.circuit === "half-open") return { tone: "warning", text: "Circuit half open" };
  if (!isUp) return { tone: "bad", text: "Resting after failures" };
  if (backend.health === "healthy") return { tone: "good", text: "Healthy" };
  return isSilent ? SILENT : { tone: "good", text: "In service" };
}

export function judgeGroups({ status, totals, silent }: Live): JudgedGroup[] {
  const trafficByName = new Map(totals?.upstreams.map((each) => [each.name, each]));
  return status.upstreams.map((group) => {
    const traffic = trafficByName.get(group.name);
    const isUp = new Map(traffic?.backends.map((backend) => [backend.address, backend.isUp]));
    // Among several, the tries do not say which one failed.
    const isSilent = group.backends.length === 1 && silent.has(group.name);
    const backends = group.backends.map((each) => ({
      ...each,
      verdict: judgeBackend(each, isSilent, isUp.get(each.address)),
    }));
    const tones = backends.map(({ verdict }) => verdict.tone);
    const serving = tones.filter((tone) => tone === "good").length;
    const tone = serving === 0 ? "bad" : tones.includes("bad") || tones.includes("warning") ? "warning" : "good";
    const verdict: Verdict = { tone, text: `${serving} of ${tones.length} serving` };
    const title = (GENERATED_NAME.test(group.name) && backends[0]?.address) || group.name;
    return { ...group, title, backends, serving, traffic, verdict };
  });
}

/** The busiest first. They have no backends to look at, so only their traffic speaks. */
export function judgeAddresses({ status, totals, silent }: Live): Judged[] {
  const groups = new Set(status.upstreams.map(({ name }) => name));
  const direct = totals?.upstreams.filter(({ name }) => !groups.has(name)) ?? [];
  return direct.toSorted((a, b) => b.attempts - a.attempts).map((traffic) => {
    const { name, attempts } = traffic;
    const well: Verdict = attempts > 0 ? { tone: "good", text: "Answering" } : { tone: "idle", text: "Not tried yet" };
    return { name, title: name, traffic, verdict: silent.has(name) ? SILENT : well };
  });
}

export function judgeAll(live: Live): Judged[] {
  return [...judgeGroups(live), ...judgeAddresses(live)];
}
