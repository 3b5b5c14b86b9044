/** The folders that clients can write to, which the whole configuration must distrust. Paths are Unicode. */
import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { encodeUtf8 } from "../../../common/bytes.ts";
import type { Directive } from "../../../config/tree.ts";
import type { Load } from "../../../pipeline/load.ts";

/** Directives that name code, or a file that decides who gets in. */
const NAMES_TRUSTED_FILE = /^bext_(plugin|php_worker_script)$|_(file|dir|log|certificate|key|cache_path)$/;
const APP_FOLDERS = ["app", "node_modules", "vendor", ".bext"];

export interface WritableFolder {
  path: string;
  methods: readonly string[];
  directive: Directive;
  /** Whether its pages may run script in the site's origin. */
  trustsPages: boolean;
}

export function writableFoldersOf(): WritableFolder[] {
  return [];
}

/** With the links resolved in as much of it as exists. */
export function realPathOf(path: string): string {
  let [found, rest] = [resolve(path), ""];
  while (found !== "/" && !existsSync(found)) [found, rest] = [dirname(found), join(basename(found), rest)];
  try {
    return join(Deno.realPathSync(found), rest);
  } catch {
    return resolve(path);
  }
}

export function isWithin(path: string, folder: string): boolean {
  return join(path, "/").startsWith(join(folder, "/"));
}

/** Links are resolved each time, since a deployment may turn one to another release. */
export function foldersHolding(path: string, folders: readonly WritableFolder[]): WritableFolder[] {
  const real = realPathOf(path);
  return folders.filter((folder) => isWithin(real, realPathOf(folder.path)));
}

interface Trusted {
  path: string;
  /** Whether all that lies in it is trusted too. */
  isTree: boolean;
}

function trustedFilesOf(load: Load): Trusted[] {
  const [files, trees] = [new Set([load.tree.file]), new Set<string>()];
  const visit = ({ name, args, block, file }: Directive): void => {
    if (file[0] === "/") files.add(file);
    if (name === "bext_app" && args[0]) APP_FOLDERS.forEach((part) => trees.add(join(load.filePath(args[0]), part)));
    if (NAMES_TRUSTED_FILE.test(name)) {
      // A relative name starts at the prefix, or for some directives beside the configuration.
      for (const arg of args.filter((arg) => /[./]/.test(arg))) {
        files.add(load.filePath(arg)).add(resolve(dirname(load.tree.file), arg));
      }
    }
    block?.forEach(visit);
  };
  load.tree.directives.forEach(visit);
  return [...files, ...trees].map((path) => ({ path: realPathOf(path), isTree: trees.has(path) }));
}

/** An upload must not be able to replace the configuration, a password file, a plugin or an app's route. */
export function complainOfTrustedFiles({ path, directive }: WritableFolder, load: Load): void {
  const folder = realPathOf(path);
  const trusted = load.shared(trustedFilesOf)
    .find(({ path, isTree }) => isWithin(path, folder) || (isTree && isWithin(folder, path)));
  if (!trusted) return;
  const cause =
    `clients could write to "${trusted.path}", which bext runs or trusts; give uploads a folder of their own`;
  load.complain(directive, encodeUtf8(cause));
}
