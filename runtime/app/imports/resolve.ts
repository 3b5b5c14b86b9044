/** Finds what an app's code means by a name that is not a path. */
import { existsSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { resolveModuleURL } from "exsolve";
import { parse as parseJsonc } from "jsonc-parser";
import { decodeUtf8 } from "../../common/bytes.ts";
import { messageOf, UserError } from "../../common/errors.ts";
import { findPackage, parseNpmSpecifier } from "../../common/npm_packages.ts";
import { PACKAGE_ROOT } from "../../common/packaging.ts";
import { readConfigText } from "../../config/text_file.ts";
import { folderThatSees } from "./npm_specifier.ts";

export const DENO_CONFIGS = ["deno.json", "deno.jsonc"];

const NODE_RULES = {
  conditions: ["deno", "node", "import", "module-sync"],
  extensions: [".js"],
  suffixes: ["", "/index"],
};

/** An app and the server must share one Hono, or neither knows the other's contexts, errors and markup. */
export function isSuppliedByBext(specifier: string): boolean {
  return /^(bext$|hono(\/|$))/.test(specifier);
}

export function isPathOrUrl(specifier: string): boolean {
  return /^(\.{0,2}\/|(?!npm:)[a-z]+:)/.test(specifier);
}

/** Applies the "imports" of the project's deno.json. */
function unalias(specifier: string, dir: string): string {
  const file = DENO_CONFIGS.map((name) => join(dir, name)).find((path) => existsSync(path));
  if (!file || dir === PACKAGE_ROOT) return specifier;
  const imports: Record<string, string> = parseJsonc(decodeUtf8(readConfigText(file)))?.imports ?? {};
  const key = Object.keys(imports)
    .filter((name) => name === specifier || specifier.startsWith(name.replace(/\/?$/, "/")))
    .sort((a, b) => b.length - a.length)[0];
  if (key === undefined) return specifier;
  const target = imports[key] + specifier.slice(key.length);
  return isPathOrUrl(target) ? new URL(target, pathToFileURL(file)).href : target;
}

function resolveAsNode(specifier: string, importer: string, dir: string): string {
  const name = /^(@[^/]+\/)?[^/]*/.exec(specifier)![0];
  const isPackage = specifier[0] !== "#";
  const isInstalled = isPackage && findPackage(name, fileURLToPath(new URL(".", importer))) !== undefined;
  try {
    // From inside node_modules/ the importer's package.json is not read, so a byte-order mark there does no harm.
    return resolveModuleURL(specifier, {
      ...NODE_RULES,
      from: isInstalled ? new URL("node_modules/", importer) : importer,
    });
  } catch (error) {
    const cause = isPackage && !isInstalled
      ? `the package is not installed; run "npm install ${name}" in ${dir}`
      : messageOf(error).replace(/Unexpected token '\uFEFF'.*/s, "Save it without a byte-order mark.");
    throw new UserError(`${importer} imports "${specifier}": ${cause}`);
  }
}

/** The file that a name of the project's own stands for, such as "@/lib/db.ts" or "#db". Fetches nothing. */
export function aliasedFile(specifier: string, importer: string, dir: string): string | undefined {
  try {
    const target = specifier[0] === "#"
      ? resolveAsNode(specifier, pathToFileURL(importer).href, dir)
      : unalias(specifier, dir);
    return target.startsWith("file:") && !isSuppliedByBext(specifier) ? fileURLToPath(target) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * A URL, or a name that bext supplies. `importer` is a file URL, and `dir` is the project's folder.
 */
export function resolveName(written: string, importer: string, dir: string): string {
  if (isSuppliedByBext(written)) return written;
  const specifier = importer.includes("/node_modules/") ? written : unalias(written, dir);
  if (isPathOrUrl(specifier)) return specifier;
  if (isBuiltin(specifier)) return `node:${specifier}`;
  const npm = parseNpmSpecifier(specifier);
  if (!npm) return resolveAsNode(specifier, importer, dir);
  if (isSuppliedByBext(npm.name)) return npm.name + npm.subpath;
  return resolveAsNode(npm.name + npm.subpath, `${pathToFileURL(folderThatSees(npm.name, npm.range, dir))}/`, dir);
}
