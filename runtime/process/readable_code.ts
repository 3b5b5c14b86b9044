/**
 * Workers read bext's own files whenever they start, and libraries on first use. If bext is installed where the serving
 * user cannot read it, such as under /root, the serving process runs from a copy that root keeps for it. It does so too
 * if that user can change the files, since a new serving process starts as root.
 */
import { cpSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import denoConfig from "../../deno.json" with { type: "json" };
import { ignore } from "../common/async.ts";
import { systemCause, UserError } from "../common/errors.ts";
import { findPackage } from "../common/npm_packages.ts";
import { ownCommand, PACKAGE_ROOT } from "../common/packaging.ts";
import { type Account, withFileRightsOf } from "./account.ts";

/** Only root can write to the first, and no cleaner of temporary files visits it. */
const HOMES = ["/var/lib", "/var/tmp", "/tmp"];
const PREFIX = "bext-code-";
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

/** Copies are named after their process, so that those of a killed one can be told. */
function removeOrphans(home: string): void {
  if (!existsSync("/proc/self")) return;
  for (const { name, isDirectory } of Deno.readDirSync(home)) {
    const pid = name.startsWith(PREFIX) && isDirectory && parseInt(name.slice(PREFIX.length));
    if (!pid || existsSync(`/proc/${pid}`) || Deno.lstatSync(join(home, name)).uid !== 0) continue;
    Deno.removeSync(join(home, name), { recursive: true });
  }
}

function newFolder(): string {
  let failure: unknown;
  for (const home of HOMES) {
    try {
      removeOrphans(home);
      return Deno.makeTempDirSync({ dir: home, prefix: `${PREFIX}${Deno.pid}-` });
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

export interface ServingCode {
  /** What starts the serving process. */
  command: string[];
  remove(): void;
}

export async function codeFor(user: Account): Promise<ServingCode> {
  const isFit = Deno.build.standalone || (canReadOwnCode(user) && !mayOpenOwnCode(user, { write: true }));
  if (isFit) return { command: ownCommand(), remove: ignore };
  const { copyServer } = await import("../build/server_files.ts");
  let folder = "";
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  try {
    folder = newFolder();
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
