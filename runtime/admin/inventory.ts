/** Lists a configuration's sites. It needs no running server: the result of `readDryRun` will do. */
import { resolve } from "node:path";
import { decodeUtf8 } from "../common/bytes.ts";
import { bindingName } from "../http/binding.ts";
import { client } from "../modules/client.ts";
import { siteNameOf } from "../modules/metrics/mod.ts";
import { groupsOf } from "../modules/upstream/mod.ts";
import { listensOf, namesOf, serversOf } from "../pipeline/core/servers.ts";
import type { Load } from "../pipeline/load.ts";
import type { Scope } from "../pipeline/scope.ts";
import { directivesIn, findIn, mainBlocksOf } from "./blocks.ts";
import { certificatePathsOf, type CertificateReport, reportCertificates } from "./certificates.ts";
import { idsOf } from "./site_ids.ts";
import { kindOf, type SiteKind } from "./site_kind.ts";

/** Plain JSON, in Unicode. */
export interface SiteEntry {
  id: string;
  /** What the metrics call it. */
  name: string;
  /** Empty for a server without a name. */
  domains: string[];
  /** Such as `0.0.0.0:443 ssl`. */
  listens: string[];
  kind: SiteKind;
  root: string | null;
  /** Of an upstream block, `socket` is the first server. */
  php: { socket: string; version: string | null; upstream: string | null } | null;
  /** The one that needs attention first. */
  certificate: Pick<CertificateReport, "kind" | "status" | "issuer" | "expires" | "daysLeft"> | null;
  client: string | null;
  file: string;
  line: number;
}

export interface ListedSite {
  entry: SiteEntry;
  /** The block that serves it, then any that only redirect the same domains. */
  servers: Scope[];
}

/** The name of the server that refuses unknown hosts for a TOML file's sites. */
const NO_SITE = "unknown.invalid";

interface Block {
  server: Scope;
  domains: string[];
  root: string | undefined;
  kind: SiteKind;
}

/** From names such as php8.2-fpm.sock, php-fpm-8.2.sock, php82-fpm.sock, ea-php74 or php/8.3/fpm.sock. */
export function phpVersionOf(socket: string): string | null {
  const name = socket.replace(/:\d+$/, "");
  const [, major, minor] = /php(?:[-_]?fpm)?[-_/@]?([5-9])[._-]?(\d)(?!\d)/i.exec(name) ?? [];
  return major ? `${major}.${minor}` : null;
}

function rootOf({ directive, parent, load }: Scope): string | undefined {
  const blocks = [...mainBlocksOf(directive).reverse(), ...parent ? [parent.directive] : []];
  const path = blocks.map((block) => findIn(block, "root", "alias", "bext_mount")).find(Boolean)?.args.at(-1);
  return path?.[0] === "$" ? decodeUtf8(path) : path && resolve(load.filePath(path));
}

function phpOf({ directive, parent, load }: Scope): SiteEntry["php"] {
  const main = mainBlocksOf(directive).findLast(({ name }) => name === "bext_route");
  const own = [...main ? directivesIn(main) : [], ...directivesIn(directive)];
  const named = own.find(({ name }) => name === "fastcgi_pass" || name === "bext_php_fpm") ??
    (own.some(({ name }) => name === "bext_app") ? parent?.find("bext_php_fpm") : undefined);
  const target = named?.args[0];
  if (!target) return null;
  const group = load.shared(groupsOf).get(target.toLowerCase());
  const socket = decodeUtf8(group?.configured.find(({ isBackup }) => !isBackup)?.address.name ?? target);
  const upstream = group ? decodeUtf8(group.name) : null;
  return { socket, version: phpVersionOf(socket) ?? phpVersionOf(upstream ?? ""), upstream };
}

function blockOf(server: Scope, readsFiles: boolean): Block {
  const names = namesOf(server).map(({ text }) => decodeUtf8(text)).filter((name) => name !== "" && name !== "_");
  const root = rootOf(server);
  return { server, domains: [...new Set(names)], root, kind: kindOf(server.directive, root, readsFiles) };
}

/** A block that only redirects, as from http to https, goes with the first that serves the same domains. */
function groupIntoSites(blocks: readonly Block[]): Block[][] {
  const keyOf = ({ domains }: Block): string => domains.toSorted().join(" ");
  const sites = new Map(blocks.map((block) => [block, [block]]));
  for (const [key, alike] of Map.groupBy(blocks, keyOf)) {
    const main = alike.find(({ kind }) => kind !== "redirect") ?? alike[0];
    for (const block of key === "" ? [] : alike) {
      if (block === main || block.kind !== "redirect") continue;
      sites.get(main)?.push(block);
      sites.delete(block);
    }
  }
  return [...sites.values()];
}

function listensOfAll(servers: readonly Scope[]): string[] {
  const all = servers.flatMap(listensOf).map((listen) =>
    decodeUtf8(bindingName(listen)) + (listen.isTls ? " ssl" : "")
  );
  return [...new Set(all)];
}

function mostUrgent(reports: readonly CertificateReport[]): SiteEntry["certificate"] {
  const [first] = reports.toSorted((a, b) => (a.expires ?? "").localeCompare(b.expires ?? ""));
  if (!first) return null;
  const { kind, status, issuer, expires, daysLeft } = first;
  return { kind, status, issuer, expires, daysLeft };
}

/** In the order of the configuration. Without `readsFiles`, no root is looked into, so a framework counts as PHP. */
export function listSites(
  load: Load,
  certificates: CertificateReport[] = reportCertificates(load),
  readsFiles = true,
): ListedSite[] {
  const byPath = new Map(certificates.map((report) => [report.path, report]));
  const all = serversOf(load).map((server) => blockOf(server, readsFiles));
  const sites = groupIntoSites(all.filter(({ domains }) => domains[0] !== NO_SITE)).map(
    (blocks) => {
      const servers = blocks.map(({ server }) => server);
      return { ...blocks[0], servers, listens: listensOfAll(servers) };
    },
  );
  const ids = idsOf(sites);
  return sites.map(({ server, servers, domains, listens, kind, root }, index) => {
    const owner = servers.map((each) => each.settings(client).bext_client).find(Boolean);
    const entry: SiteEntry = {
      id: ids[index],
      name: siteNameOf(server),
      domains,
      listens,
      kind,
      root: kind === "redirect" ? null : root ?? null,
      php: phpOf(server),
      certificate: mostUrgent(servers.flatMap(certificatePathsOf).flatMap((path) => byPath.get(path) ?? [])),
      client: owner ? decodeUtf8(owner) : null,
      file: server.directive.file,
      line: server.directive.line,
    };
    return { entry, servers };
  });
}
