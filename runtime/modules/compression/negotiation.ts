/** Who may be sent a compressed answer. nginx names these settings after gzip, but other codings read them too. */
import type { Pattern } from "../../config/pcre.ts";
import { flag, oneOf } from "../../config/values.ts";
import { parseHttpDate } from "../../http/date.ts";
import type { Header, Reply } from "../../http/reply.ts";
import type { IncomingRequest } from "../../http/request.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { perSettings } from "../../pipeline/load.ts";
import { ANY_BLOCK, defineModule, many, one, type Place, type Settings } from "../../pipeline/module.ts";

const VARY: Header = ["Vary", "Accept-Encoding"];
const OLD_MSIE = String.raw`MSIE (?:[45]\.|6\.(?!.*SV1))(?!.*Opera)`;

/** `reply` is undefined where the choice comes before there is one. */
export type Acceptance = (exchange: Exchange, reply?: Reply) => boolean;

const proxiedRule = oneOf(
  "off",
  "any",
  "expired",
  "no-cache",
  "no-store",
  "private",
  "no_last_modified",
  "no_etag",
  "auth",
);

function userAgentPattern(source: string, { load }: Place): Pattern {
  return load.pattern(source === "msie6" ? OLD_MSIE : source, true);
}

export const negotiation = defineModule({
  name: "compression",
  directives: {
    gzip_vary: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    gzip_http_version: { contexts: ANY_BLOCK, args: one(oneOf("1.0", "1.1")), default: "1.1" },
    gzip_proxied: { contexts: ANY_BLOCK, args: many(proxiedRule), collect: "proxied", default: "off" },
    gzip_disable: { contexts: ANY_BLOCK, args: many(userAgentPattern), collect: "disabledFor" },
  },
});

/** Goes by Accept-Encoding alone. A subrequest's body becomes part of another, so it never accepts a coding. */
export function acceptsCoding(name: string): Acceptance {
  const entry = new RegExp(String.raw`(?:^|[, ])${name} *(?:$|,|; *q=([01](?:\.\d{0,3})?) *(?:$|,))`, "i");
  return ({ request, parent }) => {
    const match = parent ? null : entry.exec(request.header("accept-encoding") ?? "");
    const quality = Number(match?.[1] ?? 1);
    return match !== null && quality > 0 && quality <= 1;
  };
}

/** Whether to compress for a client that came through a proxy, which might cache the result for others. */
function suitsProxy(rules: ReadonlySet<string>, request: IncomingRequest, reply: Reply | undefined): boolean {
  if (rules.has("off")) return false;
  if (rules.has("any") || (rules.has("auth") && request.header("authorization") !== undefined)) return true;
  const expires = reply?.header("expires");
  if (expires !== undefined) return rules.has("expired") && parseHttpDate(expires) < Date.now();
  const cacheControl = reply?.header("cache-control");
  if (cacheControl !== undefined) {
    return ["no-cache", "no-store", "private"].some((word) => rules.has(word) && cacheControl.includes(word));
  }
  return !(rules.has("no_last_modified") && reply?.lastModified) && !(rules.has("no_etag") && reply?.etag);
}

const listsGzip = acceptsCoding("gzip");

export const acceptsGzip = perSettings((settings: Settings<typeof negotiation.directives>): Acceptance => {
  const minVersion = settings.gzip_http_version === "1.0" ? 10 : 11;
  const proxied = new Set(settings.proxied.flat());
  const disabledFor = settings.disabledFor?.flat() ?? [];
  return (exchange, reply) => {
    const { request } = exchange;
    return request.version >= minVersion && listsGzip(exchange) &&
      (request.header("via") === undefined || suitsProxy(proxied, request, reply)) &&
      !disabledFor.some((pattern) => pattern.exec(request.header("user-agent") ?? ""));
  };
});

/** Several modules may say that an answer depends on Accept-Encoding. The header is sent once. */
export function addVary(reply: Reply, exchange: Exchange): void {
  if (!reply.headers.includes(VARY) && !exchange.pendingHeaders?.includes(VARY)) reply.headers.unshift(VARY);
}

/** The same, for whichever answer the request ends in. */
export function promiseVary(exchange: Exchange): void {
  if (!exchange.pendingHeaders?.includes(VARY)) (exchange.pendingHeaders ??= []).push(VARY);
}
