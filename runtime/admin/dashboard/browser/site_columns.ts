/** What a table can say about a site, be it this machine's or another's. */
import type { SiteEntry } from "../../inventory.ts";
import { type Child, h } from "./dom.ts";
import { date, NONE, plural, sentence, some } from "./format.ts";
import type { Column } from "./table.ts";
import { badge, code, muted, twoLines, type Verdict } from "./widgets.ts";

export interface SiteFacts extends Pick<SiteEntry, "id" | "domains" | "client"> {
  kind: string;
  php: Pick<NonNullable<SiteEntry["php"]>, "socket" | "version"> | null;
  certificate: Pick<NonNullable<SiteEntry["certificate"]>, "status" | "expires" | "daysLeft"> | null;
}

export function nameOf({ domains }: SiteFacts): string {
  return domains[0] ?? "(no name)";
}

export function certificateVerdict({ status, daysLeft = 0 }: NonNullable<SiteFacts["certificate"]>): Verdict {
  const left = daysLeft < 1 ? "Under a day" : plural(daysLeft, "day");
  if (status === "ok") return { tone: "good", text: left };
  if (status === "expiring") return { tone: "warning", text: `${left} left` };
  return { tone: "bad", text: sentence(status).slice(0, -1) };
}

function certificateCell({ certificate }: SiteFacts): Child {
  if (!certificate) return muted(NONE);
  return twoLines(badge(certificateVerdict(certificate)), certificate.expires && date(certificate.expires));
}

export const SITE_COLUMNS = {
  site: {
    title: "Site",
    cell: (site) => twoLines(h("strong.domain", {}, nameOf(site)), [code(site.id), " ", some(site.domains.slice(1))]),
    sortValue: ({ domains }) => domains[0],
  },
  client: { title: "Client", cell: ({ client }) => client ?? muted(NONE), sortValue: ({ client }) => client },
  kind: { title: "Kind", cell: ({ kind }) => h("span.chip", {}, kind), sortValue: ({ kind }) => kind },
  php: {
    title: "PHP",
    cell: ({ php }) => php ? twoLines(php.version ?? "Unknown version", code(php.socket)) : muted(NONE),
    sortValue: ({ php }) => php?.version,
  },
  certificate: {
    title: "Certificate",
    cell: certificateCell,
    // One that is missing or unreadable has no date, and is the most urgent.
    sortValue: ({ certificate }) => certificate && Date.parse(certificate.expires ?? "1970"),
  },
} satisfies Record<string, Column<SiteFacts>>;

/** What a search looks in. */
export function wordsOf({ id, domains, client, kind, php, certificate }: SiteFacts): string {
  return [id, ...domains, client, kind, php && `php ${php.version ?? ""} ${php.socket}`, certificate?.status].join(" ");
}
