/** Changes to files that either happen whole or not at all. The paths here are this process's own. */
import { createHash } from "node:crypto";
import { closeSync, fchmodSync, fsyncSync, openSync, readSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { UserError } from "../../common/errors.ts";
import { statsOf } from "./root.ts";

export function runTool(name: string, ...args: string[]): void {
  const env = { PATH: "/usr/sbin:/usr/bin:/sbin:/bin", LC_ALL: "C" };
  const { success, stderr } = new Deno.Command(name, { args, env, clearEnv: true, stdin: "null" }).outputSync();
  if (!success) {
    throw new UserError(`"${[name, ...args].join(" ")}" failed: ${new TextDecoder().decode(stderr).trim()}`);
  }
}

export function fingerprint(content: string | Uint8Array, mode: number): string {
  return `${mode.toString(8)} ${createHash("sha256").update(content).digest("hex")}`;
}

/** Tells whether a file has changed. Undefined if there is none. */
export function fingerprintAt(path: string): string | undefined {
  const stats = statsOf(path);
  if (!stats) return undefined;
  if (stats.isSymbolicLink()) return `link ${Deno.readLinkSync(path)}`;
  return stats.isFile() ? fingerprint(Deno.readFileSync(path), stats.mode & 0o7777) : "not a file";
}

export function startsWith(path: string, text: string): boolean {
  if (!statsOf(path)?.isFile()) return false;
  const head = new Uint8Array(text.length);
  const file = openSync(path, "r");
  readSync(file, head);
  closeSync(file);
  return String.fromCharCode(...head) === text;
}

/** systemd and shells pass over a name like this. */
export function draftOf(path: string): string {
  return join(dirname(path), `.${basename(path)}.bext-draft`);
}

export function remove(path: string): void {
  if (statsOf(path)) rmSync(path);
}

function replaceWith(path: string, make: (draft: string) => void): void {
  const draft = draftOf(path);
  remove(draft);
  try {
    make(draft);
    Deno.renameSync(draft, path);
  } finally {
    remove(draft);
  }
}

export function writeWhole(path: string, text: string, mode: number): void {
  replaceWith(path, (draft) => {
    const file = openSync(draft, "wx", mode);
    try {
      writeFileSync(file, text);
      fchmodSync(file, mode);
      fsyncSync(file);
    } finally {
      closeSync(file);
    }
  });
}

/** A hard link keeps all that there is to a file. Between file systems, cp comes closest. */
export function duplicate(from: string, to: string): void {
  replaceWith(to, (draft) => {
    try {
      Deno.linkSync(from, draft);
    } catch {
      runTool("cp", "-a", "--", from, draft);
    }
  });
}
