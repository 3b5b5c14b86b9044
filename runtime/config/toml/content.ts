/** Decides what serves a route: files, PHP, an app or a proxy. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { type Detected, detectFramework, publicFolderOf } from "../frameworks.ts";
import type { BareRoute, ContentRoute, Served } from "./content_keys.ts";
import { phpPoolOf } from "./php_pool.ts";
import { overlay } from "./tables.ts";

const SOURCES = ["root", "app", "proxy", "upstream"] as const;

type Layer = BareRoute["layers"][number];

function sourceOf(layer: Layer): typeof SOURCES[number] | undefined {
  const [first, second] = SOURCES.filter((key) => key in layer.settings);
  if (second) layer.fail([second], `${first} and ${second} cannot both serve the same paths; move one into a route`);
  return first;
}

/** A conditional route on the same path strips as the route that it stands in for does. */
function strippedPrefixOf({ layers }: BareRoute, owner: Layer): string | undefined {
  const isOnPath = ({ match }: Layer): boolean => match.kind === owner.match.kind && match.text === owner.match.text;
  const stripsOf = ({ settings }: Layer): unknown => "strip_prefix" in settings ? settings.strip_prefix : undefined;
  for (const layer of layers.filter(stripsOf)) {
    // With the site's own content, /v1/admin would reach /admin around that route.
    if (!sourceOf(layer)) layer.fail(["strip_prefix"], `strip_prefix needs one of ${SOURCES.join(", ")} beside it`);
    if (layer.match.kind !== "prefix") layer.fail(["strip_prefix"], "strip_prefix needs a route with a path");
  }
  const strips = layers.filter(isOnPath).map(stripsOf).findLast((value) => value !== undefined);
  return strips && owner.match.text !== "/" ? owner.match.text : undefined;
}

function examine(folder: string, framework: BareRoute["settings"]["framework"]): Detected {
  const found = detectFramework(folder);
  if (framework === undefined || framework === found.kind) return found;
  if (framework === "none") {
    return { kind: existsSync(join(folder, "index.php")) ? "php" : "static", documentRoot: folder };
  }
  return { kind: framework, documentRoot: publicFolderOf(folder) ?? folder };
}

function folderContent(route: BareRoute, owner: number, strippedPrefix: string | undefined): Served {
  const { file, layers } = route;
  // What is said about one folder does not pass to a route with another.
  const { settings: { root = "", framework, front_controller, php }, at } = overlay(layers.slice(owner));
  const folder = file.path(root);
  if (!existsSync(folder)) {
    file.warn(at("root"), `the folder ${folder} does not exist; reload once its files are there`);
  }
  const { kind: matchKind, text: prefix } = layers[owner].match;
  // An upload named "artisan" must not move the root, or turn PHP on.
  const isWritable = layers.some(({ settings, match }) =>
    "writable" in settings && settings.writable && match.text === prefix
  );
  if (isWritable) return { kind: "files", root: folder, strippedPrefix, owner };
  let found = examine(folder, framework);
  const mayLieBelow = !strippedPrefix && matchKind === "prefix" && prefix !== "/" && /static|php/.test(found.kind);
  const below = mayLieBelow ? examine(join(folder, prefix), framework) : undefined;
  if (below && !/static|php/.test(below.kind)) [found, strippedPrefix] = [below, prefix];

  const { kind, documentRoot } = found;
  const known = kind === "static" || kind === "php" ? undefined : kind;
  const front = front_controller ?? (known !== undefined || documentRoot !== folder);
  const frontController = front ? join("/", front === true ? "index.php" : front) : undefined;
  // In a route's folder, such as one of uploads, a stray index.php does not turn PHP on.
  const isSiteRoot = folder === file.path(layers[0].settings.root ?? "\0");
  const wantsPhp = known !== undefined || frontController?.endsWith(".php") ||
    (kind === "php" && isSiteRoot) || (isSiteRoot && Boolean(route.settings.php));
  const common = { root: documentRoot, strippedPrefix, owner };
  if (!(php ?? (route.settings.php !== false && wantsPhp))) {
    return {
      ...common,
      kind: "files",
      frontController: frontController?.endsWith(".php") ? undefined : frontController,
    };
  }
  return { ...common, kind: "php", framework: known, frontController, pool: phpPoolOf(route) };
}

export function contentOf(route: BareRoute): Served {
  const { file, layers, settings } = route;
  const sources = layers.map(sourceOf);
  const owner = sources.findLastIndex(Boolean);
  const strippedPrefix = strippedPrefixOf(route, layers[Math.max(owner, 0)]);
  if (owner < 0) return { kind: "files", owner };
  if (sources[owner] === "root") return folderContent(route, owner, strippedPrefix);
  if (sources[owner] !== "app") {
    const { proxy = "", upstream = /^(?:http:\/\/)?([^/]*)/.exec(proxy)?.[1] ?? "" } = layers[owner].settings;
    const isTls = /^https:/i.test(proxy) || file.settings.upstreams?.[upstream]?.tls === true;
    return { kind: "proxy", strippedPrefix, isTls, owner };
  }
  const app = file.path(settings.app ?? "");
  if (!["app", "public"].some((name) => existsSync(join(app, name)))) {
    route.fail(["app"], `${app} has neither app/ nor public/`);
  }
  const pool = overlay(layers.slice(owner)).settings.php ? phpPoolOf(route) : undefined;
  const common = { root: join(app, "public"), strippedPrefix, pool, owner };
  return existsSync(join(app, "app")) ? { ...common, kind: "app", app } : { ...common, kind: pool ? "php" : "files" };
}

/** Warns of keys that the route's own table has, and its content has no use for. */
export function warnOfIdleKeys({ layers, site, content: { kind, pool }, file }: ContentRoute): void {
  // A site's keys may be meant for its routes.
  if (layers.length === 1 && "routes" in site.settings) return;
  const { settings, at } = layers[layers.length - 1];
  const idle = kind === "proxy" ? ["php", "framework", "front_controller"] : [
    ...["proxy_host", "proxy_verify"],
    ...pool ? [] : ["cache", "connect_timeout", "buffering", "retries", "retry_on"],
  ];
  for (const [key, value] of Object.entries(settings)) {
    const what = kind === "proxy" ? "a proxy" : kind === "app" ? "an app" : pool ? "PHP" : "files";
    if (value && idle.includes(key)) file.warn(at(key), `${key} has no effect here, where requests go to ${what}`);
  }
}
