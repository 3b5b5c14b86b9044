/** Tells from its files what a site's folder holds. */
import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";

export type Framework = "wordpress" | "laravel" | "symfony";

export interface Detected {
  /** "php" is any other folder with an index.php. */
  kind: Framework | "php" | "static";
  /** The folder to serve: the one given, or its public/ or web/ if it is a project's root. */
  documentRoot: string;
}

const PUBLIC_FOLDERS = ["public", "web"];

function hasAny(folder: string, ...names: string[]): boolean {
  return names.some((name) => existsSync(join(folder, name)));
}

function frameworkOfProject(folder: string): Framework | undefined {
  if (hasAny(folder, "artisan")) return "laravel";
  return hasAny(folder, "symfony.lock", "bin/console", "config/bundles.php") ? "symfony" : undefined;
}

function isWordPress(folder: string): boolean {
  const hasOwnFolder = hasAny(folder, "index.php") && hasAny(folder, "wp/wp-load.php", "wordpress/wp-load.php");
  return hasOwnFolder || hasAny(folder, "wp-load.php", "wp-config.php", "wp-includes/version.php");
}

/** The folder of a project that holds its front controller, if there is one. */
export function publicFolderOf(project: string): string | undefined {
  return PUBLIC_FOLDERS.map((name) => join(project, name)).find((folder) => hasAny(folder, "index.php"));
}

/** `folder` is absolute. One that is missing or cannot be read counts as static. */
export function detectFramework(folder: string): Detected {
  if (isWordPress(folder)) return { kind: "wordpress", documentRoot: folder };
  const hasIndex = hasAny(folder, "index.php");
  const own = frameworkOfProject(folder);
  const inner = publicFolderOf(folder);
  // Also while public/ is still missing, so that a half-deployed project's own files are not served.
  if (own && (inner || !hasIndex)) return { kind: own, documentRoot: inner ?? join(folder, "public") };
  if (inner && !hasIndex && hasAny(folder, "composer.json")) {
    return { kind: isWordPress(inner) ? "wordpress" : "php", documentRoot: inner };
  }
  if (!hasIndex) return { kind: "static", documentRoot: folder };
  const around = /^(public|web)/.test(basename(folder)) ? frameworkOfProject(dirname(folder)) : undefined;
  return { kind: around ?? "php", documentRoot: folder };
}
