/**
 * Deno copies its whole module graph for each dynamic import and, while there is a load hook, for each file. So the time
 * to load an app grows with the square of its files, unless they are read in batches and without that hook.
 */
import { pathToFileURL } from "node:url";
import { ignore } from "../../common/async.ts";
import { activityOf, ownPulse } from "../../common/pulse.ts";
import { asEsModule, isCommonJs } from "./commonjs.ts";

/** With fewer files the copies cost little. */
export const MANY_FILES = 200;
/** Few enough for the event loop to turn before the watchdog minds. */
export const BATCH = 500;
/** As a module's first import, it lets the others be read but not run. */
const STOPPER = "data:text/javascript,throw'stopped'";

export interface LoadHookSwitch {
  on(): void;
  off(): void;
}

/** For the modules that stand for a batch, by URL: what their imports really mean. */
const redirections = new Map<string, (specifier: string) => string>();
/** For each file that was met without the load hook, by URL: what that would have made of it, if it is CommonJS. */
const standIns = new Map<string, string | undefined>();
/** By the stand-in's URL. Once the hook is on again, Deno no longer reads such a URL by itself. */
export const standInSources = new Map<string, string>();
/** While the hook is off. `unrun` has the URLs of the modules that are being read. */
let reading: { unrun: Set<string>; hook: LoadHookSwitch } | undefined;

function moduleOf(source: string): string {
  return URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
}

function makeStandIn(url: string): string {
  const source = asEsModule(url);
  const standIn = moduleOf(source);
  standInSources.set(standIn, source);
  return standIn;
}

function importing(specifiers: readonly string[]): string {
  return moduleOf(specifiers.map((specifier) => `import ${JSON.stringify(specifier)};`).join(""));
}

/** False if it failed before it came to STOPPER. */
async function importStopped(specifiers: readonly string[], redirect: (specifier: string) => string): Promise<boolean> {
  const root = importing([STOPPER, ...specifiers]);
  redirections.set(root, redirect);
  const thrown = await import(root).catch((error) => error);
  redirections.delete(root);
  return thrown === "stopped";
}

/** Reads the files and all that they import, and runs only what is CommonJS. False if one is at fault. */
async function read(urls: readonly string[], hook: LoadHookSwitch): Promise<boolean> {
  // Only with the hook on does Deno put files in its graph whose imports it cannot resolve by itself.
  if (!await importStopped(urls, () => STOPPER) || reading) return false;
  // With the hook off it would check those imports, so it is shown empty modules in place of the files.
  const byDisguise = new Map(urls.map((url, index) => [`data:text/javascript,${index}`, url]));
  reading = { unrun: new Set(urls), hook };
  hook.off();
  const isRead = await importStopped([...byDisguise.keys()], (disguise) => byDisguise.get(disguise) ?? STOPPER);
  hook.on();
  reading = undefined;
  // After a fault the batch's modules are yet to be linked, and must find the same imports then.
  if (isRead) standIns.clear();
  return isRead;
}

/**
 * Importing one of the files afterwards costs next to nothing. It stops at a fault without a word, since that import
 * then fails too, and can name the file.
 */
export async function importBatch(files: readonly string[], hook: LoadHookSwitch): Promise<void> {
  const urls = files.map((file) => pathToFileURL(file).href);
  ownPulse.note(activityOf(`it was loading ${files[0]} or one of ${files.length - 1} more`));
  if (await read(urls, hook)) await import(importing(urls)).catch(ignore);
}

export function redirectedInBatch(specifier: string, importer: string): string | undefined {
  return redirections.get(importer)?.(specifier);
}

/** Hears of each import by an app's code. One by code that is running beside a batch needs the load hook. */
export function noteImporter(importer: string): void {
  // Deno panics if hooks are changed from within one.
  if (reading && !reading.unrun.has(importer)) queueMicrotask(reading.hook.on);
}

/** For each file that an app's code imports. `isNew` says that none has imported it before. */
export function standInFor(url: string, isNew: boolean): string | undefined {
  if (isNew) reading?.unrun.add(url);
  if (reading && !standIns.has(url)) standIns.set(url, isCommonJs(url) ? makeStandIn(url) : undefined);
  return standIns.get(url);
}
