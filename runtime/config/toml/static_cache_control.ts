import { z } from "zod";
import type { Entries } from "../tree_builder.ts";
import type { StaticRoute } from "./static.ts";
import { escapeRegex } from "./values.ts";

const headerValue = z.string().regex(/^[ -~]*$/, 'expected a value such as "public, max-age=3600"');

export const cacheControlValue = z.union([headerValue, z.record(z.string().min(1), headerValue)]);

/** A pattern without a slash at its start matches the end of a path, and one with a slash at its end a whole folder. */
function globToRegex(glob: string): string {
  const source = glob.replace(/\*\*\/|\*+|\?|\{[^{}]*\}|[^]/g, (token) => {
    if (token === "**/") return "(?:.*/)?";
    if (token[0] === "*") return token === "*" ? "[^/]*" : ".*";
    if (token === "?") return "[^/]";
    return token.length > 1 ? `(?:${token.slice(1, -1).split(",").map(escapeRegex).join("|")})` : escapeRegex(token);
  });
  return `${glob[0] === "/" ? "^" : "/"}${source}${glob.endsWith("/") ? "" : "$"}`;
}

/** A route's rules come before its site's, which take the files that those leave. */
export function cacheControlLines({ layers, content }: StaticRoute): Entries {
  // Only under an app does the URI lose a stripped prefix.
  const strippedPrefix = content.kind === "app" && content.strippedPrefix || "";
  return layers.toReversed().map(({ settings: { cache_control: rules = {} }, at }) => {
    if (typeof rules === "string") return at("cache_control").line("bext_cache_control", rules);
    return Object.entries(rules).map(([glob, value]) => {
      const inRoot = glob.startsWith(`${strippedPrefix}/`) ? glob.slice(strippedPrefix.length) : glob;
      return at("cache_control", glob).line("bext_cache_control", value, globToRegex(inRoot));
    });
  });
}
