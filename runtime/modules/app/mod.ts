import { resolve } from "node:path";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { InvalidValue } from "../../config/tree.ts";
import { duration, flag, invalid, size } from "../../config/values.ts";
import { probe } from "../../pipeline/files.ts";
import { ANY_BLOCK, between, defineModule, one, type Place, type Settings } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { siteOf } from "../cache/site.ts";
import { notePlaceOfApp } from "../cluster/targets.ts";
import { php } from "../php/mod.ts";
import { Mount } from "./mount.ts";
import { TracedMount } from "./traced_mount.ts";

const MIN_CACHE_BYTES = 64 * 1024;

function folder(path: string, { load }: Place): string {
  return resolve(load.filePath(path));
}

function cacheSize(value: string): number {
  return size(value) >= MIN_CACHE_BYTES ? size(value) : invalid(value, "a size of at least 64k");
}

type Mounted = Mount | TracedMount;

function mountsOf(): Map<string, Mounted> {
  return new Map();
}

function firstUsesOf(): Map<string, Scope> {
  return new Map();
}

function warnOfSecondPool(dir: string, scope: Scope): void {
  const uses = scope.load.shared(firstUsesOf);
  const first = uses.get(dir) ?? scope;
  uses.set(dir, first);
  const pool = scope.find("bext_php_fpm");
  if (!pool || first.settings(php).bext_php_fpm === scope.settings(php).bext_php_fpm) return;
  const { file, line } = first.directive;
  const cause = `the app's PHP routes run as set at ${file}:${line}, and not on this pool; name one pool in both`;
  if (!scope.load.warnings.some((warning) => warning.endsWith(cause))) scope.load.warn(pool, encodeUtf8(cause));
}

/** Blocks that name the same folder share one app. */
function mountFor({ dir, scope }: { dir: string; scope: Scope }): Mounted {
  const mounts = scope.load.shared(mountsOf);
  const { trace } = scope.load.host;
  const mount = mounts.get(dir) ?? (trace ? new TracedMount(dir, trace) : new Mount(dir, scope, scope.settings(app)));
  mounts.set(dir, mount);
  warnOfSecondPool(dir, scope);
  notePlaceOfApp(dir, scope);
  if (mount instanceof Mount) mount.joinSite(siteOf(scope));
  return mount;
}

const DIRECTIVES = {
  bext_app: {
    contexts: ["server", "location"],
    args: one((path, place) => ({ dir: folder(path, place), scope: place.scope })),
  },
  bext_app_pass: { contexts: ["location"], args: between(0, 0, () => true), inherit: "into if" },
  bext_app_dev: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  bext_app_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
  bext_cache_memory: { contexts: ANY_BLOCK, args: one(cacheSize), default: "64m" },
  bext_cache_disk: { contexts: ANY_BLOCK, args: one(cacheSize), default: "512m" },
  bext_cache_dir: { contexts: ANY_BLOCK, args: one(folder) },
} as const;

export type AppSettings = Settings<typeof DIRECTIVES>;

/**
 * Mounts a file-routed app. Its routes answer unless a file has that path, and all else falls through.
 * `bext_app_pass` hands it every request of a location, so that it can answer with its own 404 page.
 */
export const app = defineModule({
  name: "app",
  directives: DIRECTIVES,
  beforeContent: ({ bext_app }) => {
    if (!bext_app) return;
    const mount: Mounted = mountFor(bext_app);
    return (exchange) => {
      if (!mount.hasRoute(decodeUtf8(exchange.uri))) return;
      if (probe(exchange.location.root.fileOf(exchange), exchange)?.kind !== "file") return mount.serve(exchange);
    };
  },
  content: ({ bext_app, bext_app_pass }) => {
    if (!bext_app_pass) return;
    if (!bext_app) {
      throw new InvalidValue('"bext_app_pass" has no app to pass to; add "bext_app" here or to the server');
    }
    const mount: Mounted = mountFor(bext_app);
    return (exchange) => mount.serve(exchange);
  },
});
