import type { Pattern } from "../../config/pcre.ts";
import { flag, oneOf, size, text, within } from "../../config/values.ts";
import { parseHttpDate } from "../../http/date.ts";
import type { Header, Reply } from "../../http/reply.ts";
import type { IncomingRequest } from "../../http/request.ts";
import { countAndSize } from "../../pipeline/core/connection.ts";
import { typeMatcher } from "../../pipeline/core/mime_types.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, defineModule, many, one, type Place } from "../../pipeline/module.ts";
import { compress } from "./compress.ts";

const VARY: Header = ["Vary", "Accept-Encoding"];
const CONTENT_ENCODING: Header = ["Content-Encoding", "gzip"];
const OLD_MSIE = String.raw`MSIE (?:[45]\.|6\.(?!.*SV1))(?!.*Opera)`;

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

function acceptsGzip(header: string): boolean {
  const match = /(?:^|[, ])gzip *(?:$|,|; *q=([01](?:\.\d{0,3})?) *(?:$|,))/i.exec(header);
  const quality = Number(match?.[1] ?? 1);
  return match !== null && quality > 0 && quality <= 1;
}

/** Whether to compress for a client that came through a proxy, which might cache the result for others. */
function suitsProxy(rules: ReadonlySet<string>, request: IncomingRequest, reply: Reply): boolean {
  if (rules.has("off")) return false;
  if (rules.has("any") || (rules.has("auth") && request.header("authorization") !== undefined)) return true;
  const expires = reply.header("expires");
  if (expires !== undefined) return rules.has("expired") && parseHttpDate(expires) < Date.now();
  const cacheControl = reply.header("cache-control");
  if (cacheControl !== undefined) {
    return ["no-cache", "no-store", "private"].some((word) => rules.has(word) && cacheControl.includes(word));
  }
  return !(rules.has("no_last_modified") && reply.lastModified) && !(rules.has("no_etag") && reply.etag);
}

function userAgentPattern(source: string, { load }: Place): Pattern {
  return load.pattern(source === "msie6" ? OLD_MSIE : source, true);
}

export const gzip = defineModule({
  name: "gzip",
  directives: {
    gzip: { contexts: ANY_BLOCK_OR_IF, args: one(flag), default: "off" },
    gzip_types: { contexts: ANY_BLOCK, args: many(text), collect: "types", default: "text/html" },
    gzip_comp_level: { contexts: ANY_BLOCK, args: one(within(1, 9)), default: "1" },
    gzip_min_length: { contexts: ANY_BLOCK, args: one(size), default: "20" },
    gzip_vary: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    gzip_http_version: { contexts: ANY_BLOCK, args: one(oneOf("1.0", "1.1")), default: "1.1" },
    gzip_proxied: { contexts: ANY_BLOCK, args: many(proxiedRule), collect: "proxied", default: "off" },
    gzip_disable: { contexts: ANY_BLOCK, args: many(userAgentPattern), collect: "disabledFor" },
    gzip_buffers: { contexts: ANY_BLOCK, args: countAndSize, noEffect: "Buffers are sized as needed." },
  },
  filter: (settings) => {
    if (!settings.gzip) return;
    const isCompressible = typeMatcher(settings.types);
    const minVersion = settings.gzip_http_version === "1.0" ? 10 : 11;
    const proxied = new Set(settings.proxied.flat());
    const disabledFor = settings.disabledFor?.flat() ?? [];
    return (reply, { request }) => {
      const { status, length } = reply;
      if ((status !== 200 && status !== 403 && status !== 404) || (length >= 0 && length < settings.gzip_min_length)) {
        return;
      }
      if (!reply.type || !isCompressible(reply.type) || reply.header("content-encoding")) return;
      if (settings.gzip_vary) reply.headers.unshift(VARY);
      const accepted = request.header("accept-encoding");
      if (accepted === undefined || request.version < minVersion || !acceptsGzip(accepted)) return;
      if (request.header("via") !== undefined && !suitsProxy(proxied, request, reply)) return;
      if (disabledFor.some((pattern) => pattern.exec(request.header("user-agent") ?? ""))) return;

      if (request.method !== "HEAD") reply.body = compress(reply, settings.gzip_comp_level);
      reply.length = -1;
      reply.allowsRanges = false;
      reply.removeHeader("accept-ranges");
      reply.headers.push(CONTENT_ENCODING);
      if (reply.etag[0] === '"') reply.etag = `W/${reply.etag}`;
    };
  },
});
