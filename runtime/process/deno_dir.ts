import { existsSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { newRootFolder } from "./root_folder.ts";

/** Deno opens these by name each time, so sharing them gives the serving user nothing. */
const SHARED_PARTS = ["gen", "npm", "remote"];

export function ownDenoDir(): string {
  const caches = Deno.build.os === "darwin" ? "Library/Caches" : ".cache";
  return Deno.env.get("DENO_DIR") ?? join(Deno.env.get("XDG_CACHE_HOME") ?? join(homedir(), caches), "deno");
}

/**
 * A cache folder for one serving process. Deno keeps its cache of compiled code open for writing, so a process that had
 * root's could, after giving up root, plant code for root's next start.
 */
export function privateDenoDir(): { path: string; remove(): void } {
  const path = newRootFolder();
  for (const part of SHARED_PARTS) {
    const shared = join(ownDenoDir(), part);
    if (existsSync(shared)) Deno.symlinkSync(Deno.realPathSync(shared), join(path, part));
  }
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) };
}
