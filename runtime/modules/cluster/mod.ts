import { join, relative } from "node:path";
import { ClusterNode } from "../../cluster/node.ts";
import { encodeUtf8 } from "../../common/bytes.ts";
import { hash32 } from "../../common/hash.ts";
import { errorLogOf } from "../../pipeline/core/error_log.ts";
import { servers } from "../../pipeline/core/servers.ts";
import type { Load } from "../../pipeline/load.ts";
import { defineModule, type Module } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { askForFolder, stateFolder } from "../../pipeline/state_folder.ts";
import { pemOf } from "../ssl/files.ts";
import { type ClusterSettings, DIRECTIVES } from "./directives.ts";
import { addSitesAndZones } from "./targets.ts";

function refuseStrays(http: Scope): void {
  for (const directive of http.directive.block ?? []) {
    if (!Object.hasOwn(DIRECTIVES, directive.name)) continue;
    http.load.complain(directive, 'this needs a cluster; add "bext_cluster redis://HOST;", or [cluster] in TOML');
  }
}

function checkSharedZones({ sharedZones = [] }: ClusterSettings, http: Scope): void {
  const options = http.directive.block?.flatMap(({ name, args }) => name === "limit_req_zone" ? args : []) ?? [];
  for (const { name, directive } of sharedZones) {
    if (options.some((option) => option.startsWith(`zone=${name}:`))) continue;
    http.load.complain(directive, `there is no zone "${name}"; declare it with "limit_req_zone"`);
  }
}

function createNode(load: Load): ClusterNode | undefined {
  const { http } = load.main.settings(servers);
  if (!http) return;
  const directive = http.find("bext_cluster");
  if (!directive) return void refuseStrays(http);
  const settings = http.settings(cluster);
  const { bext_cluster: server, bext_cluster_ca_file: caFile } = settings;
  // A developer's machine must not take the servers' scheduled runs, or clear their caches.
  if (!server || http.find("bext_app_dev")?.args[0] === "on") return;
  checkSharedZones(settings, http);
  if (caFile && !server.isTls) load.complain(caFile.position, "certificates are only checked with a rediss:// URL");

  const folder = settings.bext_cluster_dir ?? stateFolder(load, "cluster");
  askForFolder(load, folder, directive);
  const errorLog = errorLogOf(http);
  const node = new ClusterNode({
    server: {
      ...server,
      password: settings.bext_cluster_password_file ?? server.password,
      trusted: pemOf(load, caFile, "CERTIFICATE") || undefined,
    },
    prefix: settings.bext_cluster_prefix,
    secret: settings.bext_cluster_secret,
    // Configurations may share a prefix, and so this folder.
    path: join(folder, `node-${hash32(relative(load.tree.prefix, load.tree.file)).toString(16)}.sqlite`),
    timeoutMs: settings.bext_cluster_timeout,
    maxStaleMs: settings.bext_cluster_max_stale,
    limitWaitMs: settings.bext_cluster_limit_wait,
    logBytes: settings.bext_cluster_log_size,
    log: (level, message) => errorLog.write(level, encodeUtf8(`cluster: ${message}`)),
  }, (name, bytes) => load.host.sharedMemory(name, bytes));
  addSitesAndZones(node, load);
  load.services.push(node);
  return node;
}

/** Undefined on a single machine. Ask once the whole configuration is read. */
export function clusterOf(load: Load): ClusterNode | undefined {
  return load.shared(createNode);
}

/** Joins this machine to others through Redis. */
export const cluster: Module<typeof DIRECTIVES> = defineModule({
  name: "cluster",
  directives: DIRECTIVES,
  arrival: (_, { load }) => void clusterOf(load),
});
