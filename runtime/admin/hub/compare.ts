/** Compares a machine's sites with those that the hub has of it. */
import type { Changes, SiteFacts, StoredSite } from "./protocol.ts";

export interface Difference {
  field: string;
  hub: string | null;
  here: string | null;
}

export interface Comparison {
  state: "synced" | "new" | "drift" | "stale" | "unknown";
  /** The hub's, if the configuration does not have the site. */
  facts: SiteFacts;
  stored?: StoredSite;
  differences: Difference[];
}

const asSet = (list: readonly string[]): string | null => list.toSorted().join(" ") || null;

const FIELDS: Record<string, (site: SiteFacts) => string | null> = {
  "id": ({ id }) => id,
  "domains": ({ domains }) => asSet(domains),
  "listens": ({ listens }) => listens.toSorted().join(", ") || null,
  "kind": ({ kind }) => kind,
  "php.version": ({ php }) => php?.version ?? null,
  "php.socket": ({ php }) => php?.socket ?? null,
  "certificate.expires": ({ certificate }) => certificate && (certificate.expires ?? "unreadable"),
  "client": ({ client }) => client,
};

/** Two sites are the same one if it gives them a key in common. */
type Likeness = (site: SiteFacts) => string[];

const CERTAIN: Likeness[] = [
  ({ domains, id }) => [`${asSet(domains)}\n${id}`],
  ({ domains, listens }) => [`${asSet(domains)}\n${asSet(listens)}`],
];
const LIKELY: Likeness[] = [
  ({ domains }) => [asSet(domains) ?? ""],
  ({ domains }) => domains.slice(0, 1),
  ({ domains }) => domains,
];

function pairUp(
  sites: readonly SiteFacts[],
  stored: readonly StoredSite[],
  ways: Likeness[],
): Map<SiteFacts, StoredSite> {
  const pairs = new Map<SiteFacts, StoredSite>();
  const free = new Set(stored);
  for (const keysOf of ways) {
    const entries = [...free].flatMap((site) => keysOf(site.facts).map((key) => ({ key, site })));
    const byKey = Map.groupBy(entries, ({ key }) => key);
    for (const facts of sites.filter((each) => !pairs.has(each))) {
      const match = keysOf(facts).values().flatMap((key) => byKey.get(key) ?? []).find(({ site }) => free.has(site));
      if (!match) continue;
      pairs.set(facts, match.site);
      free.delete(match.site);
    }
  }
  return pairs;
}

/** A certificate that this run cannot read, from a dump or without root, has not thereby lost its date. */
function withKnownExpiry(facts: SiteFacts, stored: StoredSite | undefined): SiteFacts {
  const known = stored?.facts.certificate;
  return known && facts.certificate?.expires === null ? { ...facts, certificate: known } : facts;
}

function compareOne(found: SiteFacts, stored: StoredSite | undefined): Comparison {
  const facts = withKnownExpiry(found, stored);
  if (!stored || stored.staleSince) return { state: "new", facts, stored, differences: [] };
  const differences = Object.entries(FIELDS)
    .map(([field, valueOf]) => ({ field, hub: valueOf(stored.facts), here: valueOf(facts) }))
    .filter(({ hub, here }) => hub !== here);
  return { state: differences.length > 0 ? "drift" : "synced", facts, stored, differences };
}

/** Unless `sites` is complete, a site that it lacks may still exist: that is "unknown", and none takes its place. */
export function compareSites(
  sites: readonly SiteFacts[],
  stored: readonly StoredSite[],
  isComplete: boolean,
): Comparison[] {
  const pairs = pairUp(sites, stored, isComplete ? [...CERTAIN, ...LIKELY] : CERTAIN);
  const paired = new Set(pairs.values());
  const absent = stored.filter((site) => !paired.has(site)).map((site): Comparison => (
    { state: isComplete ? "stale" : "unknown", facts: site.facts, stored: site, differences: [] }
  ));
  return [...sites.map((facts) => compareOne(facts, pairs.get(facts))), ...absent];
}

export function isConfigured({ state }: Comparison): boolean {
  return state !== "stale" && state !== "unknown";
}

/** What brings the hub up to date. Stale sites are marked, or with `prune` removed. */
export function changesFor(comparisons: readonly Comparison[], revision: number, prune = false): Changes {
  const stale = comparisons.flatMap(({ state, stored }) => state === "stale" && stored ? stored.number : []);
  return {
    revision,
    sites: comparisons.filter(isConfigured).map(({ facts, stored }) => ({ replaces: stored?.number ?? null, facts })),
    stale: prune ? [] : stale,
    remove: prune ? stale : [],
  };
}
