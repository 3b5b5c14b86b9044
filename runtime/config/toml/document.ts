/** Translates a whole bext.config.toml: a single project, or sites, or additions to an nginx.conf. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import type { ProjectOptions } from "../project.ts";
import { DEFAULT_PORT, httpDefaults, mainSettings, projectOf, projectTree } from "../project_tree.ts";
import { cgiParameters, projectLocations } from "../project_locations.ts";
import { type ProjectFile, readProjectFile } from "../toml_file.ts";
import type { ConfigTree, Directive } from "../tree.ts";
import { type Entries, flatten, withDefaults } from "../tree_builder.ts";
import { readConfigOrVhost } from "../vhost_file.ts";
import { defaultUser } from "./default_user.ts";
import { certificateStore } from "./https.ts";
import { inheritance } from "./inheritance.ts";
import type { ListenFlags } from "./listeners.ts";
import { PARTS } from "./mod.ts";
import { siteBody, siteServers } from "./sites.ts";
import { tableWithin, type WholeFile, wholeFile } from "./tables.ts";

/** A project with only these needs no route. */
const PLAIN_TABLES = ["server", "cache", "php"];

function inside(block: Directive | undefined, wanted: string): Directive[] {
  return block?.block?.filter(({ name }) => name === wanted) ?? [];
}

function listenFlags({ host, port, isDev, choosePort }: ProjectOptions, { settings }: ProjectFile): ListenFlags {
  const chosen = port ?? (isDev ? settings.server?.port ?? DEFAULT_PORT : undefined);
  return { host: host ?? (isDev ? "127.0.0.1" : undefined), port: chosen === 0 ? choosePort?.() : chosen };
}

/** The parts add to the http block while the servers are made, so those come first. */
function httpEntries(file: WholeFile, servers: Entries): Entries {
  const own = [PARTS.map((part) => part.http?.(file)), certificateStore(file)];
  return [own, [...file.additions.values()], servers];
}

function projectServer(options: ProjectOptions, source: ProjectFile, file: WholeFile): Directive {
  const { listens, hasApp, php, server } = projectOf(options, source);
  const { site: settings = {}, php: { extensions = [".php"] } = {} } = source.settings;
  if (Object.keys(source.settings).every((key) => PLAIN_TABLES.includes(key))) return server;
  const site = { ...tableWithin(file, ["site"], settings), file, id: "project", domains: [], isHttps: false };
  const b = site.at();
  const kind = hasApp ? "app" : php ? "php" : "files";
  const index = php && b.line("index", "index.html", php.index);
  return b.block("server", [], [
    listens,
    siteBody(site, [], {
      content: { kind, root: join(file.dir, "public"), pool: php?.fpm, owner: -1 },
      defaults: [b.line("root", "public"), hasApp && b.line("bext_app", "."), index, php && cgiParameters(b)],
      locations: (route, forFiles) => {
        const leavesFolders = "index" in route.settings || "listing" in route.settings;
        return projectLocations(b, hasApp, extensions, php, { forFiles, leavesFolders });
      },
    }),
  ]);
}

/** The nginx.conf stays as it is, also in where its relative paths start. */
function addToIncluded(options: ProjectOptions, source: ProjectFile, file: WholeFile, path: string): ConfigTree {
  if (!existsSync(path)) file.fail(["include"], `there is no file ${path}`);
  const tree = readConfigOrVhost(path);
  const b = file.at();
  const http = tree.directives.find(({ name }) => name === "http");
  file.includedUpstreams.push(...inside(http, "upstream").map(({ args }) => args[0]));
  const servers = siteServers(file, {
    flags: listenFlags(options, source),
    servers: inside(http, "server"),
    defaults: [inheritance(file, http?.block ?? []), httpDefaults(options, source)],
  });
  const main = [mainSettings(options, source), PARTS.map((part) => part.main?.(file))];
  const directives = flatten([
    withDefaults(tree.directives.filter((directive) => directive !== http), main),
    { ...http ?? b.line("http"), block: flatten([http?.block, httpEntries(file, servers)]) },
  ]);
  return { ...tree, directives };
}

function standAlone(options: ProjectOptions, source: ProjectFile, file: WholeFile): ConfigTree {
  const { sites, server } = source.settings;
  const main = PARTS.map((part) => part.main?.(file));
  const servers = sites
    ? siteServers(file, { flags: listenFlags(options, source), servers: [], defaults: [] })
    : [projectServer(options, source, file)];
  const isPublic = sites?.some(({ listen, listen_https }) => !listen && !listen_https) && !options.isDev;
  if (isPublic && server?.port) {
    file.warn(file.at("server", "port"), "with this, sites get no HTTPS unless they ask; remove it, or use http_port");
  }
  const user = sites && !server?.user && defaultUser(file);
  return projectTree(options, source, [user, main], httpEntries(file, servers));
}

export function readDocument(path: string, options: ProjectOptions): ConfigTree {
  const source = readProjectFile(path);
  const { include, site, sites } = source.settings;
  const file = wholeFile(source, options.dir);
  if (site && (sites || include)) {
    file.fail(["site"], '[site] is for a single project; beside other sites, list it in [[sites]] with app = "."');
  }
  const tree = include
    ? addToIncluded(options, source, file, resolve(options.dir, include))
    : standAlone(options, source, file);
  return { ...tree, secrets: [...tree.secrets ?? [], ...source.secrets], warnings: [...file.warnings] };
}
