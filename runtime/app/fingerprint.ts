/** Tells whether an app's code has changed. */
import { createHash } from "node:crypto";
import { dirname, join, relative, resolve } from "node:path";
import { pluginFilesOf } from "../plugins/files.ts";
import { aliasedFile } from "./imports/resolve.ts";
import { filesBelow, isPhp } from "./route_files.ts";

const CODE = /\.([cm]?[jt]sx?|php)$/;
const IMPORT = /\b(?:from|import|require)\s*\(?\s*["'`]([^"'`\n][^"'`\n?#]*)/g;
/** `require __DIR__ . "/a.php"`, `dirname(__DIR__) . "/a.php"` and a plain relative path. */
const PHP_INCLUDE =
  /\b(?:require|include)(?:_once)?[\s(]*(?:(__DIR__|dirname\(__(?:DIR|FILE)__(?:,\s*(\d))?\))\s*\.\s*)?["']([^"'$\n]+)["']/g;
const WORKER_SCRIPT_KEY = /^\s*(?:php\.)?worker_script\s*=\s*["'](.+?)["']/m;
/** These pin the versions of packages, or are read once, like code. */
const MANIFESTS = [
  "deno.json",
  "deno.jsonc",
  "deno.lock",
  "package.json",
  "package-lock.json",
  "pnpm-lock.yaml",
  "yarn.lock",
  "app/topics.json",
];
const PHP_ROOTS = ["worker.php", "composer.json", "composer.lock"];

export interface Fingerprint {
  hash: string;
  files: string[];
}

function readIfPresent(file: string): string | undefined {
  try {
    return Deno.readTextFileSync(file);
  } catch {
    // What looks like an import may stand in a comment. A real one that is missing fails when the app loads.
    return undefined;
  }
}

function imports(dir: string, file: string, text: string): string[] {
  return [...text.matchAll(IMPORT)].flatMap(([, specifier]) =>
    /^\.{1,2}\//.test(specifier) ? resolve(dirname(file), specifier) : aliasedFile(specifier, file, dir) ?? []
  );
}

/** For a caller that has not read the configuration. */
function namedWorkerScript(dir: string): string | undefined {
  return WORKER_SCRIPT_KEY.exec(readIfPresent(join(dir, "bext.config.toml")) ?? "")?.[1];
}

function phpIncludes(dir: string, file: string, text: string): string[] {
  return [...text.matchAll(PHP_INCLUDE)].flatMap(([, base, levels = "1", path]) => {
    if (!base) return [resolve(dirname(file), path), resolve(dir, path)];
    const climbs = base === "__DIR__" ? 0 : Number(levels) - (base.includes("FILE") ? 1 : 0);
    return [join(dirname(file), "../".repeat(climbs), path)];
  }).filter((path) => CODE.test(path) && !path.startsWith(join(dir, "vendor/")));
}

/** The project's own classes and files, as composer.json lists them. */
function autoloaded(dir: string, manifest: string): string[] {
  try {
    const lists: object[] = Object.values(JSON.parse(manifest.trimStart()).autoload ?? {});
    const paths = lists.flatMap((list) => Object.values(list).flat()).map((path) => resolve(dir, path));
    const skips = (name: string): boolean => name[0] === "." || name === "vendor";
    return paths.flatMap((path) => isPhp(path) ? [path] : filesBelow(path, skips).filter(isPhp));
  } catch {
    // Composer reports what is wrong with its file.
    return [];
  }
}

/**
 * Covers the code in app/ and in plugins, the files that it imports or includes by relative path or alias, wherever they
 * are, the PHP worker script, what Composer autoloads from the project, and package versions.
 */
export function fingerprint(dir: string, workerScript = namedWorkerScript(dir)): Fingerprint {
  const inApp = filesBelow(join(dir, "app"), (name) => name[0] === "." && name !== ".well-known");
  const files = new Set([...inApp.filter((file) => CODE.test(file)), ...MANIFESTS.map((name) => join(dir, name))]);
  for (const file of pluginFilesOf(dir)) files.add(file);
  if (inApp.some(isPhp)) {
    for (const name of [...PHP_ROOTS, workerScript ?? []].flat()) {
      files.add(resolve(dir, name));
    }
  }
  const hash = createHash("sha256");
  for (const file of files) {
    const text = readIfPresent(file);
    if (text === undefined) continue;
    hash.update(`${relative(dir, file)}\0${text.length}\0${text}`);
    if (file === join(dir, "composer.json")) autoloaded(dir, text).forEach((path) => files.add(path));
    else if (isPhp(file)) phpIncludes(dir, file, text).forEach((path) => files.add(path));
    else if (CODE.test(file)) imports(dir, file, text).forEach((path) => files.add(path));
  }
  return { hash: hash.digest("hex").slice(0, 16), files: [...files] };
}
