/** Decides which of a project's files go into an executable. Everything else, such as .env, stays out. */
import { existsSync } from "node:fs";
import { dirname, extname, join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { isPathOrUrl, resolveName } from "../app/imports/resolve.ts";
import { filesBelow, isPhp } from "../app/route_files.ts";
import { PROJECT_FILE } from "../config/project.ts";
import type { ProjectSettings } from "../config/project_schema.ts";
import { readProjectFile } from "../config/toml_file.ts";
import { pluginFilesOf } from "../plugins/files.ts";
import { importsOf } from "./dependencies.ts";

const SCRIPT = /\.[cm]?[jt]sx?$/;
const NOT_RUN = /\.d\.ts$|[._]test\.\w+$/;
const NEIGHBOUR = /new URL\(\s*["'`]([^"'`\n$:]*[^"'`\n$:/.])["'`],\s*import\.meta\.url/g;

export interface ProjectContents {
  /** Files and folders. */
  paths: Set<string>;
  /** For each script, what the names that it imports stand for: a URL, or a name that bext supplies. */
  scripts: Map<string, Map<string, string>>;
  usesEmbeddedPhp: boolean;
}

export function isHidden(name: string): boolean {
  return name[0] === "." && name !== ".well-known";
}

/** As opposed to a package's. */
export function isOwnFile(path: string, dir: string): boolean {
  return path.startsWith(`${dir}/`) && !path.slice(dir.length).includes("/node_modules/");
}

function isFile(path: string): boolean {
  return existsSync(path) && Deno.statSync(path).isFile;
}

function tryResolving(specifier: string, file: string, dir: string): string | undefined {
  try {
    return resolveName(specifier, pathToFileURL(file).href, dir);
  } catch {
    // It may stand in a comment. A real import that is missing fails the check of the bundle.
    return undefined;
  }
}

/** Adds a file, and for a script all that it imports or names with `new URL(..., import.meta.url)`. */
function follow(file: string, dir: string, contents: ProjectContents): void {
  if (contents.scripts.has(file) || !isFile(file)) return;
  contents.paths.add(file);
  if (!SCRIPT.test(file) || NOT_RUN.test(file)) return;
  const names = new Map<string, string>();
  contents.scripts.set(file, names);
  for (const specifier of importsOf(file)) {
    if (specifier[0] === ".") follow(resolve(dirname(file), specifier), dir, contents);
    const target = isPathOrUrl(specifier) ? undefined : tryResolving(specifier, file, dir);
    if (target === undefined || target === specifier) continue;
    names.set(specifier, target);
    if (target.startsWith("file:") && isOwnFile(fileURLToPath(target), dir)) {
      follow(fileURLToPath(target), dir, contents);
    }
  }
  for (const [, path] of Deno.readTextFileSync(file).matchAll(NEIGHBOUR)) {
    const neighbour = resolve(dirname(file), path);
    if (path[0] !== "/" && !path.split("/").includes(".bext")) follow(neighbour, dir, contents);
  }
}

function phpPaths(dir: string, php: ProjectSettings["php"]): string[] {
  // What a PHP file requires cannot be told without running it.
  const scripts = filesBelow(dir, (name) => isHidden(name) || name === "vendor").filter(isPhp);
  const named = ["vendor", "composer.json", php?.document_root ?? "public", php?.worker_script ?? "worker.php"];
  return [...scripts, ...named.map((name) => resolve(dir, name))];
}

/** Under "auto", whether PHP is installed is known only where the executable runs. */
function mayRunEmbedded(dir: string, php: ProjectSettings["php"], hasPhpRoutes: boolean): boolean {
  const { engine = "auto", fpm, document_root = "public", extensions = [".php"] } = php ?? {};
  const hasScripts = php !== undefined &&
    filesBelow(resolve(dir, document_root), isHidden).some((file) => extensions.includes(extname(file)));
  return hasPhpRoutes && (engine === "embedded" || engine === "auto" && !fpm) || hasScripts && !fpm;
}

/** `dir` is a real path. */
export function contentsOf(dir: string): ProjectContents {
  const config = join(dir, PROJECT_FILE);
  const { php } = existsSync(config) ? readProjectFile(config, ["php"]).settings : {};
  const appFiles = filesBelow(join(dir, "app"), isHidden);
  const hasPhpRoutes = appFiles.some(isPhp);
  const usesPhp = php?.enabled !== false && (php !== undefined || hasPhpRoutes);
  const paths = [config, ...["app", "public", "package.json"].map((name) => join(dir, name))];
  const contents: ProjectContents = {
    paths: new Set([...paths, ...usesPhp ? phpPaths(dir, php) : []].filter((path) => existsSync(path))),
    scripts: new Map(),
    usesEmbeddedPhp: usesPhp && mayRunEmbedded(dir, php, hasPhpRoutes),
  };
  for (const file of [...appFiles, ...pluginFilesOf(dir)]) follow(file, dir, contents);
  return contents;
}
