/**
 * A site is the reach of an invalidation: the server blocks of one name, with the zones that they use and the apps
 * that they mount.
 */
import { EVERYTHING } from "../../cache/invalidations.ts";
import type { Store } from "../../cache/store.ts";
import { addressOf, cacheTagOf, pathTagOf, urlTagOf } from "../../cache/tags.ts";
import { text } from "../../config/values.ts";
import { listensOf, namesOf, servers } from "../../pipeline/core/servers.ts";
import type { Load } from "../../pipeline/load.ts";
import { defineModule, one } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { checkZoneReferences } from "./zone.ts";

/** What people write for a server block that has no name. */
const PLACEHOLDERS = new Set(["", "_"]);

export const site = defineModule({
  name: "site",
  directives: { bext_site: { contexts: ["server"], args: one(text) } },
  arrival: (_, { load }) => void load.shared(checkZoneReferences),
});

/** A zone or an app. */
export interface Cache {
  withStore<T>(work: (store: Store) => Promise<T>): Promise<T | undefined>;
}

export type SitePurge =
  | { tags: readonly string[] }
  /** The cache's own tags, for the zones alone. */
  | { zoneTags: readonly string[] }
  | { path: string }
  | { url: string }
  | { urlPrefix: string }
  | { all: true };

export class Site {
  readonly zones = new Set<Cache>();
  readonly apps = new Set<Cache>();
  /** In a cluster: tells the other nodes of a purge. */
  announce: ((what: SitePurge) => Promise<void>) | undefined;

  /** No other site has its `name`, which does not depend on the order of the blocks. */
  constructor(readonly name: string, readonly names: readonly string[], readonly isNameless = false) {}

  get hasCaches(): boolean {
    return this.zones.size + this.apps.size > 0;
  }

  /** The tags as a zone knows them, where other sites have pages too. */
  scoped(tags: readonly string[]): string[] {
    return tags.map((tag) => `site ${this.name}\n${tag}`);
  }
}

function givenNamesOf(server: Scope): string[] {
  const { bext_site } = server.settings(site);
  if (bext_site !== undefined) return [bext_site];
  return namesOf(server).map(({ text }) => text).filter((name) => !PLACEHOLDERS.has(name));
}

/** A block without a name goes by its addresses, where ports 80 and 443 count as one. */
function siteNamesOf(server: Scope): string[] {
  const names = givenNamesOf(server);
  if (names.length > 0) return names;
  return listensOf(server).map(({ hostname, port }) => `${hostname}:${port === 443 ? 80 : port}`);
}

/**
 * Blocks that agree in either of these are one site. Any shared name would not do: one block that redirects all of a
 * machine's domains to https would join them all.
 */
function marksOf(server: Scope): [firstName: string, allNames: string] {
  const names = siteNamesOf(server).map((name) => name.replace(/^(www)?\./, ""));
  return [names[0], [...new Set(names)].sort().join(" ")];
}

function sitesByServer(load: Load): Map<Scope, Site> {
  const blocks = load.main.settings(servers).http?.settings(servers).servers ?? [];
  const marked = blocks.flatMap((server) => marksOf(server).map((mark) => ({ mark, server })));
  const byMark = Map.groupBy(marked, ({ mark }) => mark);
  const sites = new Map<Scope, Site>();
  for (const first of blocks) {
    if (sites.has(first)) continue;
    const members = new Set([first]);
    for (const member of members) {
      for (const mark of marksOf(member)) {
        byMark.get(mark)?.forEach(({ server }) => members.add(server));
        byMark.delete(mark);
      }
    }
    const [name] = [...members].map((member) => marksOf(member)[0]).sort();
    const found = new Site(name, [...new Set([...members].flatMap(siteNamesOf))], givenNamesOf(first).length === 0);
    for (const member of members) sites.set(member, found);
  }
  return sites;
}

/** Like `siteOf`, only for use once the whole configuration is read. */
export function sitesOf(load: Load): Site[] {
  return [...new Set(load.shared(sitesByServer).values())];
}

/** `scope` is a server block or lies within one. */
export function siteOf(scope: Scope): Site {
  const found = scope.load.shared(sitesByServer).get(scope);
  if (found) return found;
  if (!scope.parent) throw new Error("this block belongs to no server");
  return siteOf(scope.parent);
}

/** Starts all the work before it waits for any, so that one cache's failure does not hold up the others. */
async function inEach(
  sites: readonly Site[],
  kind: "zones" | "apps",
  work: (store: Store, users: Site[]) => Promise<unknown>,
): Promise<void> {
  const uses = sites.flatMap((user) => [...user[kind]].map((cache) => ({ cache, user })));
  await Promise.all(
    Map.groupBy(uses, ({ cache }) => cache).entries()
      .map(([cache, its]) => cache.withStore((store) => work(store, its.map(({ user }) => user)))),
  );
}

/** Takes the cache's own tags. */
function invalidateZones(sites: readonly Site[], tags: readonly string[]): Promise<void> {
  return inEach(sites, "zones", (store, users) => store.invalidate(users.flatMap((user) => user.scoped(tags))));
}

function invalidateApps(sites: readonly Site[], tags: readonly string[]): Promise<void> {
  return inEach(sites, "apps", (store) => store.invalidate(tags));
}

/** Clears pages in the sites' zones and apps. It takes effect at once, and resolves when it is on disk. */
export async function purgeSites(sites: readonly Site[], what: SitePurge): Promise<void> {
  await Promise.all([purgeSitesHere(sites, what), ...sites.map((each) => each.announce?.(what))]);
}

/** Without telling other nodes. */
export async function purgeSitesHere(sites: readonly Site[], what: SitePurge): Promise<void> {
  if ("zoneTags" in what) {
    await invalidateZones(sites, what.zoneTags);
  } else if ("urlPrefix" in what) {
    const { urlPrefix } = what;
    await Promise.all([
      inEach(sites, "zones", (store, users) => store.purge(users.map(({ name }) => addressOf(name, urlPrefix)))),
      inEach(sites, "apps", (store) => store.purge([addressOf("", urlPrefix)])),
    ]);
  } else if ("url" in what) {
    const tags = [urlTagOf(addressOf("", what.url))];
    await Promise.all([invalidateZones(sites, tags), invalidateApps(sites, [pathTagOf(what.url)])]);
  } else {
    const tags = "tags" in what ? what.tags.map(cacheTagOf) : "path" in what ? [pathTagOf(what.path)] : [EVERYTHING];
    await Promise.all([invalidateZones(sites, tags), invalidateApps(sites, tags)]);
  }
}
