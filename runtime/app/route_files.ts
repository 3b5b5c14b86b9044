/** Finds an app's route files and works out the path that each one serves. */
import { existsSync } from "node:fs";
import { join, relative } from "node:path";
import { UserError } from "../common/errors.ts";

const MAX_DEPTH = 32;
const SCRIPT = /\.(tsx?|jsx?|php)$/;
const NOT_A_ROUTE = /^[_.]|\.d\.ts$|[._]test\.\w+$/;

export type Segment = { kind: "literal" | "parameter" | "rest"; name: string };

export interface RouteFile {
  kind: "page" | "api";
  file: string;
  segments: Segment[];
  /** In Hono's syntax. */
  pattern: string;
}

export interface AppFiles {
  routes: RouteFile[];
  layouts: Map<string, string>;
  errorPages: Map<string, string>;
  middleware: string | undefined;
}

export function isPhp(file: string): boolean {
  return file.endsWith(".php");
}

export function phpFilesOf({ routes, layouts, errorPages }: AppFiles): string[] {
  return [...routes.map(({ file }) => file), ...layouts.values(), ...errorPages.values()].filter(isPhp);
}

/** The files below `folder`, sorted, without those whose name or folder `skips`. Follows symbolic links. */
export function filesBelow(folder: string, skips: (name: string) => boolean, depth = 0): string[] {
  if (!existsSync(folder)) return [];
  if (depth > MAX_DEPTH) {
    throw new UserError(`${folder}: folders are nested more than ${MAX_DEPTH} deep; is a link circular?`);
  }
  const entries = [...Deno.readDirSync(folder)].filter(({ name }) => !skips(name) && name !== "node_modules");
  return entries.sort((a, b) => a.name < b.name ? -1 : 1).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isSymlink && !existsSync(path)) return [];
    return (entry.isSymlink ? Deno.statSync(path) : entry).isDirectory ? filesBelow(path, skips, depth + 1) : [path];
  });
}

/** Pairs each script with its name: its path below `folder`, without the extension. */
function named(folder: string, files: string[]): Map<string, string> {
  const byName = new Map<string, string>();
  for (const file of files.filter((file) => SCRIPT.test(file))) {
    const name = relative(folder, file).replace(SCRIPT, "");
    const other = byName.get(name);
    if (other) throw new UserError(`${other} and ${file} have the same name; remove one`);
    byName.set(name, file);
  }
  return byName;
}

function scriptsIn(folder: string): Map<string, string> {
  return named(folder, filesBelow(folder, (name) => name !== ".well-known" && NOT_A_ROUTE.test(name)));
}

function parseSegment(text: string, file: string): Segment {
  if (!/[[\]]/.test(text)) return { kind: "literal", name: text.normalize() };
  const [, dots, name] = /^\[(\.\.\.)?([\w-]+)\]$/.exec(text) ?? [];
  if (!name) throw new UserError(`${file}: "${text}" is not a route segment; write [name] or [...name], alone`);
  return { kind: dots ? "rest" : "parameter", name };
}

function routeOf(kind: RouteFile["kind"], name: string, file: string): RouteFile {
  const parts = [...kind === "api" ? ["api"] : [], ...name.split("/")];
  if (parts.at(-1) === "index") parts.pop();
  const segments = parts.map((part) => parseSegment(part, file));
  if (segments.slice(0, -1).some(({ kind }) => kind === "rest")) {
    throw new UserError(`${file}: a [...rest] segment must come last`);
  }
  const names = segments.filter(({ kind }) => kind !== "literal").map(({ name }) => name);
  if (new Set(names).size < names.length) throw new UserError(`${file}: two parameters have the same name; rename one`);
  const pattern = segments.map(({ kind, name }) =>
    kind === "literal" ? name : `:${name}${kind === "rest" ? "{.+}" : ""}`
  );
  return { kind, file, segments, pattern: `/${pattern.join("/")}` };
}

/** `folder` is the app/ folder. */
export function findAppFiles(folder: string): AppFiles {
  const pages = [...scriptsIn(join(folder, "pages"))];
  const isErrorPage = ([name]: [string, string]): boolean => name === "404" || name === "500";
  // A guard that is passed over would leave pages open, so a link to nowhere counts too, and fails to load.
  const topLevel = existsSync(folder) ? [...Deno.readDirSync(folder)].map(({ name }) => name) : [];
  const guards = topLevel.filter((name) => name.startsWith("middleware.")).map((name) => join(folder, name));
  const phpGuard = guards.find(isPhp);
  if (phpGuard) throw new UserError(`${phpGuard}: middleware cannot be PHP; write app/middleware.ts`);
  const unread = guards.find((file) => /\/middleware\.[cm][jt]s$/.test(file));
  if (unread) throw new UserError(`${unread} would not be run; name it middleware.ts or middleware.js`);
  return {
    routes: [
      ...pages.filter((page) => !isErrorPage(page)).map(([name, file]) => routeOf("page", name, file)),
      ...[...scriptsIn(join(folder, "api"))].map(([name, file]) => routeOf("api", name, file)),
    ],
    layouts: scriptsIn(join(folder, "layouts")),
    errorPages: new Map(pages.filter(isErrorPage)),
    middleware: named(folder, guards).get("middleware"),
  };
}
