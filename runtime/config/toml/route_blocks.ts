/** Translates a site's routes, and the rest of its paths, to `bext_route` blocks. */
import { type Entries, withDefaults } from "../tree_builder.ts";
import { contentOf, warnOfIdleKeys } from "./content.ts";
import type { BareRoute, ContentRoute, Served } from "./content_keys.ts";
import { folderDefaults, folderLocations } from "./folder_locations.ts";
import { PARTS } from "./mod.ts";
import type { AnyRoute, Shape, Site, Values } from "./part.ts";
import { passingDirectives } from "./passing.ts";
import { proxyDefaults, proxyLocations } from "./proxying.ts";
import { accessRulesOf, type Combination, combinationsOf, guardsPathWith, pathArguments } from "./routing.ts";
import { overlay, tableWithin } from "./tables.ts";

/** What serves the paths for which neither the site nor a route names anything. */
export interface Fallback {
  content: Served;
  defaults: Entries;
  locations(route: AnyRoute, forFiles: Entries): Entries;
}

const WORDPRESS_API = "wp-json";

const NOTHING: Fallback = {
  content: { kind: "files", owner: -1 },
  defaults: [],
  locations: ({ at }) => [at().block("location", ["/"], [at().line("return", 404)])],
};

function routeOf(site: Site<Shape, Shape>, { layers }: Combination, fallback: Fallback): AnyRoute & ContentRoute {
  const { id, match } = layers[layers.length - 1];
  const route = { ...overlay(layers), id, match, layers, site, file: site.file };
  const content = contentOf(route as BareRoute);
  return { ...route, content: content.owner < 0 ? fallback.content : content } as AnyRoute & ContentRoute;
}

function bodyOf(route: AnyRoute & ContentRoute, fallback: Fallback): Entries {
  const { kind, owner } = route.content;
  warnOfIdleKeys(route);
  const defaults = owner < 0 ? fallback.defaults : kind === "proxy" ? proxyDefaults(route) : folderDefaults(route);
  const usualLocations = (): Entries => {
    if (kind === "proxy") return proxyLocations(route);
    const forFiles = PARTS.map((part) => part.files?.(route));
    return owner < 0 ? fallback.locations(route, forFiles) : folderLocations(route, forFiles);
  };
  return [
    withDefaults([defaults, passingDirectives(route)], PARTS.map((part) => part.route?.(route))),
    PARTS.map((part) => part.content?.(route)).find(Boolean) ?? usualLocations(),
  ];
}

export function routeBlocks(site: Site<Shape, Shape>, fallback = NOTHING): Entries {
  const tables = (site.settings.routes as Values<Shape>[] | undefined ?? [])
    .map((settings, index) => tableWithin(site, ["routes", index], settings));
  const combinations = combinationsOf(site, tables);
  const rules = [...new Set(combinations.map(accessRulesOf).reverse())];
  const guardsApi = guardsPathWith(WORDPRESS_API, combinations);
  const blocks = combinations.map((combination) => {
    const route = routeOf(site, combination, fallback);
    const { base, tests, isDenied } = combination;
    const { owner, framework, frontController = "", strippedPrefix = "" } = route.content;
    const front = owner <= 0 && frontController.endsWith(".php") ? frontController : undefined;
    const args = [...pathArguments(base, site, front), ...tests, `rules=${rules.indexOf(accessRulesOf(combination))}`];
    if (guardsApi && framework === "wordpress") args.push(`query_path=rest_route:${strippedPrefix}/${WORDPRESS_API}`);
    const b = route.at();
    return b.block("bext_route", args, [isDenied && b.line("return", 403), bodyOf(route, fallback)]);
  });
  // A request whose route is chosen again has its prefix back.
  const stripsForApp = tables.some(({ settings }) => settings.app) &&
    tables.some(({ settings }) => settings.strip_prefix);
  return [stripsForApp && site.at().line("set", "$bext_stripped", 0), blocks];
}
