/** Translates each of `[[sites]]` to a server block. */
import type { ProjectSettings } from "../project_schema.ts";
import type { Directive } from "../tree.ts";
import { type Entries, withDefaults } from "../tree_builder.ts";
import { httpsDirectives } from "./https.ts";
import { addressesOf, Listeners, type ListenFlags } from "./listeners.ts";
import { PARTS } from "./mod.ts";
import type { File, Shape, Site } from "./part.ts";
import { type Fallback, routeBlocks } from "./route_blocks.ts";
import { ANY_DOMAIN } from "./serving.ts";
import { tableWithin } from "./tables.ts";

const SAYS_NOTHING_TO_SERVE = /^(domains|listen|listen_https|https|client|php)$/;

export interface Surroundings {
  flags: ListenFlags;
  /** Of an included nginx.conf. */
  servers: readonly Directive[];
  /** What each site's server needs, because the http block is not the TOML's own. */
  defaults: Entries;
}

/** All of a server block but its names and addresses. */
export function siteBody(site: Site<Shape, Shape>, defaults: Entries, fallback?: Fallback): Entries {
  return [withDefaults(defaults, PARTS.map((part) => part.server?.(site))), routeBlocks(site, fallback)];
}

/** Cached pages are cleared by site, and servers whose first names differ only by "www." count as one. */
function cacheNameOf(domain: string): string {
  return domain.replace(/^www\./, "");
}

export function siteServers(file: File<Shape>, { flags, servers, defaults }: Surroundings): Entries {
  const { sites = [], server } = file.settings as ProjectSettings;
  const planned = sites.map((settings, index) => {
    const table = tableWithin(file, ["sites", index], settings);
    if (Object.keys(settings).every((key) => SAYS_NOTHING_TO_SERVE.test(key))) {
      table.fail([], "this site has nothing to serve; add root, app, proxy or upstream");
    }
    return { table, domains: settings.domains, addresses: addressesOf(table, server, flags) };
  });
  const listeners = new Listeners(servers, planned.flatMap(({ addresses }) => addresses));
  const namesakes = Map.groupBy(planned, ({ domains }) => cacheNameOf(domains[0]));
  const blocks = planned.map(({ table, domains, addresses }) => {
    const similar = namesakes.get(cacheNameOf(domains[0])) ?? [];
    const isRepeated = similar.filter((other) => other.domains[0] === domains[0]).length > 1;
    const id = isRepeated ? `${domains[0]}@${addresses[0].host}:${addresses[0].port}` : domains[0];
    const cacheName = similar.length > 1 ? id.replace(/^www\./, "www_") : id;
    const site = { ...table, file, id, domains, isHttps: addresses.some(({ isTls }) => isTls) };
    // Tried out on a port, a lone site also answers as localhost.
    const isTriedOut = flags.port !== undefined && sites.length === 1 && servers.length === 0;
    return table.at().block("server", [], [
      listeners.add(table, isTriedOut ? [...domains, ANY_DOMAIN] : domains, addresses),
      cacheName !== domains[0] && table.at().line("bext_site", cacheName),
      httpsDirectives(site, addresses),
      siteBody(site, defaults),
    ]);
  });
  return [blocks, listeners.fallbackServer(file.at())];
}
