/**
 * Workers read bext's own files whenever they start, and libraries on first use. If bext is installed where the serving
 * user cannot read it, such as under /root, the serving process runs from a copy that root keeps for it. It does so too
 * if that user can change the files, since a new serving process starts as root.
 */
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import denoConfig from "../../deno.json" with { type: "json" };
import { ignore } from "../common/async.ts";
import { systemCause, UserError } from "../common/errors.ts";
import { findPackage } from "../common/npm_packages.ts";
import { ownCommand, PACKAGE_ROOT } from "../common/packaging.ts";
import { type Account, withFileRightsOf } from "./account.ts";
import { newRootFolder } from "./root_folder.ts";

/** What `bext build` unpacks is such a copy already. */
const IS_SELF_CONTAINED = denoConfig.nodeModulesDir === "manual";

function mayOpenOwnCode(user: Account, options: Deno.OpenOptions): boolean {
  try {
    withFileRightsOf(user, () => Deno.openSync(new URL(import.meta.url), options).close());
    return true;
  } catch {
    return false;
  }
}

export function canReadOwnCode(user: Account): boolean {
  return Deno.build.standalone || mayOpenOwnCode(user, { read: true });
}

/** Whatever the modes were, everyone can read the copy and only root can change it. */
function publish(path: string): void {
  const { isSymlink, isDirectory } = Deno.lstatSync(path);
  if (isDirectory) { for (const { name } of Deno.readDirSync(path)) publish(join(path, name)); }
  if (!isSymlink) Deno.chmodSync(path, 0o755);
}

export interface ServingCode {
  /** What starts the serving process. */
  command: string[];
  remove(): void;
}

export async function codeFor(user: Account): Promise<ServingCode> {
  const isFit = Deno.build.standalone || (canReadOwnCode(user) && !mayOpenOwnCode(user, { write: true }));
  if (isFit) return { command: ownCommand(), remove: ignore };
  // A reload must not make root load a module from files that the user has had time to change.
  await import("../modules/mod.ts");
  const { copyServer } = await import("../build/server_files.ts");
  let folder = "";
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  try {
    folder = newRootFolder();
    if (IS_SELF_CONTAINED) cpSync(PACKAGE_ROOT, folder, { recursive: true, verbatimSymlinks: true });
    else copyServer(folder, { withPhp: findPackage("@php-wasm/universal", PACKAGE_ROOT) !== undefined });
    publish(folder);
  } catch (error) {
    if (folder) remove();
    throw new UserError(
      `the serving user must be able to read bext's files in ${PACKAGE_ROOT}, but not to change them, and no such ` +
        `copy could be made (${systemCause(error)}); install bext as root, where everyone can read it`,
    );
  }
  return { command: [Deno.execPath(), "run", "-A", join(folder, "main.ts")], remove };
}
