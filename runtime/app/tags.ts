/** Turns the app's tags and paths into the cache's tags. They are stored by hash, so their spelling must not change. */
import { decodeLeniently } from "./file_router.ts";
import { splitPath } from "./route_table.ts";

export function cacheTagOf(tag: string): string {
  return `tag ${tag}`;
}

/** The same for a path however it is escaped, with or without host, query and final slash. */
export function pathTagOf(pathOrUrl: string): string {
  const { pathname } = new URL(pathOrUrl[0] === "/" ? `http://host${pathOrUrl}` : pathOrUrl);
  return `path /${splitPath(pathname).map(decodeLeniently).filter(Boolean).join("/")}`;
}

/** A page tagged `a:b:c` also carries `a:b` and `a`, which is how `a` covers it. */
export function tagsOfPage(tags: readonly string[], url: string): string[] {
  const covering = tags.flatMap((tag) => tag.split(":").map((_, index, parts) => parts.slice(0, index + 1).join(":")));
  return [pathTagOf(url), ...[...new Set(covering)].map(cacheTagOf)];
}
