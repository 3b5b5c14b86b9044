import type { Difference } from "../../admin/hub/compare.ts";
import type { FleetReport, ReportedSite } from "../../migrate/fleet/sync.ts";
import { someOf } from "../../migrate/list_text.ts";
import { formatTable, printable } from "../../common/table.ts";

function nameOf({ domains, listens }: ReportedSite): string {
  return someOf(domains, 2) || `(no name, ${listens[0] ?? "no address"})`;
}

function differenceLine({ field, hub, here }: Difference): string {
  return printable(`      ${field}: ${hub ?? "none"} -> ${here ?? "none"}`);
}

function siteLines(sites: readonly ReportedSite[]): string[] {
  if (sites.length === 0) return [];
  const rows = sites.map((site) =>
    [site.id, site.action ?? site.state, site.kind, site.php?.version ?? "-", site.client ?? "-", nameOf(site)]
      .map(printable)
  );
  const [head, ...lines] = formatTable([["ID", "STATE", "KIND", "PHP", "CLIENT", "DOMAINS"], ...rows]).split("\n");
  return [head, ...lines.flatMap((line, index) => [line, ...sites[index].differences.map(differenceLine)]), ""];
}

function describe({ hub, machine, sites, incomplete }: FleetReport, advice: (string | false)[]): string {
  const groups = Map.groupBy(sites, ({ action, state }) => action ?? state);
  const summary = [...groups].map(([word, { length }]) => `${length} ${word}`).join(", ") || "no sites";
  const doubts = incomplete.length === 0 ? [] : [
    "The configuration was read only in part, so no site counts as stale:",
    ...incomplete.map((cause) => printable(`  ${cause}`)),
  ];
  const heading = printable(`${machine?.name ?? "This machine"} at ${hub}: ${summary}.`);
  return [...siteLines(sites), heading, ...doubts, ...advice.filter(Boolean)].join("\n");
}

export function describeDiff(report: FleetReport): string {
  const { counts } = report;
  return describe(report, [
    counts.new + counts.drift > 0 && '"bext nginx sync-cloud" brings the hub up to date.',
    counts.stale > 0 && 'Stale sites are at the hub and no longer here; "bext nginx sync-cloud --prune" removes them.',
  ]);
}

export function describeSync(report: FleetReport): string {
  const keepsStale = report.sites.some(({ action }) => action === "marked stale");
  return describe(report, [keepsStale && "Stale sites stay at the hub, with their clients; --prune removes them."]);
}
