/** Translates each of `[[sites]]` to a server block. */
import type { ProjectFile } from "../toml_file.ts";
import type { Directive } from "../tree.ts";
import { contentLocations, contentOf } from "./content.ts";
import { PARTS } from "./mod.ts";
import type { Layer, Route, Shape, Site, Values } from "./part.ts";
import { overlay, tableAt, type WholeFile } from "./tables.ts";

type AnyLayer = Layer<Values<Shape>>;

function routeBlock(site: Site<Shape, Shape>, layers: AnyLayer[]): Directive {
  const { id, match } = layers[layers.length - 1];
  const base = { ...overlay(layers), id, match, layers, site, file: site.file };
  const route: Route<Shape, Shape, Shape> = { ...base, content: contentOf(base) };
  const b = route.at();
  return b.block("bext_route", layers.length > 1 ? [`prefix=${match.text}`] : [], [
    route.content.root !== undefined && b.line("root", route.content.root),
    PARTS.map((part) => part.route?.(route)),
    PARTS.map((part) => part.content?.(route)).find(Boolean) ??
      contentLocations(route, PARTS.map((part) => part.files?.(route))),
  ]);
}

export function siteServers(source: ProjectFile, file: WholeFile): Directive[] {
  return (source.settings.sites ?? []).map((settings, index) => {
    const domains = settings.domains ?? [];
    const site = { ...tableAt(source, ["sites", index], settings), file, id: domains[0], domains, isHttps: false };
    const whole: AnyLayer = { ...site, match: { kind: "prefix", text: "/" } };
    const routes = (settings.routes ?? []).map((route, at): AnyLayer => ({
      ...tableAt(source, ["sites", index, "routes", at], route),
      id: `${site.id} ${route.path}`,
      match: { kind: "prefix", text: route.path.replace(/(?<=.)\/$/, "") },
    })).sort((a, b) => a.match.text.length - b.match.text.length);
    const around = ({ match }: AnyLayer): AnyLayer[] =>
      routes.filter((other) => `${match.text}/`.startsWith(other.match.text.replace(/\/?$/, "/")));
    return site.at().block("server", [], [
      PARTS.map((part) => part.server?.(site)),
      routes.toReversed().map((route) => routeBlock(site, [whole, ...around(route)])),
      routeBlock(site, [whole]),
    ]);
  });
}
