/** The files that a browser gets. TypeScript is sent without its types, so there is nothing to build. */
import { stripTypeScriptTypes } from "node:module";
import { extname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { filesBelow } from "../../app/route_files.ts";
import { PACKAGE_ROOT } from "../../common/packaging.ts";

const RUNTIME = join(PACKAGE_ROOT, "runtime");
const BROWSER = "admin/dashboard/browser";
/** The server's modules that the browser's import. They may import only types themselves. */
const SHARED = ["metrics/latency.ts"];
const TYPES: Record<string, string> = {
  ".css": "text/css",
  ".html": "text/html",
  ".js": "text/javascript",
  ".svg": "image/svg+xml",
  ".ts": "text/javascript",
};

export const PAGE = `${BROWSER}/index.html`;

export interface Asset {
  type: string;
  text: string;
}

let files: Map<string, string> | undefined;

/** Names are paths below runtime/, so that relative imports lead where they do on disk. */
function listFiles(): Map<string, string> {
  const own = filesBelow(join(RUNTIME, BROWSER), () => false).concat(SHARED.map((name) => join(RUNTIME, name)));
  return new Map([
    ...own.filter((file) => extname(file) in TYPES).map((file) => [relative(RUNTIME, file), file] as const),
    ["uplot.js", fileURLToPath(import.meta.resolve("uplot/dist/uPlot.esm.js"))],
    ["uplot.css", fileURLToPath(import.meta.resolve("uplot/dist/uPlot.min.css"))],
  ]);
}

/** An import map would have to be an inline script, so the one package's name is replaced. */
function scriptOf(name: string, source: string): string {
  const root = "../".repeat(name.split("/").length - 1);
  return stripTypeScriptTypes(source).replace(/(?<=^import \w+ from )"uplot"/m, `"${root}uplot.js"`);
}

export async function readAsset(name: string): Promise<Asset | undefined> {
  const file = (files ??= listFiles()).get(name);
  if (!file) return undefined;
  const text = await Deno.readTextFile(file);
  return { type: `${TYPES[extname(name)]}; charset=utf-8`, text: name.endsWith(".ts") ? scriptOf(name, text) : text };
}
