import { statSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { noteSource } from "../sources.ts";
import type { Entries } from "../tree_builder.ts";
import type { StaticRoute } from "./static.ts";
import { onOff, pathValue } from "./values.ts";

export const errorPagesValue = z.record(
  z.string().regex(/^[45](\d\d|xx)$/, 'expected a status from 400 to 599, "4xx" or "5xx"'),
  pathValue.refine((path) => !/\.(php\d*|phtml)$/i.test(path), "a script would be sent as text; name an HTML file"),
);

function isFile(path: string): boolean {
  noteSource("file", path);
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Of two lines for one status the later counts, so classes come first and routes last. */
export function errorPageLines({ layers, file, settings: { intercept_errors }, at }: StaticRoute): Entries {
  const pages = layers.map((layer, depth) => {
    const roots = layers.slice(0, depth + 1).toReversed().flatMap(({ settings }) => {
      const { root, app } = settings as { root?: string; app?: string };
      return root ?? (app === undefined ? [] : join(app, "public"));
    });
    const entries = Object.entries(layer.settings.error_pages ?? {}).sort(([a], [b]) => a < b ? 1 : -1);
    return entries.map(([key, page]) => {
      const folders = roots.length > 0 ? roots : ["public"];
      const places = [...folders.map((root) => join(file.path(root), page)), file.path(page)];
      const path = places.find(isFile) ??
        layer.fail(["error_pages", key], `the error page is not at ${places.join(" or ")}`);
      return layer.at("error_pages", key).line("bext_error_file", key, path);
    });
  });
  return [
    pages,
    intercept_errors !== undefined && at("intercept_errors").line("bext_error_file_intercept", onOff(intercept_errors)),
  ];
}
