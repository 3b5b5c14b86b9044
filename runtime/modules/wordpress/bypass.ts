/** Which requests to WordPress may be personal, or have effects. In doubt, one is. */
import { percentDecode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";

function startsWithAny(...patterns: string[]): RegExp {
  return new RegExp(`^(?:${patterns.join("|")})`, "i");
}

const COOKIES = startsWithAny(
  "(?:host-|secure-)?wordpress(?!_test_cookie$)",
  "wp-postpass",
  "wp-resetpass",
  "comment_author",
  "(?:wp_)?woocommerce_",
  "edd_",
  "phpsessid",
);

const PARAMETERS = startsWithAny(
  ".*(?:nonce|preview)",
  "(?:wp_)?customize",
  "rest_route",
  "doing_wp_cron",
  "unapproved",
  "moderation-hash",
  "add-to-cart",
  "remove_item",
  "download_file",
  "wc-",
  "edd[_-]",
  "eddfile",
);

const HEADERS = /^(?:authorization|x[-_]wp[-_]nonce|x[-_]requested[-_]with|upgrade)$/;

/** No slash need come first: WordPress cuts its own folder off a path without looking for one. */
const PATHS = /(?:wp-admin|wp-json|\/cart|\/checkout|\/my-account)(?:[/\\]|$)|(?:\/wp-[\w-]+|xmlrpc)\.php/i;

/** Pages come from index.php. Any other script may have sessions of which nothing is known here. */
const OTHER_SCRIPT = /(?<!\/index)\.php(?:\/|$)/i;

/**
 * PHP decodes a name, skips its leading blanks, ends it at a NUL, and turns dots, blanks and an unclosed bracket into
 * underscores. Leading underscores go here too, as in `__Host-`.
 */
export function nameAsPhpReads(pair: string): string {
  const [name] = percentDecode(pair.split("=", 1)[0]).split("\0", 1);
  return name.replace(/[\s.+[]/g, "_").replace(/^_+/, "");
}

function hasName(pairs: string, separator: RegExp, names: RegExp): boolean {
  return pairs.split(separator).some((pair) => names.test(nameAsPhpReads(pair)));
}

function isPrivatePath(path: string): boolean {
  // WordPress decodes PATH_INFO a second time.
  return PATHS.test(path.includes("%") ? percentDecode(path) : path);
}

function isPrivateQuery(query: string): boolean {
  return query !== "" && hasName(query, /[&;]/, PARAMETERS);
}

/** It looks at the request both as it came and as rewrites have left it. */
export function isPrivate({ request, parent, uri, args }: Exchange): boolean {
  if (parent || request.hasBody || (request.method !== "GET" && request.method !== "HEAD")) return true;
  for (const { key, value } of request.headers) {
    if (key === "cookie" ? hasName(value, /[;,]/, COOKIES) : HEADERS.test(key)) return true;
  }
  return isPrivatePath(request.path) || isPrivatePath(uri) || OTHER_SCRIPT.test(uri) ||
    isPrivateQuery(request.query) || (args !== request.query && isPrivateQuery(args));
}
