/**
 * Lets root use a path that the serving user may be able to tamper with. Without this, a link put in the place of a log,
 * or of its folder, would have root append that user's text to any file.
 */
import { closeSync, constants, openSync } from "node:fs";
import { basename, dirname, isAbsolute, join } from "node:path";
import { type Account, withFileRightsOf } from "./account.ts";

const MAX_LINKS = 40;

function linkOwner(path: string): number | undefined {
  try {
    const { isSymlink, uid } = Deno.lstatSync(path);
    return isSymlink ? uid ?? undefined : undefined;
  } catch {
    return undefined;
  }
}

/** The path without links, or undefined if one of them belongs to `distrusted`. Its end need not exist. */
function followLinks(path: string, distrusted: number): string | undefined {
  const rest = path.split("/");
  let resolved = "/";
  for (let links = 0, name; (name = rest.shift()) !== undefined;) {
    const next = join(resolved, name);
    const owner = linkOwner(next);
    if (owner === undefined) resolved = next;
    else if (owner === distrusted || ++links > MAX_LINKS) return undefined;
    else {
      const target = Deno.readLinkSync(next);
      if (isAbsolute(target)) resolved = "/";
      rest.unshift(...target.split("/"));
    }
  }
  return resolved;
}

/**
 * Calls `use` with a name for the file, and with flags that it must open that name with. Links that the serving user owns
 * are followed with that user's rights alone, and one that is slipped in meanwhile is an error.
 */
export function atGuardedPath<T>(path: string, user: Account | undefined, use: (name: string, flags: number) => T): T {
  if (!user || Deno.uid() !== 0 || path.startsWith("/proc/self/") || path.startsWith("/dev/fd/")) return use(path, 0);
  const resolved = followLinks(path, user.uid);
  if (resolved === undefined) return withFileRightsOf(user, () => use(path, 0));
  // Containers link their logs to /dev/stdout, which leads to a pipe that has no name of its own.
  if (resolved.startsWith(`/proc/${Deno.pid}/fd/`)) return use(path, 0);
  if (Deno.build.os !== "linux") return use(resolved, constants.O_NOFOLLOW);
  const folder = openSync(dirname(resolved), constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    const pinned = `/proc/self/fd/${folder}`;
    if (Deno.readLinkSync(pinned) !== dirname(resolved)) throw new Error("its folder was replaced by a link");
    return use(`${pinned}/${basename(resolved)}`, constants.O_NOFOLLOW);
  } finally {
    closeSync(folder);
  }
}

/** Returns a descriptor. */
export function openGuarded(path: string, user: Account | undefined, flags: number): number {
  return atGuardedPath(path, user, (name, guard) => openSync(name, flags | guard, 0o644));
}
