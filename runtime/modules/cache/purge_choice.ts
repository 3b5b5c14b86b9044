/** Turns what an operator asks to purge into purges, and finds the sites that each is for. */
import { encodeUtf8 } from "../../common/bytes.ts";
import { UserError } from "../../common/errors.ts";
import { withoutTracking } from "../wordpress/tracking.ts";
import type { Site, SitePurge } from "./site.ts";

function checked(address: string): string {
  if (address.startsWith("/") || (/^https?:\/\//i.test(address) && URL.canParse(address))) return address;
  throw new UserError(`"${address}" is no URL; write it as https://example.com/page or /page`);
}

function purgesOfUrl(url: string): SitePurge[] {
  if (url.startsWith("/")) return [{ path: url }];
  // WordPress's pages are known without their tracking parameters.
  const plain = new URL(url);
  plain.search = withoutTracking(plain.search.slice(1));
  return [...new Set([url, plain.href])].map((each) => ({ url: each }));
}

/** Throws a UserError. */
export function purgesOf(
  { tags = [], urls = [], prefixes = [] }: Partial<Record<"tags" | "urls" | "prefixes", string[]>>,
): SitePurge[] {
  if (tags.includes("")) throw new UserError("a tag cannot be empty");
  return [
    ...tags.length > 0 ? [{ tags }] : [],
    ...urls.map(checked).flatMap(purgesOfUrl),
    ...prefixes.map((prefix) => ({ urlPrefix: checked(prefix).replace(/\*$/, "") })),
  ];
}

export function hasName({ names }: Site, name: string): boolean {
  return names.some((own) =>
    own.toLowerCase().replace(/^\./, "") === encodeUtf8(name).toLowerCase().replace(/^\./, "")
  );
}

/** Once a site has a URL's host as its name, the others are spared, unless they take any name or a pattern. */
export function sitesFor(purge: SitePurge, sites: Site[]): Site[] {
  const host = URL.parse("url" in purge ? purge.url : "urlPrefix" in purge ? purge.urlPrefix : "")?.hostname;
  if (!host || !sites.some((site) => hasName(site, host))) return sites;
  return sites.filter((site) => hasName(site, host) || site.names.some((name) => /^\.|[*~:]/.test(name)));
}
