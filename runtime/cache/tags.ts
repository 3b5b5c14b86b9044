/** Turns users' tags, paths and URLs into the cache's tags. They are stored by hash, so their spelling must not change. */
import { unescape } from "node:querystring";
import type { Address } from "./page.ts";

export function cacheTagOf(tag: string): string {
  return `tag ${tag}`;
}

/** The same for a URL however its path is escaped, and whatever its scheme and port. A path alone has no host. */
export function addressOf(site: string, pathOrUrl: string): Address {
  const isPath = pathOrUrl[0] === "/";
  const { hostname, pathname, search } = new URL(isPath ? `http://host${pathOrUrl}` : pathOrUrl);
  return { site, host: isPath ? "" : hostname, target: unescape(pathname) + search };
}

export function urlTagOf({ host, target }: Address): string {
  return `url ${host}${target}`;
}

/** The same for a path however it is escaped, with or without host, query and final slash. */
export function pathTagOf(pathOrUrl: string): string {
  const { pathname } = new URL(pathOrUrl[0] === "/" ? `http://host${pathOrUrl}` : pathOrUrl);
  return `path /${pathname.split("/").map((segment) => unescape(segment)).filter(Boolean).join("/")}`;
}

/** A page tagged `a:b:c` also carries `a:b` and `a`, which is how `a` covers it. */
export function tagsOfPage(tags: readonly string[], url: string): string[] {
  const covering = tags.flatMap((tag) => tag.split(":").map((_, index, parts) => parts.slice(0, index + 1).join(":")));
  return [pathTagOf(url), ...[...new Set(covering)].map(cacheTagOf)];
}
