/** What the shield holds against a client. */
import { lowerAscii } from "../../common/bytes.ts";
import type { Reply } from "../../http/reply.ts";
import type { IncomingRequest } from "../../http/request.ts";
import { hostOf } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { hasFailedSignIn, visitorOf } from "../../pipeline/visitor.ts";

/** What scanners look for. It counts only where the site does not have it. */
const USUAL_PROBES = new RegExp(
  [
    String.raw`/\.(env|git|svn|hg|aws|ssh|htaccess|htpasswd|ds_store)([./_-]|$)`,
    String.raw`/(wp-config|wp-login|xmlrpc|phpinfo|adminer|eval-stdin|shell)\.php`,
    String.raw`/(phpmyadmin|cgi-bin|actuator|etc/passwd)(/|$)`,
    String.raw`\.(sql|sql\.gz|bak)$`,
  ].join("|"),
  "i",
);
const WORDPRESS_LOGIN = /\/wp-login\.php(\/|$)/i;
/** WordPress clears the cookie by setting it to a blank. */
const WORDPRESS_SESSION = /^wordpress_logged_in_\w*=(?!%20|\+|deleted|;|$)/;
const LOGIN_REFUSALS = [401, 403, 422];

/** In lower case, without a final slash. Each covers what lies under it. */
export type Paths = readonly string[];

function isAmong(paths: Paths, { path }: IncomingRequest): boolean {
  return paths.some((start) => `${lowerAscii(path)}/`.startsWith(`${start}/`));
}

/** Over plain HTTP, nothing need tell a browser's request for a script or a frame from a visit. */
function isUnmarkedBrowser(request: IncomingRequest): boolean {
  return request.header("sec-fetch-site") === undefined && request.header("accept-language") !== undefined &&
    /^Mozilla\//.test(request.header("user-agent") ?? "");
}

export function isProbe({ status }: Reply, { request }: Exchange, traps: Paths): boolean {
  const isSuspect = isAmong(traps, request) || ((status === 403 || status === 404) && USUAL_PROBES.test(request.path));
  return isSuspect && !inducementOf(request) && !isUnmarkedBrowser(request);
}

function startsWordPressSession({ headers }: Reply): boolean {
  return headers.some(([name, value]) => name.toLowerCase() === "set-cookie" && WORDPRESS_SESSION.test(value));
}

export function isLogin(exchange: Exchange, forms: Paths): boolean {
  const { request } = exchange;
  return hasFailedSignIn(exchange) || visitorOf(exchange) !== undefined ||
    (request.method === "POST" && (isAmong(forms, request) || WORDPRESS_LOGIN.test(request.path)));
}

export function isFailedLogin(reply: Reply, exchange: Exchange, forms: Paths): boolean {
  const { request } = exchange;
  if (hasFailedSignIn(exchange)) return true;
  if (request.method !== "POST") return false;
  if (isAmong(forms, request) && LOGIN_REFUSALS.includes(reply.status)) return true;
  // It shows the form again with 200.
  return WORDPRESS_LOGIN.test(request.path) && reply.status === 200 && !startsWordPressSession(reply);
}

function isForeignUrl(url: string | undefined, { host }: IncomingRequest): boolean {
  return url !== undefined && hostOf(/^https?:\/\/([^/?#]*)/i.exec(url)?.[1] ?? "") !== host;
}

/** Why a browser may have sent it without its user's will, if it may have. */
export function inducementOf(request: IncomingRequest): "from other sites" | "embedded in pages" | undefined {
  const site = request.header("sec-fetch-site");
  // Browsers send no Sec-Fetch headers over plain HTTP.
  const isForeign = site === undefined
    ? isForeignUrl(request.header("origin"), request) || isForeignUrl(request.header("referer"), request)
    : site === "cross-site" || site === "same-site";
  if (isForeign) return "from other sites";
  const isEmbedded = site === undefined
    ? /^(image\/|video\/|audio\/|text\/css)/.test(request.header("accept") ?? "")
    : !/^(document|empty)$/.test(request.header("sec-fetch-dest") ?? "empty");
  return isEmbedded ? "embedded in pages" : undefined;
}
