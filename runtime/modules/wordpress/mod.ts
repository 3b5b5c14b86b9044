import type { Directive } from "../../config/tree.ts";
import { oneOf } from "../../config/values.ts";
import type { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, defineModule, type Module, one, type Place } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import type { AnswerHead } from "../../upstream/answer_head.ts";
import { valuesOf } from "../cache/entry.ts";
import { type CachePolicy, presetsOf } from "../cache/policy.ts";
import { siteOf } from "../cache/site.ts";
import { type CacheStatus, cacheUseOf } from "../cache/use.ts";
import { familyOf } from "../passing/family.ts";
import { isPrivate } from "./bypass.ts";
import { defaultZone } from "./default_zone.ts";
import { carryOver, removeTracking, survivesIn, type Tracking } from "./tracking.ts";

/** Short enough for a site without the plugin, and for WordPress's cron, which needs a visit now and then. */
const LIFETIMES = new Map([200, 301].map((status) => [status, 600_000]));
const METHODS = new Set(["GET", "HEAD"]);
const LOCK = { ageMs: 5000, timeoutMs: 5000 };
const STALE_CAUSES = new Set(["updating", "error", "timeout", "http_500"]);
const ALWAYS_HEEDED = new Set(["set-cookie", "cache-control", "expires", "vary"]);

const SHOWN_AS: Record<CacheStatus, string> = {
  HIT: "HIT",
  REVALIDATED: "HIT",
  MISS: "MISS",
  EXPIRED: "MISS",
  STALE: "STALE",
  UPDATING: "STALE",
  BYPASS: "BYPASS",
};

/** What was found before the request went to the cache. Empty if it never did. */
function screeningOf(): { isPublic?: boolean; tracking?: Tracking } {
  return {};
}

function screen(exchange: Exchange): undefined {
  const screening = exchange.note(screeningOf);
  screening.isPublic = !isPrivate(exchange);
  if (screening.isPublic) screening.tracking ??= removeTracking(exchange);
}

function label(reply: Reply, exchange: Exchange): void {
  const { isPublic, tracking } = exchange.note(screeningOf);
  if (isPublic === undefined) return;
  const status = exchange.note(cacheUseOf).status ??= "BYPASS";
  reply.removeHeader("x-bext-cache");
  reply.headers.push(["X-Bext-Cache", SHOWN_AS[status]]);
  if (tracking) carryOver(tracking, reply, exchange.request.host);
}

/** For the log. After a stale answer, an update in the background may still have to read the request. */
function restoreTracking(exchange: Exchange): void {
  const { tracking } = exchange.note(screeningOf);
  if (!tracking || exchange.note(cacheUseOf).status === "STALE") return;
  exchange.request.target = tracking.target;
  exchange.request.query = exchange.args = tracking.query;
}

/** JSON is the REST API under a prefix of the site's own. */
function isPrivateAnswer({ headers }: AnswerHead): boolean {
  return /no-cache|no-store|private/i.test(valuesOf(headers, "cache-control").join()) ||
    /^application\/json/i.test(valuesOf(headers, "content-type").join());
}

/** It holds all that WordPress builds addresses from, since any client can choose those. */
function keyMaker(siteName: string): (exchange: Exchange) => string {
  return ({ peer, request, uri, args }) => {
    let key = `${peer.scheme}://${request.authority}${request.target} ${siteName} ${uri.length}:${uri}?${args}`;
    for (const { key: name, value } of request.headers) {
      if (/^(?:x-forwarded-(?:proto|host|port|ssl|scheme)|cf-visitor)$/.test(name)) key += `\n${name}:${value}`;
    }
    return key;
  };
}

function preset(given: CachePolicy, scope: Scope): CachePolicy {
  const place = wordPressIn(scope);
  if (!place) return given;
  const zone = given.zones.length === 0 ? defaultZone(place) : undefined;
  const zoneOf = zone ? () => zone : given.zoneOf;
  const isPassedBy = (exchange: Exchange): boolean =>
    METHODS.has(exchange.method) && !exchange.note(screeningOf).isPublic;
  return {
    ...given,
    zones: zone ? [zone] : given.zones,
    // Without a zone the request goes on just as it came. `bext explain` needs one to speak of a bypass.
    zoneOf: (exchange) => !exchange.trace && isPassedBy(exchange) ? undefined : zoneOf(exchange),
    keyOf: (!zone && given.keyOf) || keyMaker(siteOf(scope).name),
    methods: METHODS,
    bypasses: (exchange) => isPassedBy(exchange) || given.bypasses(exchange),
    refuses(exchange, head): boolean {
      const { tracking } = exchange.note(screeningOf);
      return isPrivateAnswer(head) || given.refuses(exchange, head) || (!!tracking && survivesIn(exchange, tracking));
    },
    lifetimes: given.lifetimes.size > 0 ? given.lifetimes : LIFETIMES,
    ignored: new Set(given.ignored).difference(ALWAYS_HEEDED),
    useStale: given.useStale.size > 0 ? given.useStale : STALE_CAUSES,
    lock: given.lock ?? LOCK,
  };
}

function mentions({ block = [] }: Directive, name: string): boolean {
  return block.some((directive) => directive.name === name || mentions(directive, name));
}

/** Where the `bext_cache wordpress` stands that covers a block's `*_pass`, if one does. */
export function wordPressIn(scope: Scope): Place | undefined {
  const place = scope.settings(wordPress).bext_cache;
  const family = place && familyOf(scope);
  if (!place || !family) return undefined;
  for (let inner: Scope | undefined = scope; inner && inner !== place.scope; inner = inner.parent) {
    if (inner.find(`${family}_cache`)?.args[0] === "off") return undefined;
  }
  if (family === "fastcgi") return place;
  // Beside PHP-FPM, a proxied location is some other application, with cookies of its own.
  const { context, directive } = place.scope;
  return family === "proxy" && context !== "http" && !mentions(directive, "fastcgi_pass") ? place : undefined;
}

function readPreset(name: string, place: Place): Place | undefined {
  if (oneOf("wordpress", "off")(name) === "off") return undefined;
  const { load, scope, directive } = place;
  if (
    !mentions(scope.directive, "fastcgi_pass") && (scope.context === "http" || !mentions(scope.directive, "proxy_pass"))
  ) {
    load.warn(directive, '"bext_cache" has nothing to cache here; put it in the server that passes to WordPress');
  }
  load.shared(presetsOf).add(preset);
  return place;
}

const DIRECTIVES = { bext_cache: { contexts: ANY_BLOCK, args: one(readPreset) } } as const;

/** A full-page cache for WordPress's anonymous visitors. */
export const wordPress: Module<typeof DIRECTIVES> = defineModule({
  name: "wordpress",
  directives: DIRECTIVES,
  content: (_, scope) => wordPressIn(scope) && screen,
  filter: (_, scope) => wordPressIn(scope) && label,
  log: (_, scope) => wordPressIn(scope) && restoreTracking,
});
