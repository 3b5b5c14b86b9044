/** Works out what code imports, so that no list of it has to be kept by hand. */
import { join } from "node:path";
import denoConfig from "../../deno.json" with { type: "json" };
import { filesBelow } from "../app/route_files.ts";
import { parseNpmSpecifier } from "../common/npm_packages.ts";
import { PACKAGE_ROOT } from "../common/packaging.ts";

const TYPE_IMPORT = /\b(?:import|export)\s+type\s[^"';=]*?from\s*["'][^"'\n]+["']/g;
const IMPORT = /\b(?:from|import|require|resolve)\s*\(?\s*["'`]([^"'`\n$]+)["'`]/g;

/** Errs towards too many: what looks like an import may stand in a comment. */
export function importsOf(file: string): string[] {
  return [...Deno.readTextFileSync(file).replace(TYPE_IMPORT, "").matchAll(IMPORT)].map(([, specifier]) => specifier);
}

/** The packages of deno.json that the server imports, with their versions. The rest are for tests. */
export function runtimeDependencies(): Record<string, string> {
  const imported = filesBelow(join(PACKAGE_ROOT, "runtime"), () => false).flatMap(importsOf);
  const used = Object.entries(denoConfig.imports)
    .filter(([name]) => imported.some((specifier) => `${specifier}/`.startsWith(`${name}/`)))
    .flatMap(([, target]) => parseNpmSpecifier(target) ?? []);
  return Object.fromEntries(used.map(({ name, range = "*" }) => [name, range]));
}
