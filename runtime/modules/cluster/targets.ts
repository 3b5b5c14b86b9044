/** Names sites, zones and apps so that other nodes know them, whatever their folders and addresses are there. */
import type { ClusterNode } from "../../cluster/node.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { purgeSitesHere, type Site, siteOf, type SitePurge, sitesOf } from "../cache/site.ts";
import { type ZonePurge, zonesOf } from "../cache/zone.ts";

/** Where each app is mounted, by its folder. */
function placesOfApps(): Map<string, Set<Scope>> {
  return new Map();
}

/** A site without a name is "_" if no other such site has a cache, and otherwise goes by its port if that is enough. */
function namesOfSites(load: Load): Map<Site, string> {
  const sites = sitesOf(load);
  const nameless = sites.filter((site) => site.isNameless && site.hasCaches);
  const portOf = ({ name }: Site): string => name.slice(name.lastIndexOf(":"));
  const nameOf = (site: Site): string => {
    if (!nameless.includes(site)) return site.name;
    if (nameless.length === 1) return "_";
    return nameless.some((other) => other !== site && portOf(other) === portOf(site)) ? site.name : portOf(site);
  };
  return new Map(sites.map((site) => [site, nameOf(site)]));
}

/** A route's `rules=` is no part of its place: it is a number that changes with the policies of other routes. */
function locationOf({ directive, parent }: Scope): string[] {
  if (!parent || parent.context === "http") return [];
  return [...locationOf(parent), ...directive.args.filter((arg) => !arg.startsWith("rules="))];
}

/** An app goes by its sites and locations. Apps with the same place in two blocks of a site are numbered. */
function namesOfApps(load: Load): Map<string, string[]> {
  const counts = new Map<string, number>();
  const numbered = (name: string): string => {
    const count = (counts.get(name) ?? 0) + 1;
    counts.set(name, count);
    return count === 1 ? name : `${name} #${count}`;
  };
  const nameOf = (scope: Scope): string =>
    [load.shared(namesOfSites).get(siteOf(scope)), ...locationOf(scope)].join(" ");
  return new Map(
    load.shared(placesOfApps).entries()
      .map(([dir, scopes]) => [dir, [...new Set([...scopes].map(nameOf))].map(numbered).sort()]),
  );
}

export function notePlaceOfApp(dir: string, scope: Scope): void {
  const places = scope.load.shared(placesOfApps);
  places.set(dir, (places.get(dir) ?? new Set<Scope>()).add(scope));
}

/** Only once all servers are built. */
export function namesOfApp(dir: string, load: Load): string[] {
  return load.shared(namesOfApps).get(dir) ?? [];
}

export function addSitesAndZones(node: ClusterNode, load: Load): void {
  for (const site of sitesOf(load)) {
    site.announce = node.addTarget<SitePurge>({
      kind: "site",
      names: () => [load.shared(namesOfSites).get(site) ?? site.name],
      purge: (what) => purgeSitesHere([site], what),
    });
  }
  for (const zone of load.shared(zonesOf).values()) {
    const { name, path } = zone;
    const purge = (what: ZonePurge): Promise<boolean> => zone.purgeHere(what);
    zone.joinCluster(node.addTarget({ kind: "zone", names: () => [name], path, purge }), node.addTrust(path));
  }
}
