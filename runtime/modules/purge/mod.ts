import { oneOf } from "../../config/values.ts";
import { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, type Handler, type Module, one } from "../../pipeline/module.ts";
import type { Outcome, Place } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { type CachePolicy, type Family, presetsOf } from "../cache/policy.ts";
import type { Zone } from "../cache/zone.ts";
import { index } from "../index.ts";
import { familyOf, locationOf } from "../passing/family.ts";
import { wordPressIn } from "../wordpress/mod.ts";
import { answer, asMethod, mayPurge, purgeOwnKey, purgeOwnUrl, serveLocation } from "./purging.ts";
import { type InPlaceRule, type LocationRule, readRule } from "./rules.ts";

/** The server and http blocks within which pages can be purged at their own address. */
function purgingBlocksOf(): Set<Scope> {
  return new Set();
}

function inPlaceRuleOf(scope: Scope, family: Family): InPlaceRule | undefined {
  const rule = scope.settings(purge)[`${family}_cache_purge`];
  return rule?.form === "location" ? undefined : rule;
}

function refusal(exchange: Exchange): number {
  return exchange.fail(403, 'purge forbidden: the client is not in the "from" list');
}

function withPurging(policy: CachePolicy, scope: Scope, family: Family): CachePolicy {
  const rule = inPlaceRuleOf(scope, family);
  if (!rule) return policy;
  const isWordPress = wordPressIn(scope) !== undefined;
  const serve = async (exchange: Exchange, zone: Zone, key: string): Promise<Outcome> => {
    if (!mayPurge(rule, exchange)) return refusal(exchange);
    let wasThere = true;
    if (isWordPress) wasThere = await purgeOwnUrl(exchange, rule);
    else if (rule.purgesAll) await zone.purge({ all: true });
    else wasThere = await purgeOwnKey(exchange, policy, zone, key);
    return rule.form === "condition"
      ? new Reply(204)
      : answer(wasThere, scope.settings(purge).cache_purge_response_type);
  };
  const intercept: CachePolicy["intercept"] = (exchange, zone, key) =>
    !exchange.parent && rule.applies(exchange) ? serve(exchange, zone, key) : undefined;
  return { ...policy, intercept };
}

/** `bext explain` stops before the cache, so it has to be told here. */
function explainer(rule: InPlaceRule): Handler {
  return (exchange) => {
    if (!rule.applies(exchange)) return;
    if (!mayPurge(rule, exchange)) return refusal(exchange);
    return exchange.trace?.stop("write", "the cache", { purge: rule.purgesAll ? "all" : exchange.request.target });
  };
}

/** `index` serves only GET, HEAD and POST, which would keep a PURGE of the home page from reaching index.php. */
function indexFinder(scope: Scope): Handler | undefined {
  const purging = scope.load.shared(purgingBlocksOf);
  let outer: Scope | undefined = scope;
  while (outer && !purging.has(outer)) outer = outer.parent;
  const findIndex = outer && index.content?.(scope.settings(index), scope);
  if (!findIndex) return undefined;
  return (exchange) => exchange.method === "PURGE" ? asMethod("GET", exchange, () => findIndex(exchange)) : undefined;
}

function readDirective(args: string[], place: Place): LocationRule | InPlaceRule | undefined {
  const rule = readRule(args, place);
  if (!rule || rule.form === "location") return rule;
  let outer = place.scope;
  while (outer.context === "location" && outer.parent) outer = outer.parent;
  place.load.shared(purgingBlocksOf).add(outer);
  place.load.shared(presetsOf).add(withPurging);
  return rule;
}

const PURGE = { contexts: ANY_BLOCK, args: between(1, Infinity, readDirective) };

const DIRECTIVES = {
  fastcgi_cache_purge: PURGE,
  proxy_cache_purge: PURGE,
  uwsgi_cache_purge: PURGE,
  scgi_cache_purge: PURGE,
  cache_purge_response_type: {
    contexts: ANY_BLOCK,
    args: one(oneOf("html", "json", "xml", "text")),
    default: "html",
    approximated: "The answer names neither the key nor a file.",
  },
} as const;

/** Purges cached answers over HTTP. It runs as content, so the location's access rules come first. */
export const purge: Module<typeof DIRECTIVES> = defineModule({
  name: "purge",
  directives: DIRECTIVES,
  content: ({ cache_purge_response_type: pageType, ...rules }, scope) => {
    const family = familyOf(scope);
    if (family) {
      const rule = scope.load.host.trace && inPlaceRuleOf(scope, family);
      return rule && explainer(rule);
    }
    for (const rule of Object.values(rules)) {
      if (rule?.form === "location" && rule.scope === locationOf(scope)) {
        return (exchange) => serveLocation(exchange, rule, pageType);
      }
    }
    return indexFinder(scope);
  },
});
