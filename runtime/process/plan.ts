/** Turns a configuration into what the serving side needs to know. This is the part that may need root. */
import { toByteString } from "../common/bytes.ts";
import { packTree } from "../config/packed_tree.ts";
import { ConfigError, type ConfigTree } from "../config/tree.ts";
import { ALL_FEATURES, type Feature, featuresOf } from "../modules/features.ts";
import { loadRegistry } from "../modules/list.ts";
import { processSettings } from "../modules/process.ts";
import type { Host } from "../pipeline/load.ts";
import { type SiteBinding, Sites } from "../pipeline/sites.ts";
import { type Account, servingAccount } from "./account.ts";
import { type FileEntry, FollowedFiles } from "./followed_files.ts";
import { ipv6OnlyPorts } from "./inherited_sockets.ts";
import type { LogFiles } from "./log_files.ts";
import { readNamedFile } from "./run_files.ts";
import { hasIpv6 } from "./sockets.ts";
import { warnOfUnreadableRoots } from "./unreadable_roots.ts";

/** Plain JSON, since it may go to another process. */
export interface Plan {
  /** Packed, since a thousand sites make a tree that is slow to send. */
  tree: string;
  features: Feature[];
  bindings: SiteBinding[];
  /** The shared memory that modules asked for. */
  zones: [name: string, bytes: number][];
  /** What modules read through `Host.readFile` and `Host.followFiles`. */
  files: FileEntry[];
  /** The descriptors of the logs, if the workers are in the process that has them. */
  logs: [path: string, descriptor: number][];
  workers: number;
  importsUserCode: boolean;
  shutdownTimeoutMs?: number;
  stuckTimeoutMs?: number;
}

export interface Compiled {
  plan: Plan;
  sites: Sites;
  /** Whom to serve as, if the process is root and the configuration names another. */
  account: Account | undefined;
  logPaths: ReadonlySet<string>;
  followed: FollowedFiles;
}

/** Nothing is served from these. V8 is in no hurry to collect shared memory, so each reload uses the last one's. */
let spareZones = new Map<string, SharedArrayBuffer>();

/** Finds every mistake before a worker sees it, and opens the logs. */
export async function compile(tree: ConfigTree, logs: LogFiles, workers: number): Promise<Compiled> {
  const features = featuresOf(tree);
  try {
    return await compileWith(features, tree, logs, workers);
  } catch (error) {
    if (!(error instanceof ConfigError) || features === ALL_FEATURES) throw error;
    // The mend for a misspelt name may lie in any module.
    return await compileWith(ALL_FEATURES, tree, logs, workers);
  }
}

async function compileWith(features: Feature[], tree: ConfigTree, logs: LogFiles, workers: number): Promise<Compiled> {
  const registry = await loadRegistry(features);
  const account = servingAccount(tree);
  const zones = new Map<string, SharedArrayBuffer>();
  const files = new Map<string, string>();
  const logPaths = new Set<string>();
  const followed = new FollowedFiles(account);
  const host: Host = {
    openLog(path) {
      logs.open(path, account);
      logPaths.add(path);
      return (lines) => logs.write(path, lines);
    },
    readFile(path) {
      const content = readNamedFile(path, account);
      files.set(path, toByteString(content));
      return content;
    },
    followFiles(paths, check) {
      const { contents, entry } = followed.add(paths, check);
      files.set(...entry);
      return () => contents;
    },
    sharedMemory(name, bytes) {
      const spare = spareZones.get(name);
      const zone = zones.get(name) ?? (spare?.byteLength === bytes ? spare : new SharedArrayBuffer(bytes));
      zones.set(name, zone);
      return zone;
    },
  };
  const sites = new Sites(tree, registry, host);
  warnOfUnreadableRoots(sites.load, account);
  spareZones = zones;
  const settings = sites.load.main.settings(processSettings);
  const plan: Plan = {
    tree: packTree(tree),
    features,
    bindings: sites.bindings(hasIpv6(), ipv6OnlyPorts()),
    zones: [...zones].map(([name, zone]) => [name, zone.byteLength]),
    files: [...files],
    logs: account ? [] : [...logPaths].flatMap((path) => {
      const descriptor = logs.descriptorOf(path);
      return descriptor === undefined ? [] : [[path, descriptor]];
    }),
    workers,
    importsUserCode: sites.load.services.some((service) => service.importsUserCode),
    shutdownTimeoutMs: settings.worker_shutdown_timeout,
    stuckTimeoutMs: settings.bext_worker_stuck_timeout || undefined,
  };
  return { plan, sites, account, logPaths, followed };
}
