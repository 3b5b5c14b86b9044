/** Gives a project the types of bext, Hono and Deno, so that an editor knows them with nothing installed. */
import { cpSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import denoConfig from "../../deno.json" with { type: "json" };
import { filesBelow } from "../app/route_files.ts";
import { hash32 } from "../common/hash.ts";
import { findPackage } from "../common/npm_packages.ts";
import { PACKAGE_ROOT } from "../common/packaging.ts";

const FOLDER = ".bext/types";
export const TYPES_CONFIG = `${FOLDER}/tsconfig.json`;

export const SCHEMA_NAME = "bext.config.schema.json";

export function usesEditorTypes(dir: string): boolean {
  const file = join(dir, "tsconfig.json");
  return existsSync(file) && Deno.readTextFileSync(file).includes(TYPES_CONFIG);
}

/** Copies Hono's declarations, and returns the file for each name that it can be imported by. */
function copyHono(folder: string): Record<string, string[]> {
  const source = findPackage("hono", PACKAGE_ROOT)!;
  const filter = (path: string): boolean => /\.d\.ts$|package\.json$/.test(path) || Deno.statSync(path).isDirectory;
  // Deno follows the imports between declarations only under node_modules.
  cpSync(source, join(folder, "node_modules/hono"), { recursive: true, filter });
  const exports: Record<string, { types?: string }> =
    JSON.parse(Deno.readTextFileSync(join(source, "package.json"))).exports;
  return Object.fromEntries(
    Object.entries(exports).flatMap(([name, { types }]) =>
      types ? [[join("hono", name), [`./${join("node_modules/hono", types)}`]]] : []
    ),
  );
}

function denoTypes(): string {
  // A compiled executable is not Deno's command line.
  if (Deno.build.standalone) return "";
  const { stdout } = new Deno.Command(Deno.execPath(), { args: ["types"] }).outputSync();
  return new TextDecoder().decode(stdout).replace(/^\/\/\/ <reference .*$/gm, "");
}

/** Does nothing if they are up to date. */
export function writeEditorTypes(dir: string): void {
  const folder = join(dir, FOLDER);
  const ownTypes = join(PACKAGE_ROOT, "types");
  const bext = filesBelow(ownTypes, () => false).map((file) => Deno.readTextFileSync(file)).join("");
  const schema = Deno.readTextFileSync(join(PACKAGE_ROOT, SCHEMA_NAME));
  const stamp = join(
    folder,
    `version-${hash32(bext + schema + denoConfig.imports.hono + Deno.version.deno).toString(16)}`,
  );
  if (existsSync(stamp)) return;
  rmSync(folder, { recursive: true, force: true });
  const compilerOptions = {
    ...denoConfig.compilerOptions,
    target: "esnext",
    lib: ["esnext", "dom"],
    module: "preserve",
    moduleResolution: "bundler",
    moduleDetection: "force",
    allowImportingTsExtensions: true,
    noEmit: true,
    skipLibCheck: true,
    paths: { bext: ["./bext/mod.d.ts"], ...copyHono(folder) },
  };
  cpSync(ownTypes, join(folder, "bext"), { recursive: true });
  Deno.writeTextFileSync(join(folder, "deno.d.ts"), denoTypes());
  Deno.writeTextFileSync(join(folder, SCHEMA_NAME), schema);
  const config = { compilerOptions, files: ["bext/mod.d.ts", "deno.d.ts"] };
  Deno.writeTextFileSync(join(dir, TYPES_CONFIG), JSON.stringify(config, null, 2));
  Deno.writeTextFileSync(stamp, "");
}
