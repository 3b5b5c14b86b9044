import type { MaybePromise } from "../../common/async.ts";
import { InvalidValue } from "../../config/tree.ts";
import { clientNetwork } from "../../limits/client_network.ts";
import type { RateVerdict } from "../../limits/rate_limiter.ts";
import { satisfy } from "../../pipeline/core/satisfy.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { ANY_BLOCK, between, defineModule, type Place } from "../../pipeline/module.ts";
import { rateLimiterFor } from "../cluster/limits.ts";
import { enforce, type RateUse, type RateZone, USE_OPTIONS, useOf, zonesOf } from "./limit_req.ts";
import { setRetryAfter } from "./retry_after.ts";
import { readOptions, refusalStatus } from "./zones.ts";

type Use = RateUse & { status: number; isDryRun: boolean; isAfterAccess: boolean };
type Check = (exchange: Exchange) => MaybePromise<number | undefined>;

function countedZones(): Set<string> {
  return new Set();
}

function readUse(words: string[], place: Place): Use | "off" {
  if (words.join() === "off") return "off";
  const options = readOptions(words, ...USE_OPTIONS, "status=CODE", "dry_run", "after_access");
  return {
    ...useOf(options, place),
    status: refusalStatus(options.get("status") ?? "429"),
    isDryRun: options.has("dry_run"),
    isAfterAccess: options.has("after_access"),
  };
}

/** Without a key, the client counts by its address. The marks keep a key from passing for somebody's address. */
function keyOf(exchange: Exchange, { name, key }: RateZone): string {
  const counted = exchange.main.note(countedZones);
  if (counted.has(name)) return "";
  counted.add(name);
  const text = key.render(exchange);
  return text === "" ? `@${clientNetwork(exchange.clientAddress)}` : `=${text}`;
}

function conclude(exchange: Exchange, verdict: RateVerdict<Use & RateZone> | undefined): ReturnType<Check> {
  if (!verdict) return;
  const { isDryRun, status } = verdict.limit;
  if (verdict.isRefused && !isDryRun) setRetryAfter(exchange, verdict.waitMs);
  return enforce(exchange, verdict, { isDryRun, status, level: "error" });
}

function checkOf(uses: readonly Use[], load: Load): Check {
  const limiter = rateLimiterFor(load, load.shared(zonesOf).resolve(uses, load));
  return (exchange) => {
    const verdict = limiter.admit((limit) => keyOf(exchange, limit));
    return verdict instanceof Promise
      ? verdict.then((given) => conclude(exchange, given))
      : conclude(exchange, verdict);
  };
}

function checksOf(all: readonly (Use | "off")[] = [], isAfterAccess: boolean, load: Load): Check | undefined {
  const uses = all.filter((use) => use !== "off").filter((use) => use.isAfterAccess === isAfterAccess);
  if (uses.length === 0) return undefined;
  // A dry run stands apart, or its refusal would keep the request from being counted by the others.
  const dryRuns = uses.filter((use) => use.isDryRun).map((use) => checkOf([use], load));
  const enforced = checkOf(uses.filter((use) => !use.isDryRun), load);
  return (exchange) => {
    for (const dryRun of dryRuns) dryRun(exchange);
    return enforced(exchange);
  };
}

/**
 * Like `limit_req`, but each line has its own status and dry run, a refusal says when to come back, an empty key is no
 * way round, and a request counts once in each zone that it meets.
 */
export const rateLimit = defineModule({
  name: "bext limit req",
  directives: { bext_limit_req: { contexts: ANY_BLOCK, args: between(1, 6, readUse), collect: "uses" } },
  limit: ({ uses }, { load }) => checksOf(uses, false, load),
  access({ uses }, scope) {
    const check = checksOf(uses, true, scope.load);
    if (check && scope.settings(satisfy).satisfy === "any") {
      throw new InvalidValue('"satisfy any" would skip a "bext_limit_req" with "after_access"; use "satisfy all"');
    }
    return check;
  },
});
