/**
 * Workers read bext's own files whenever they start, and libraries on first use. If bext is installed where the serving
 * user cannot read it, such as under /root, the serving process runs from a copy that root keeps for it. It does so too
 * if that user can change the files, since a new serving process starts as root.
 */
import { existsSync } from "node:fs";
import { dirname, isAbsolute, join, relative } from "node:path";
import { systemCause, UserError } from "../common/errors.ts";
import { ownCommand, PACKAGE_ROOT } from "../common/packaging.ts";
import { type Account, withFileRightsOf } from "./account.ts";

/** Only bext is copied: the folder may also hold someone's site. */
const PARTS = ["deno.json", "deno.lock", "package.json", "main.ts", "runtime", "php", "node_modules"];
/** Only root can write to the first, and no cleaner of temporary files visits it. */
const HOMES = ["/var/lib", "/var/tmp", "/tmp"];
const PREFIX = "bext-code-";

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

/** Links within the package stay links. Whatever the modes were, everyone can read the copy and only root change it. */
function copy(from: string, to: string): void {
  if (Deno.lstatSync(from).isSymlink) {
    const target = Deno.readLinkSync(from);
    const staysInside = !isAbsolute(target) && !relative(PACKAGE_ROOT, join(dirname(from), target)).startsWith("..");
    if (staysInside) return Deno.symlinkSync(target, to);
    if (!existsSync(from)) return;
  }
  if (Deno.statSync(from).isDirectory) {
    Deno.mkdirSync(to, { recursive: true });
    for (const { name } of Deno.readDirSync(from)) copy(join(from, name), join(to, name));
  } else Deno.copyFileSync(from, to);
  Deno.chmodSync(to, 0o755);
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

export class ReadableCode {
  /** What starts the serving process. */
  readonly command: string[] = ownCommand();
  #copy: string | undefined;

  constructor(user: Account) {
    if (Deno.build.standalone || (canReadOwnCode(user) && !mayOpenOwnCode(user, { write: true }))) return;
    try {
      const folder = this.#copy = newFolder();
      for (const part of PARTS.filter((part) => existsSync(join(PACKAGE_ROOT, part)))) {
        copy(join(PACKAGE_ROOT, part), join(folder, part));
      }
      Deno.chmodSync(folder, 0o755);
      this.command = [Deno.execPath(), "run", "-A", join(folder, "main.ts")];
    } catch (error) {
      this.remove();
      throw new UserError(
        `the serving user cannot read bext's files in ${PACKAGE_ROOT}, and no copy could be made (${
          systemCause(error)
        }); ` +
          "install bext where everyone can read it",
      );
    }
  }

  remove(): void {
    if (this.#copy && existsSync(this.#copy)) Deno.removeSync(this.#copy, { recursive: true });
  }
}
