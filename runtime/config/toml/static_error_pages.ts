import { statSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { detectFramework } from "../frameworks.ts";
import { noteSource } from "../sources.ts";
import type { Entries } from "../tree_builder.ts";
import type { File, Table } from "./part.ts";
import { pathValue } from "./values.ts";

export const errorPagesValue = z.record(
  z.string().regex(/^[45](\d\d|xx)$/, 'expected a status from 400 to 599, "4xx" or "5xx"'),
  pathValue.refine((path) => !/\.(php\d*|phtml)$/i.test(path), "a script would be sent as text; name an HTML file"),
);

type PagesTable = Table<{ error_pages?: Record<string, string>; root?: string; app?: string }>;

function isFile(path: string): boolean {
  noteSource("file", path);
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The folders that these tables serve, the narrowest first. */
function foldersOf(tables: readonly PagesTable[], file: File): string[] {
  const folders = tables.toReversed().flatMap(({ settings: { root, app } }) => {
    if (root !== undefined) return detectFramework(file.path(root)).documentRoot;
    return app === undefined ? [] : join(file.path(app), "public");
  });
  return folders.length > 0 ? folders : [file.path("public")];
}

/** `tables` are a site and then its routes. Of two lines for one status the later counts, so classes come first. */
export function errorPageLines(tables: readonly PagesTable[], file: File): Entries {
  return tables.map(({ settings: { error_pages = {} }, at, fail }, depth) =>
    Object.entries(error_pages).sort(([a], [b]) => a < b ? 1 : -1).map(([status, page]) => {
      const places = [...foldersOf(tables.slice(0, depth + 1), file).map((root) => join(root, page)), file.path(page)];
      const path = places.find(isFile) ??
        fail(["error_pages", status], `the error page is not at ${places.join(" or ")}`);
      return at("error_pages", status).line("bext_error_file", status, path);
    })
  );
}
