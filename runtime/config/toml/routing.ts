/**
 * Works out which of a site's routes can cover a request together. Each such combination becomes a `bext_route`, and the
 * first whose tests hold takes the request.
 */
import { z } from "zod";
import { CONDITION_KEYS, conditionArguments } from "./conditions.ts";
import type { Layer, PathMatch, Shape, Site, Table, Values } from "./part.ts";

const MAX_COMBINATIONS = 1000;
const USUAL_INDEXES = ["index.html", "index.php"];
/** The keys that can decide who gets in. */
const ACCESS_KEYS = ["policies", "without_policies", "plugins", "inherit_plugins", "writable"];

const path = z.string().regex(/^\/[^?#*\0]*$/, 'expected a path such as "/admin", without "*" or a query')
  .refine(
    (text) => !/\/\/|\/\.\.?(\/|$)|%[\da-f]{2}/i.test(text),
    'expected a plain path, without "//", ".." or escapes',
  );

export const MATCH_KEYS = {
  path: path.describe('Covers this path and all below it: "/admin" covers /admin/users, but not /administrator.'),
  exact: path.describe("Covers this path alone."),
  regex: z.string().min(1).describe("Covers the paths that this regular expression matches."),
  ...CONDITION_KEYS,
};

type RouteTable = Table<Values<typeof MATCH_KEYS>>;
export type AnyLayer = Layer<Values<Shape>>;

interface RouteLayer extends AnyLayer {
  /** The arguments for its conditions. */
  conditions: string[];
  denies: boolean;
}

export interface Combination {
  /** The site, then the routes from the widest to the narrowest. */
  layers: AnyLayer[];
  /** The narrowest of their paths. */
  base: PathMatch;
  /** What must hold besides. */
  tests: string[];
  /** Its requests have failed a condition, and get 403. */
  isDenied?: boolean;
}

function indexesOf({ settings: { index } }: Table<Values<Shape>>): string[] {
  return [...new Set([...USUAL_INDEXES, ...[index].flat().filter((name) => typeof name === "string")])];
}

function matchOf(route: RouteTable, indexes: readonly string[]): PathMatch {
  const { path, exact, regex } = route.settings;
  if ([path, exact, regex].filter(Boolean).length !== 1) route.fail([], "a route needs one of path, exact and regex");
  if (regex) return { kind: "regex", text: regex };
  const text = (path ?? exact ?? "").replace(/(?<=.)\/$/, "");
  // A folder and its index file are one page.
  const name = text.slice(text.lastIndexOf("/") + 1);
  if (indexes.includes(name)) return { kind: "exact", text: text.slice(0, -name.length - 1) || "/" };
  // A script also answers for every path below it.
  return { kind: path || name.endsWith(".php") ? "prefix" : "exact", text };
}

/** `front` is the front controller, if paths can also be written after it. */
export function pathArguments({ kind, text }: PathMatch, site: Table<Values<Shape>>, front?: string): string[] {
  if (kind === "regex") return [`regex=${text}`];
  const bare = text.replace(/\/$/, "");
  const forms = [bare, ...front && bare ? [front + bare] : []];
  if (kind === "prefix") return bare ? forms.map((form) => `prefix=${form}`) : [];
  const paths = [...forms.flatMap((form) => [form, `${form}/`]), ...indexesOf(site).map((name) => `${bare}/${name}`)];
  return paths.filter(Boolean).map((form) => `exact=${form}`);
}

function isSame(a: PathMatch, b: PathMatch): boolean {
  return a.kind === b.kind && a.text === b.text;
}

function encloses(outer: PathMatch, inner: PathMatch): boolean {
  return isSame(outer, inner) ||
    (outer.kind === "prefix" && `${inner.text}/`.startsWith(outer.text.replace(/\/?$/, "/")));
}

/** A regex is as narrow as the plain text that it starts with, so that `\.css$` does not override `/admin`. */
function narrowness({ kind, text }: PathMatch): number {
  if (kind !== "regex") return kind === "exact" ? Number.MAX_SAFE_INTEGER : text.length;
  const start = /^(?:\(\?i\))?\^((?:[\w/-]|\\[./-])*)/.exec(text)?.[1].replaceAll("\\", "") ?? "";
  return Math.max(start.length, 1) + 0.5;
}

function hasAccessKeys({ settings }: AnyLayer): boolean {
  return ACCESS_KEYS.some((key) => key in settings);
}

/** Whether a route with this text in its path or pattern decides who gets in. */
export function guardsPathWith(text: string, combinations: readonly Combination[]): boolean {
  const names = ({ text: written }: PathMatch): boolean => written.replaceAll("\\", "").includes(text);
  return combinations.some(({ base, layers, isDenied }) =>
    isDenied ? names(base) : layers.some((layer) => hasAccessKeys(layer) && names(layer.match))
  );
}

/** Equal for combinations that let the same clients in. */
export function accessRulesOf({ layers, isDenied }: Combination): string {
  const rules = layers.slice(1).filter(hasAccessKeys).map(({ settings }) => ACCESS_KEYS.map((key) => settings[key]));
  return JSON.stringify(isDenied ?? rules);
}

function layerOf(route: RouteTable, site: Site<Shape, Shape>): RouteLayer {
  const match = matchOf(route, indexesOf(site));
  const conditions = conditionArguments(site.file, route);
  const { otherwise } = route.settings;
  const restricts = "policies" in route.settings || Object.keys(route.settings).every((key) => key in MATCH_KEYS);
  if (conditions.length === 0 && otherwise) route.fail(["otherwise"], "otherwise needs a when or an unless");
  if (conditions.length > 0 && restricts && !otherwise) {
    const choices =
      'otherwise = "deny" for 403, or otherwise = "continue" to serve them as if this route were not there';
    route.fail([], `say what requests get that fail this route's condition: add ${choices}`);
  }
  const id = [site.id, match.kind, match.text, ...conditions].join(" ");
  return { ...route, id, match, conditions, denies: otherwise === "deny" };
}

/** For each condition of a route that denies, the requests that fail it. */
function denialsOf(whole: AnyLayer, route: RouteLayer): Combination[] {
  return (route.denies ? route.conditions : []).map((test) => ({
    layers: [whole],
    base: route.match,
    tests: [test.replace(/^\w+/, (word) => word === "if" ? "unless" : "if")],
    isDenied: true,
  }));
}

/** A route that decides access always applies. Of other regex routes the first does, and so of those on one path. */
function rivalryOf(route: RouteLayer): string {
  if (hasAccessKeys(route)) return route.id;
  return route.match.kind === "regex" ? "" : `${route.match.kind} ${route.match.text}`;
}

function combinationsAt(base: PathMatch, whole: AnyLayer, routes: readonly RouteLayer[]): Combination[] {
  const possible = routes.filter(({ match }) => match.kind === "regex" || encloses(match, base));
  const isCertain = ({ match, conditions }: RouteLayer): boolean => match.kind !== "regex" && conditions.length === 0;
  let choices: RouteLayer[][] = [[]];
  for (const rivals of Map.groupBy(possible.filter((route) => !isCertain(route)), rivalryOf).values()) {
    choices = choices.flatMap((chosen) => [...rivals.map((rival) => [...chosen, rival]), chosen]);
    if (choices.length > MAX_COMBINATIONS) break;
  }
  return choices.map((chosen) => ({
    base,
    layers: [
      whole,
      ...possible.filter((route) => isCertain(route) || chosen.includes(route)).sort((a, b) =>
        narrowness(a.match) - narrowness(b.match) || Math.sign(a.conditions.length) - Math.sign(b.conditions.length)
      ),
    ],
    tests: chosen.flatMap(({ match, conditions }) => [
      ...match.kind === "regex" ? pathArguments(match, whole) : [],
      ...conditions,
    ]),
  }));
}

/** In the order in which to try them. The last takes every request. */
export function combinationsOf(site: Site<Shape, Shape>, tables: readonly RouteTable[]): Combination[] {
  const whole: AnyLayer = { ...site, match: { kind: "prefix", text: "/" } };
  const routes = tables.map((table) => layerOf(table, site));
  for (const [first, second] of Map.groupBy(routes, ({ id }) => id).values()) {
    second?.fail([], `the route on line ${first.at().position.line} covers the same requests; merge the two`);
  }
  const paths = [whole, ...routes].map(({ match }) => match).filter(({ kind }) => kind !== "regex");
  const bases = paths.filter((path, index) => paths.findIndex((other) => isSame(other, path)) === index)
    .sort((a, b) => narrowness(b) - narrowness(a));
  const combinations = routes.flatMap((route) => denialsOf(whole, route));
  for (const base of bases) {
    if (combinations.push(...combinationsAt(base, whole, routes)) <= MAX_COMBINATIONS) continue;
    const mend = "join regex routes that have the same settings, or use path routes";
    site.fail(["routes"], `these routes can apply together in more than ${MAX_COMBINATIONS} ways; ${mend}`);
  }
  return combinations;
}
