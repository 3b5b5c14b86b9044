import type { SiteEntry } from "../../../inventory.ts";
import type { SiteTotals } from "../../../api/traffic.ts";
import { type Child, h, type Tag } from "../dom.ts";
import { count, percent } from "../format.ts";
import type { Live } from "../monitor.ts";
import { nameOf, SITE_COLUMNS } from "../site_columns.ts";
import { SitesTable } from "../sites_table.ts";
import type { Column } from "../table.ts";
import type { Context, View } from "../view.ts";
import { empty, heading } from "../widgets.ts";

interface CountedSite extends SiteEntry {
  totals: SiteTotals | undefined;
}

export const NO_SITES: Tag = empty("No sites", "The configuration has no server blocks and no sites.");

export function countedSites({ status, totals }: Live): CountedSite[] {
  const byName = new Map(totals?.sites.map((site) => [site.name, site]));
  return status.sites.map((site) => ({ ...site, totals: byName.get(site.name) }));
}

function errorShare({ totals }: CountedSite): number | undefined {
  return totals?.requests ? totals.serverErrors / totals.requests : undefined;
}

/** The site's front page, unless all its names are patterns. */
function frontPageOf({ domains, listens }: SiteEntry): string | undefined {
  const host = domains.length === 0 ? "localhost" : domains.find((name) => !/^[~.]|[*$]/.test(name));
  const [, port, tls] = /:(\d+)( ssl)?$/.exec(listens.find((each) => each.endsWith(" ssl")) ?? listens[0]) ?? [];
  return host && port && URL.parse(`http${tls ? "s" : ""}://${host}:${port}/`)?.href;
}

function explainLink(site: SiteEntry): Child {
  const url = frontPageOf(site);
  const label = `Explain ${nameOf(site)}`;
  return url && h("a", { href: `#explain?${new URLSearchParams({ url })}`, "aria-label": label }, "Explain");
}

export const REQUESTS: Column<CountedSite> = {
  title: "Requests",
  kind: "number",
  cell: ({ totals }) => count(totals?.requests),
  sortValue: ({ totals }) => totals?.requests,
};

const COLUMNS: Column<CountedSite>[] = [
  ...Object.values(SITE_COLUMNS),
  REQUESTS,
  { title: "5xx", kind: "number", cell: (site) => percent(errorShare(site)), sortValue: errorShare },
  { title: "Actions", kind: "action", cell: explainLink },
];

export function sitesView({ redraw }: Context): View {
  const sites = new SitesTable({ columns: COLUMNS, redraw });
  return {
    title: "Sites",
    enter(query) {
      const search = query.get("search");
      if (search !== null) sites.search(search);
    },
    draw: (live) => [
      heading("Sites", "Requests and errors are counted since the server started."),
      live.status.sites.length > 0 ? sites.draw(countedSites(live)) : h("section.card", {}, NO_SITES),
    ],
  };
}
