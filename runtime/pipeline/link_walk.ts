/** Follows a path one name at a time, for `disable_symlinks`. */
import { closeSync, existsSync, openSync } from "node:fs";
import type { LinkRule } from "./core/symlinks.ts";

/** Linux's flag for a handle that only names a file. It needs no permission to read, and never blocks. */
const O_PATH = 0o10000000;
const HANDLES = "/proc/self/fd";
const hasHandles = Deno.build.os === "linux" && existsSync(HANDLES);

/**
 * A name for what `path` leads to now. Through a handle it stays that, so a folder cannot be swapped for a link
 * between its check and its use. Deno has no `openat`.
 */
function hold(path: string, handles: number[]): string {
  if (!hasHandles) return path;
  handles.push(openSync(path, O_PATH));
  return `${HANDLES}/${handles.at(-1)}`;
}

function refusal(rule: LinkRule, isLast: boolean): Error {
  // These are what nginx gets from the system, and decide between 404 and 403.
  const code = rule === "on" && !isLast ? "ENOTDIR" : "ELOOP";
  return Object.assign(new Error("disable_symlinks forbids a symbolic link in this path"), { code });
}

/** Like `Deno.statSync` of `start` joined with `rest`, but throws at a link in `rest` that the rule forbids. */
export function statByRule(start: string, rest: string, rule: LinkRule): Deno.FileInfo {
  const names = rest.split("/").filter((name) => name !== "");
  if (rest.endsWith("/") || names.length === 0) names.push(".");
  const handles: number[] = [];
  try {
    let folder = hold(start, handles);
    for (let index = 0;; index++) {
      const path = `${folder}/${names[index]}`;
      const isLast = index === names.length - 1;
      const entry = Deno.lstatSync(path);
      if (entry.isSymlink && rule === "on") throw refusal(rule, isLast);
      if (isLast && !entry.isSymlink) return entry;
      folder = hold(path, handles);
      const target = Deno.statSync(folder);
      const isAllowed = entry.isSymlink
        ? target.uid === entry.uid
        : target.ino === entry.ino && target.dev === entry.dev;
      if (!isAllowed) throw refusal(rule, isLast);
      if (isLast) return target;
    }
  } finally {
    handles.forEach((handle) => closeSync(handle));
  }
}
