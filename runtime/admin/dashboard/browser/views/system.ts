import type { ClusterStatus } from "../../../../cluster/types.ts";
import type { ScheduleEntry } from "../../../api/schedules.ts";
import { type Child, h, type Tag } from "../dom.ts";
import { bytes, count, dateAndTime, duration, plural } from "../format.ts";
import type { Live } from "../monitor.ts";
import { type Column, table } from "../table.ts";
import type { Context, View } from "../view.ts";
import { badge, card, code, facts, heading, muted, twoLines, type Verdict } from "../widgets.ts";

const MOST_WARNINGS = 100;

function serverCard({ status, totals, time }: Live): Tag {
  const readiness: Verdict = status.isReady
    ? { tone: "good", text: "Ready" }
    : { tone: "bad", text: `Not ready: ${status.reasonsNotReady.join(", ")}` };
  return card(
    "Server",
    badge(readiness),
    facts([
      ["Version", status.version],
      ["Running for", duration(time - Date.parse(status.startedAt))],
      ["Workers", count(status.workers)],
      ["Workers replaced", count(totals?.process.workerRestarts)],
      ["Memory", bytes(totals?.process.memoryBytes)],
    ]),
  );
}

function configurationCard({ status: { config, loadedAt }, totals }: Live): Tag {
  const { file, warnings, lastReloadFailed } = config;
  const items = warnings.slice(0, MOST_WARNINGS).map((text) => h("li", {}, badge({ tone: "warning", text })));
  return card(
    "Configuration",
    lastReloadFailed
      ? badge({ tone: "bad", text: "The last reload failed; the error log says why" })
      : muted(plural(warnings.length, "warning")),
    facts([["File", code(file)], ["Loaded", dateAndTime(loadedAt)], ["Reloads", count(totals?.process.reloads)]]),
    items.length > 0 && h("ul.list", { "aria-label": "Warnings" }, items),
  );
}

function clusterVerdict({ isConnected, isCaughtUp }: ClusterStatus): Verdict {
  if (!isConnected) return { tone: "bad", text: "Cut off from Redis" };
  return isCaughtUp ? { tone: "good", text: "Connected" } : { tone: "warning", text: "Catching up" };
}

function clusterCard(cluster: ClusterStatus): Tag {
  const { redis, nodes, secondsSinceContact: seconds, sent, received, outbox, resets } = cluster;
  return card(
    "Cluster",
    badge(clusterVerdict(cluster)),
    facts([
      ["Redis", code(redis)],
      ["Nodes", count(nodes)],
      ["Last contact", seconds === null ? "Never" : `${duration(seconds * 1000)} ago`],
      ["Invalidations", `${count(sent)} sent, ${count(received)} received, ${count(outbox)} waiting`],
      ["Cache resets", count(resets)],
    ]),
  );
}

function schedulesCard(schedules: ScheduleEntry[], now: number): Child {
  const columns: Column<ScheduleEntry>[] = [
    { title: "Task", cell: ({ name, app }) => twoLines(h("strong", {}, name), app) },
    { title: "Runs", cell: ({ task }) => code(task) },
    { title: "Schedule", cell: ({ cron, timezone }) => twoLines(code(cron), timezone) },
    {
      title: "Next run",
      cell: ({ nextRun }) => twoLines(`in ${duration(Date.parse(nextRun) - now)}`, dateAndTime(nextRun)),
    },
  ];
  const label = "Scheduled tasks";
  return schedules.length > 0 &&
    card(label, null, table(schedules, { label, columns, keyOf: ({ app, name }) => `${app} ${name}` }));
}

export function systemView({ api }: Context): View {
  let schedules: ScheduleEntry[] = [];
  return {
    title: "System",
    async load() {
      ({ schedules } = await api.get<{ schedules: ScheduleEntry[] }>("schedules"));
    },
    draw: (live) => [
      heading("System", `Signed in as ${live.status.caller.name}.`),
      serverCard(live),
      live.status.cluster && clusterCard(live.status.cluster),
      schedulesCard(schedules, live.time),
      configurationCard(live),
    ],
  };
}
