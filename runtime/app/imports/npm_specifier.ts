/** Supplies the packages that an app names with `npm:`, without touching bext's own installation. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { UserError } from "../../common/errors.ts";
import { findPackage, readPackageJson } from "../../common/npm_packages.ts";

/** Below the project. */
export const FETCHED_PACKAGES = ".bext/npm";

function projectHas(name: string, range: string | undefined, dir: string): boolean {
  const folder = findPackage(name, dir);
  if (!folder) return false;
  return range === undefined || readPackageJson(dir).dependencies?.[name] === range ||
    `${readPackageJson(folder).version}.`.startsWith(`${range}.`);
}

function install(name: string, range: string, folder: string, dir: string): void {
  const advice = `cannot fetch npm:${name}@${range}; run "npm install ${name}@${range}" in ${dir}`;
  if (Deno.build.standalone) throw new UserError(advice);
  // Workers may get here together. Each installs apart, and the first to finish names the folder.
  Deno.mkdirSync(dirname(folder), { recursive: true });
  const draft = Deno.makeTempDirSync({ dir: dirname(folder), prefix: "." });
  try {
    Deno.chmodSync(draft, 0o755);
    Deno.writeTextFileSync(join(draft, "package.json"), JSON.stringify({ dependencies: { [name]: range } }));
    Deno.writeTextFileSync(join(draft, "deno.json"), "{}");
    if (existsSync(join(dir, ".npmrc"))) Deno.symlinkSync(join(dir, ".npmrc"), join(draft, ".npmrc"));
    const { success, stderr } = new Deno.Command(Deno.execPath(), { args: ["install", "--quiet"], cwd: draft })
      .outputSync();
    if (!success) throw new UserError(`${advice}\n${new TextDecoder().decode(stderr).trim()}`);
    Deno.renameSync(draft, folder);
  } catch (error) {
    Deno.removeSync(draft, { recursive: true });
    if (!existsSync(folder)) throw error;
  }
}

/** The project's folder if it has a fitting version installed. Otherwise one that the package is fetched into, once. */
export function folderThatSees(name: string, range: string | undefined, dir: string): string {
  if (projectHas(name, range, dir)) return dir;
  const folder = join(dir, FETCHED_PACKAGES, `${name}@${range ?? "latest"}`.replaceAll("/", "+"));
  if (!existsSync(folder)) install(name, range ?? "latest", folder, dir);
  return folder;
}
