/** How the shim starts bext, and whether root can rely on that. */
import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { UserError } from "../../common/errors.ts";
import { embeddedProject, ownCommand, PACKAGE_ROOT } from "../../common/packaging.ts";
import { ownDenoDir } from "../../process/deno_dir.ts";
import { statsOf } from "./root.ts";

const STICKY = 0o1000;
const UNPACKED_DENO = join(PACKAGE_ROOT, "deno");
const OWN_CODE = ["main.ts", "deno.json", "bin", "runtime", "node_modules"];

export interface Launcher {
  command: string[];
  /** For an npm package that came without a Deno of its own. */
  denoFolder: string;
  /** The one in use now. With an empty one, a checkout would need the network to start. */
  cache: string;
  /** Files and folders whose content root will run. */
  code: string[];
}

/** A self-unpacking executable outlasts the copy that it runs from. One with an app would unpack wherever it is called. */
function ownExecutable(): string | undefined {
  return Deno.execPath() === UNPACKED_DENO && !embeddedProject() ? Deno.env.get("BEXT_EXECUTABLE") : undefined;
}

/** `program` is a bext command to use in place of the one that is running. */
export function launcherOf(program: string | undefined = ownExecutable()): Launcher {
  const common = { denoFolder: dirname(Deno.execPath()), cache: resolve(ownDenoDir()) };
  if (program !== undefined) {
    const file = resolve(program);
    const stats = existsSync(file) ? statsOf(Deno.realPathSync(file)) : undefined;
    if (!stats?.isFile() || !(stats.mode & 0o111)) throw new UserError(`--bext: "${file}" is not a program`);
    if (basename(file) === "nginx") throw new UserError(`--bext: "${file}" acts as nginx; name bext itself`);
    return { ...common, command: [file], code: [file] };
  }
  const code = Deno.build.standalone ? [] : OWN_CODE.map((name) => join(PACKAGE_ROOT, name));
  return { ...common, command: ownCommand(), code: [Deno.execPath(), ...code] };
}

/** In a sticky folder, others can add files but cannot replace root's. */
function othersCanChange(path: string, isParent = false): boolean {
  const stats = statsOf(path);
  if (!stats || stats.uid !== 0) return stats !== undefined;
  if (stats.isSymbolicLink() || (isParent && stats.mode & STICKY)) return false;
  return (stats.mode & (stats.gid === 0 ? 0o002 : 0o022)) !== 0;
}

function parentsOf(path: string): string[] {
  return path === "/" ? [] : [...parentsOf(dirname(path)), dirname(path)];
}

function* treeOf(path: string): Generator<string> {
  yield path;
  if (!statsOf(path)?.isDirectory() || path.endsWith("/node_modules")) return;
  for (const { name } of Deno.readDirSync(path)) yield* treeOf(join(path, name));
}

/** A file or folder through which someone other than root could change what the shim runs. */
export function writablePart({ code, cache }: Launcher): string | undefined {
  const withTargets = (path: string): string[] => existsSync(path) ? [path, Deno.realPathSync(path)] : [path];
  const [files, caches] = [[...new Set(code.flatMap(withTargets))], withTargets(cache)];
  return [...files, ...caches].flatMap(parentsOf).find((folder) => othersCanChange(folder, true)) ??
    [...caches, ...files.flatMap((file) => [...treeOf(file)])].find((path) => othersCanChange(path));
}

/** A file of the command that is in a cache, in a temporary folder, or in the unpacked copy of an executable. */
export function fleetingPart({ command }: Launcher): string | undefined {
  return command.find((word) => word === UNPACKED_DENO || /^(\/var)?\/(tmp|cache)\/|\/(_npx|\.cache)\//.test(word));
}
