/**
 * Tracking parameters are taken out of the request itself, not only out of the key: WordPress copies its query into
 * links and redirects, which other visitors would then get.
 */
import type { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";

const NAMES = [
  ...["utm_\\w+", "mtm_\\w+", "pk_(?:campaign|kwd|keyword|source|medium|content|cid)", "hsa_\\w+", "_hsenc", "_hsmi"],
  ...["gclid", "gclsrc", "gbraid", "wbraid", "dclid", "gad_source", "gad_campaignid", "srsltid", "_ga", "_gl"],
  ...["fbclid", "igshid", "msclkid", "ttclid", "twclid", "yclid", "li_fat_id", "epik"],
  ...["mc_cid", "mc_eid", "mkt_tok", "_ke", "_kx"],
];
const TRACKING = new RegExp(`^(?:${NAMES.join("|")})(?:=|$)`);

/** What was taken out of one request. */
export interface Tracking {
  pairs: string[];
  target: string;
  query: string;
}

export function withoutTracking(query: string): string {
  return query && query.split("&").filter((pair) => !TRACKING.test(pair)).join("&");
}

export function removeTracking(exchange: Exchange): Tracking | undefined {
  const { request, request: { target, query } } = exchange;
  const pairs = query ? query.split("&").filter((pair) => TRACKING.test(pair)) : undefined;
  if (!pairs?.length) return undefined;
  request.query = withoutTracking(query);
  request.target = target.split("?", 1)[0] + (request.query && `?${request.query}`);
  exchange.args = withoutTracking(exchange.args);
  return { pairs, target, query };
}

/** Whether `set` or a capture has kept a copy, which could still reach WordPress. */
export function survivesIn({ assigned, captures }: Exchange, { pairs }: Tracking): boolean {
  return [...assigned?.values() ?? [], ...captures].some((value) => pairs.some((pair) => value?.includes(pair)));
}

/** A redirect within the site takes this visitor's own parameters along, so that the page's scripts find them. */
export function carryOver({ pairs }: Tracking, reply: Reply, host: string): void {
  const [, address, fragment] = /^([^#]+)(.*)$/.exec(reply.header("location") ?? "") ?? [];
  const hostname = address && URL.parse(address, `http://${host}`)?.hostname;
  if (!hostname || hostname.replace(/^www\./, "") !== host.replace(/^www\./, "")) return;
  const [, query = ""] = address.split("?");
  if (withoutTracking(query) !== query) return;
  reply.removeHeader("location");
  reply.headers.push(["Location", `${address}${address.includes("?") ? "&" : "?"}${pairs.join("&")}${fragment}`]);
}
