/** Reads packages where npm, pnpm or Deno has installed them. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf, UserError } from "./errors.ts";

export interface PackageJson {
  name?: string;
  version?: string;
  dependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
}

/** Empty if the folder has none. */
export function readPackageJson(folder: string): PackageJson {
  const file = join(folder, "package.json");
  if (!existsSync(file)) return {};
  try {
    return JSON.parse(new TextDecoder().decode(Deno.readFileSync(file)));
  } catch (error) {
    throw new UserError(`${file}: ${messageOf(error)}`);
  }
}

/** The real folder of the package that code in `from` gets under this name. */
export function findPackage(name: string, from: string): string | undefined {
  const folder = join(from, "node_modules", name);
  if (existsSync(folder)) return Deno.realPathSync(folder);
  return dirname(from) === from ? undefined : findPackage(name, dirname(from));
}

/** Splits `npm:@scope/name@^1/sub/path`. */
export function parseNpmSpecifier(specifier: string): { name: string; range?: string; subpath: string } | undefined {
  const match = /^npm:\/?((?:@[\w.-]+\/)?\w[\w.-]*)(?:@([^/]+))?(\/.*)?$/.exec(specifier);
  return match ? { name: match[1], range: match[2], subpath: match[3] ?? "" } : undefined;
}
