/** Deno resolves every name by bext's deno.json. These hooks give an app's code the app's own packages instead. */
import { type LoadHookSync, registerHooks, type ResolveHookSync } from "node:module";
import { pathToFileURL } from "node:url";
import { embeddedProject, PACKAGE_ROOT } from "../../common/packaging.ts";
import { isPhp, type RouteFile } from "../route_files.ts";
import { BATCH, importBatch, MANY_FILES, noteImporter, redirectedInBatch, standInFor, standInSources } from "./bulk.ts";
import { asEsModule, isCommonJs } from "./commonjs.ts";
import { isPathOrUrl, isSuppliedByBext, resolveName } from "./resolve.ts";

/** The one answer by which a load hook can leave a file to Deno's own loader. */
const AS_USUAL = { format: "builtin", source: null, shortCircuit: true } as unknown as ReturnType<LoadHookSync>;

/** The folder of the project that each module belongs to, by URL. bext's own modules are not in it. */
const projects = new Map<string, string>();
/** The same, by the URL of app/. */
const appFolders = new Map<string, string>();
let loadHook: { deregister(): void } | undefined;

const resolve: ResolveHookSync = (specifier, context, next) => {
  const { parentURL = "", conditions } = context;
  const url = redirectedInBatch(specifier, parentURL);
  if (url) return { url, shortCircuit: true };
  const dir = projects.get(parentURL) ?? [...appFolders].find(([folder]) => parentURL.startsWith(folder))?.[1];
  if (dir === undefined || conditions.includes("require")) return next(specifier, context);
  noteImporter(parentURL);
  const target = isPathOrUrl(specifier) ? specifier : resolveName(specifier, parentURL, dir);
  // In the npm package, deno.json would lead to a spelling of this URL that Deno refuses.
  if (target === "bext") return { url: new URL("../../mod.ts", import.meta.url).href, shortCircuit: true };
  if (isSuppliedByBext(target)) return next(target, { ...context, parentURL: import.meta.url });
  const resolved = next(target, context);
  if (!resolved.url.startsWith("file:")) return resolved;
  const isNew = !projects.has(resolved.url);
  projects.set(resolved.url, dir);
  const standIn = standInFor(resolved.url, isNew);
  return standIn ? { url: standIn, shortCircuit: true } : resolved;
};

/** Without a load hook, Deno would refuse a graph that it cannot resolve by its own rules. */
const load: LoadHookSync = (url, context, next) => {
  // Given a source, Deno would run JSON, addons and CommonJS as something that they are not.
  if (context.conditions.includes("require")) return AS_USUAL;
  if (standInSources.has(url)) return { format: "module", source: standInSources.get(url), shortCircuit: true };
  if (!projects.has(url)) return url.includes("/node_modules/") ? AS_USUAL : next(url, context);
  if (!isCommonJs(url)) return next(url, context);
  return { format: "module", source: asEsModule(url), shortCircuit: true };
};

function addLoadHook(): void {
  loadHook ??= registerHooks({ load });
}

function removeLoadHook(): void {
  loadHook?.deregister();
  loadHook = undefined;
}

/** Call before importing anything from the app/ folder in `dir`, or the file at `url`, which belongs to it too. */
export async function useOwnPackages(dir: string, url?: string): Promise<void> {
  // Deno's rules are right for the sample shop, and `bext build` has resolved an embedded project's names already.
  if (dir === PACKAGE_ROOT || dir === embeddedProject()) return;
  // In the npm package, only Deno's own loader can read it.
  await import("../../mod.ts");
  if (appFolders.size === 0) registerHooks({ resolve });
  addLoadHook();
  appFolders.set(`${pathToFileURL(dir).href}/app/`, dir);
  if (url) projects.set(url, dir);
}

/** Calls `loadRoute` for each route. The scripts of a large app are imported ahead of that, in batches. */
export async function loadRoutes<T>(
  routes: readonly RouteFile[],
  loadRoute: (route: RouteFile) => Promise<T>,
): Promise<T[]> {
  if (appFolders.size === 0 || routes.length < MANY_FILES) return await Promise.all(routes.map(loadRoute));
  const loaded: T[] = [];
  while (loaded.length < routes.length) {
    const batch = routes.slice(loaded.length, loaded.length + BATCH);
    const scripts = batch.map(({ file }) => file).filter((file) => !isPhp(file));
    if (scripts.length > 0) await importBatch(scripts, { on: addLoadHook, off: removeLoadHook });
    loaded.push(...await Promise.all(batch.map(loadRoute)));
  }
  return loaded;
}
