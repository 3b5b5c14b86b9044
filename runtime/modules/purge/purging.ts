/** Carries out a purge that a request asks for. */
import { decodeUtf8, fromByteString } from "../../common/bytes.ts";
import { clientNumber } from "../../config/addresses.ts";
import { InvalidValue } from "../../config/tree.ts";
import { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";
import type { CachePolicy } from "../cache/policy.ts";
import { purgeSites, siteOf } from "../cache/site.ts";
import { type Zone, zoneNamed, zonesOf } from "../cache/zone.ts";
import type { InPlaceRule, LocationRule } from "./rules.ts";

export const SUCCESS_PAGES = {
  html: ["text/html", "<!doctype html>\n<title>Successful purge</title>\n<h1>Successful purge</h1>\n"],
  json: ["application/json", '{"Status":"Successful purge"}\n'],
  xml: ["text/xml", '<?xml version="1.0" encoding="UTF-8"?>\n<status>Successful purge</status>\n'],
  text: ["text/plain", "Successful purge\n"],
} as const;

export type PageType = keyof typeof SUCCESS_PAGES;

export function answer(wasThere: boolean, pageType: PageType): Outcome {
  if (!wasThere) return 404;
  const [type, page] = SUCCESS_PAGES[pageType];
  const reply = new Reply(200, fromByteString(page));
  reply.type = type;
  reply.headers.push(["Cache-Control", "no-store"]);
  return reply;
}

/** What comes before a final `*`, or before the `.*` that plugins written for Varnish send. */
function prefixOf(text: string, { request }: Exchange): string | undefined {
  if (text.endsWith(".*") && request.header("x-purge-method") === "regex") return text.slice(0, -2);
  return text.endsWith("*") ? text.slice(0, -1) : undefined;
}

/** A wildcard succeeds even if nothing matches. */
async function purgeKey(zone: Zone, key: string, exchange: Exchange): Promise<boolean> {
  const keyPrefix = prefixOf(key, exchange);
  return await zone.purge(keyPrefix === undefined ? { key } : { keyPrefix }) || keyPrefix !== undefined;
}

export function asMethod<T>(method: string, exchange: Exchange, work: () => T): T {
  const { request } = exchange;
  const before = [exchange.method, request.method];
  exchange.method = request.method = method;
  try {
    return work();
  } finally {
    [exchange.method, request.method] = before;
  }
}

export function mayPurge({ clients }: InPlaceRule, exchange: Exchange): boolean {
  const client = clientNumber(exchange.clientAddress);
  return clients.some(({ first, last }) => first <= client && client <= last);
}

/** A key may hold `$request_method`, and no page was stored under PURGE. */
export async function purgeOwnKey(
  exchange: Exchange,
  { keyOf }: CachePolicy,
  zone: Zone,
  key: string,
): Promise<boolean> {
  const keys = new Set(
    keyOf ? ["GET", "HEAD"].map((method) => asMethod(method, exchange, () => keyOf(exchange))) : [key],
  );
  return (await Promise.all(keys.values().map((each) => purgeKey(zone, each, exchange)))).includes(true);
}

/** For WordPress, whose plugins send their purges to whichever scheme and port they can reach. */
export async function purgeOwnUrl(exchange: Exchange, { purgesAll }: InPlaceRule): Promise<boolean> {
  const url = decodeUtf8(`http://${exchange.request.host}${exchange.request.target}`);
  if (!URL.canParse(url)) return false;
  const urlPrefix = prefixOf(url, exchange);
  const what = purgesAll ? { all: true as const } : urlPrefix ? { urlPrefix } : { url };
  await purgeSites([siteOf(exchange.location.scope)], what);
  return true;
}

export async function serveLocation(exchange: Exchange, rule: LocationRule, pageType: PageType): Promise<Outcome> {
  const key = rule.key.render(exchange);
  let zone: Zone | undefined;
  try {
    zone = zoneNamed(rule.scope.load.shared(zonesOf), rule.zone.render(exchange));
  } catch (error) {
    if (error instanceof InvalidValue) return exchange.fail(500, `cannot purge: ${error.message}`);
    throw error;
  }
  if (zone && exchange.trace) return exchange.trace.stop("write", `the cache ${zone.name}`, { purge: key });
  return answer(zone !== undefined && await purgeKey(zone, key, exchange), pageType);
}
