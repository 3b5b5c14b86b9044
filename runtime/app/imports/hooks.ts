/** Deno resolves every name by bext's deno.json. These hooks give an app's code the app's own packages instead. */
import { type LoadHookSync, registerHooks, type ResolveHookSync } from "node:module";
import { pathToFileURL } from "node:url";
import { embeddedProject, PACKAGE_ROOT } from "../../common/packaging.ts";
import { asEsModule, isCommonJs } from "./commonjs.ts";
import { isPathOrUrl, isSuppliedByBext, resolveName } from "./resolve.ts";

/** The one answer by which a load hook can leave a file to Deno's own loader. */
const AS_USUAL = { format: "builtin", source: null, shortCircuit: true } as unknown as ReturnType<LoadHookSync>;

/** The folder of the project that each module belongs to, by URL. bext's own modules are not in it. */
const projects = new Map<string, string>();
/** The same, by the URL of app/. */
const appFolders = new Map<string, string>();

const resolve: ResolveHookSync = (specifier, context, next) => {
  const { parentURL = "", conditions } = context;
  const dir = projects.get(parentURL) ?? [...appFolders].find(([folder]) => parentURL.startsWith(folder))?.[1];
  if (dir === undefined || conditions.includes("require")) return next(specifier, context);
  const target = isPathOrUrl(specifier) ? specifier : resolveName(specifier, parentURL, dir);
  // In the npm package, deno.json would lead to a spelling of this URL that Deno refuses.
  if (target === "bext") return { url: new URL("../../mod.ts", import.meta.url).href, shortCircuit: true };
  if (isSuppliedByBext(target)) return next(target, { ...context, parentURL: import.meta.url });
  const resolved = next(target, context);
  if (resolved.url.startsWith("file:")) projects.set(resolved.url, dir);
  return resolved;
};

/** Without a load hook, Deno would refuse a graph that it cannot resolve by its own rules. */
const load: LoadHookSync = (url, context, next) => {
  // Given a source, Deno would run JSON, addons and CommonJS as something that they are not.
  if (context.conditions.includes("require")) return AS_USUAL;
  if (!projects.has(url)) return url.includes("/node_modules/") ? AS_USUAL : next(url, context);
  if (!isCommonJs(url)) return next(url, context);
  return { format: "module", source: asEsModule(url), shortCircuit: true };
};

/** Call before importing anything from the app/ folder in `dir`, or the file at `url`, which belongs to it too. */
export async function useOwnPackages(dir: string, url?: string): Promise<void> {
  // Deno's rules are right for the sample shop, and `bext build` has resolved an embedded project's names already.
  if (dir === PACKAGE_ROOT || dir === embeddedProject()) return;
  // In the npm package, only Deno's own loader can read it.
  await import("../../mod.ts");
  if (appFolders.size === 0) registerHooks({ resolve, load });
  appFolders.set(`${pathToFileURL(dir).href}/app/`, dir);
  if (url) projects.set(url, dir);
}
