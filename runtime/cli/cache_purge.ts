/** `bext cache purge` writes to the caches' files, which running servers follow. */
import { lstatSync } from "node:fs";
import { resolve } from "node:path";
import { untilServersFollow } from "../cache/stored.ts";
import type { Member } from "../cluster/member.ts";
import { messageOf, systemCause, UserError } from "../common/errors.ts";
import { didYouMean } from "../common/suggest.ts";
import type { ConfigTree } from "../config/tree.ts";
import { hasName, purgesOf, sitesFor } from "../modules/cache/purge_choice.ts";
import { purgeSites, type Site, type SitePurge, sitesOf } from "../modules/cache/site.ts";
import { zonesOf } from "../modules/cache/zone.ts";
import { clusterOf } from "../modules/cluster/mod.ts";
import { servers } from "../pipeline/core/servers.ts";
import type { Load } from "../pipeline/load.ts";
import { buildServer } from "../pipeline/phases.ts";
import { type Account, become, servingAccount } from "../process/account.ts";
import { compileDryRun, readDryRun } from "../process/dry_run.ts";
import { readNamedFile } from "../process/run_files.ts";

export interface PurgeFlags {
  tag?: string[];
  url?: string[];
  prefix?: string[];
  all?: boolean;
  site?: string[];
  nginxPrefix?: string;
}

function purgesIn({ tag: tags, url: urls, prefix: prefixes, all }: PurgeFlags): SitePurge[] {
  const purges = purgesOf({ tags, urls, prefixes });
  if (all && purges.length > 0) throw new UserError("give either --all or what to purge, not both");
  if (!all && purges.length === 0) throw new UserError("say what to purge, with --tag, --url, --prefix or --all");
  return all ? [{ all }] : purges;
}

/** The serving user may be unable to read a key that the configuration names, and needs none to find the caches. */
function compile(tree: ConfigTree): Load {
  let lacksFile = false;
  const readFile = (path: string): Uint8Array => {
    try {
      return readNamedFile(path);
    } catch (error) {
      lacksFile = true;
      throw error;
    }
  };
  try {
    return compileDryRun(tree, { readFile }).load;
  } catch (error) {
    if (!lacksFile) throw error;
    const load = readDryRun(tree);
    for (const server of load.main.settings(servers).http?.settings(servers).servers ?? []) buildServer(server, "");
    return load;
  }
}

function chosenSites(all: Site[], names: string[] | undefined): Site[] {
  const known = all.flatMap((site) => site.names);
  const unknown = names?.find((name) => !all.some((site) => hasName(site, name)));
  if (unknown !== undefined) throw new UserError(`there is no site "${unknown}"${didYouMean(unknown, known)}`);
  const sites = all.filter((site) => site.hasCaches && (names?.some((name) => hasName(site, name)) ?? true));
  if (sites.length === 0) throw new UserError(`${names?.join(", ") ?? "this configuration"} has no cache to purge`);
  return sites;
}

/** Whom root becomes. A server that was not started as root has ignored `user`, which its folders show. */
function ownerOfCaches(load: Load): Account | undefined {
  const account = servingAccount(load.tree);
  if (!account) return undefined;
  const folders = [...load.shared(zonesOf).values()].map(({ folder }) => lstatSync(folder, { throwIfNoEntry: false }));
  const other = folders.find((folder) => folder && folder.uid !== 0 && folder.uid !== account.uid);
  return other ? { name: String(other.uid), uid: other.uid, gid: other.gid } : account;
}

/** Resolves to the end of the line for the user. */
function tellOtherNodes(member: Member): Promise<string> {
  return member.outbox.send().then(
    () => ", and sent to the other nodes",
    (error) => `; the other nodes follow once the server here reaches Redis (${messageOf(error)})`,
  ).finally(() => member.stop());
}

/** Resolves, with a line for the user, once no request can get a purged page. */
export async function purgeCaches(read: () => ConfigTree | Promise<ConfigTree>, flags: PurgeFlags): Promise<string> {
  const purges = purgesIn(flags);
  const tree = { ...await read(), ...flags.nginxPrefix && { prefix: resolve(flags.nginxPrefix) } };
  const load = compile(tree);
  const sites = chosenSites(sitesOf(load), flags.site);
  const account = ownerOfCaches(load);
  // The serving user may be unable to read bext's own files.
  await import("../cache/store.ts");
  const member = await clusterOf(load)?.open();
  // Root must not follow what that user has put in the folders, nor leave files there that only root can open.
  if (account) become(account);
  try {
    const caches = new Set(sites.flatMap(({ zones, apps }) => [...zones, ...apps]));
    const found = await Promise.all(caches.values().map((cache) => cache.withStore(() => Promise.resolve(true))));
    if (!found.includes(true) && !member) return `nothing to purge: no server has made a cache for ${tree.file} yet`;
    for (const purge of purges) await purgeSites(sitesFor(purge, sites), purge);
  } catch (error) {
    throw new UserError(`cannot write to a cache (${systemCause(error)}); run this as the user who starts the server`);
  }
  const [elsewhere = ""] = await Promise.all([member && tellOtherNodes(member), untilServersFollow()]);
  return `purged in ${sites.length === 1 ? "1 site" : `${sites.length} sites`}${elsewhere}`;
}
