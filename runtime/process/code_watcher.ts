import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { fingerprint } from "../app/fingerprint.ts";
import { sleep } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import { PROJECT_FILE } from "../config/project.ts";

/** Editors save in several steps. */
const SETTLE_MS = 40;
const EDITOR_LITTER = /^[.#]|~$/;

function stateOf(dir: string): { version: string; files: string[] } {
  try {
    const { hash, files } = fingerprint(dir);
    const config = join(dir, PROJECT_FILE);
    return { version: hash + (existsSync(config) ? Deno.readTextFileSync(config) : ""), files };
  } catch (error) {
    // A folder can vanish while it is listed.
    return { version: messageOf(error), files: [] };
  }
}

function watch(paths: string[], recursive: boolean): Deno.FsWatcher {
  for (;;) {
    try {
      return Deno.watchFs(paths.filter((path) => existsSync(path)), { recursive });
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }
}

async function nextWrite(watcher: Deno.FsWatcher, counts: (path: string) => boolean = () => true): Promise<void> {
  // Leaving a `for await` loop would close the watcher, and closing it twice is an error.
  const events = watcher[Symbol.asyncIterator]();
  for (;;) {
    const { done, value } = await events.next();
    if (done || (value.kind !== "access" && value.paths.some(counts))) return;
  }
}

/** Calls `onChange` whenever a project's code or configuration has changed. Data that the app writes does not count. */
export async function watchCode(dir: string, onChange: () => Promise<unknown>): Promise<never> {
  const app = join(dir, "app");
  for (let known = stateOf(dir);;) {
    const folders = new Set([dir, ...known.files.map((file) => dirname(file))]);
    const watchers = [
      watch([app], true),
      watch([...folders].filter((folder) => !`${folder}/`.startsWith(`${app}/`)), false),
    ];
    const writes = watchers.map((watcher) => nextWrite(watcher));
    // A save may have come while nothing was watching.
    if (stateOf(dir).version === known.version) await Promise.race(writes);
    for (const watcher of watchers) watcher.close();
    await sleep(SETTLE_MS);
    const previous = known;
    known = stateOf(dir);
    if (known.version !== previous.version) await onChange();
  }
}

/** Calls `onChange` whenever a file in public/ has changed, or the folder has come or gone. */
export async function watchPublic(dir: string, onChange: () => void): Promise<never> {
  const folder = join(dir, "public");
  const counts = (path: string): boolean => `${path}/`.startsWith(`${folder}/`) && !EDITOR_LITTER.test(basename(path));
  const start = (): Deno.FsWatcher[] => [watch([dir], false), watch([folder], true)];
  for (let watchers = start();;) {
    await Promise.race(watchers.map((watcher) => nextWrite(watcher, counts)));
    await sleep(SETTLE_MS);
    for (const watcher of watchers) watcher.close();
    watchers = start();
    onChange();
  }
}
