import type { MaybePromise } from "../../common/async.ts";
import { count, flag, invalid } from "../../config/values.ts";
import type { RateLimit, RateVerdict } from "../../limits/rate_limiter.ts";
import { delay } from "../../pipeline/delay.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, one, type Place } from "../../pipeline/module.ts";
import { rateLimiterFor } from "../cluster/limits.ts";
import { type KeyedZone, readOptions, refusalLevel, refusalStatus, zoneOption, Zones, type ZoneUse } from "./zones.ts";

export type RateZone = KeyedZone & Pick<RateLimit, "requests" | "seconds">;
export type RateUse = ZoneUse & Pick<RateLimit, "burst" | "undelayed">;
type Verdict = RateVerdict<RateUse & RateZone>;

/** What is done about a request that is over the rate. */
interface Reaction {
  isDryRun: boolean;
  level: keyof typeof DELAY_LEVELS;
  status: number;
}

export const USE_OPTIONS = ["zone=NAME", "burst=NUMBER", "delay=NUMBER", "nodelay"];

/** Delays are logged one level below refusals. */
const DELAY_LEVELS = { error: "warn", warn: "notice", notice: "info", info: "info" } as const;
/** nginx has only the first two. */
const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };

export function zonesOf(): Zones<RateZone> {
  return new Zones();
}

function progressOf(): { status?: string; isCounted?: boolean } {
  return {};
}

function readZone([key, ...words]: string[], place: Place): void {
  const options = readOptions(words, "zone=NAME:SIZE", "rate=RATE");
  const rate = options.get("rate") ?? "1";
  const [, requests, unit = "s"] = /^0*([1-9]\d{0,8})(?:r\/([smhd]))?$/.exec(rate) ??
    invalid(rate, "a rate such as 10r/s or 30r/m");
  const seconds = SECONDS[unit];
  place.load.shared(zonesOf).declare(key, options, place, (zone) => ({ ...zone, requests: Number(requests), seconds }));
}

export function useOf(options: Map<string, string>, place: Place): RateUse {
  return {
    zoneName: zoneOption(options, place),
    directive: place.directive,
    burst: count(options.get("burst") ?? "0"),
    undelayed: options.has("nodelay") ? Infinity : count(options.get("delay") ?? "0"),
  };
}

function readUse(words: string[], place: Place): RateUse {
  return useOf(readOptions(words, ...USE_OPTIONS), place);
}

/** Logs a verdict, and refuses or delays the request as it says. */
export function enforce(
  exchange: Exchange,
  verdict: Verdict,
  { isDryRun, level, status }: Reaction,
): MaybePromise<number | undefined> {
  const progress = exchange.main.note(progressOf);
  const { isRefused, waitMs, limit: { name, directive } } = verdict;
  if (!isRefused && waitMs === 0) return void (progress.status ??= "PASSED");

  const excess = `${isDryRun ? ", dry run" : ""}, excess: ${verdict.excess.toFixed(3)}`;
  progress.status = (isRefused ? "REJECTED" : "DELAYED") + (isDryRun ? "_DRY_RUN" : "");
  if (isRefused) exchange.log(level, `limiting requests${excess} by zone "${name}"`);
  else exchange.log(DELAY_LEVELS[level], `delaying request${excess}, by zone "${name}"`);
  if (isDryRun) return;
  exchange.trace?.blame(directive);
  if (!isRefused) return delay(exchange, waitMs);
  exchange.rejection = "rate_limit";
  return status;
}

/** Limits the rate of requests by key. A client's request counts once, in the first location that limits it. */
export const limitReq = defineModule({
  name: "limit_req",
  directives: {
    limit_req_zone: { contexts: ["http"], args: between(3, 3, readZone), collect: "zones" },
    limit_req: { contexts: ANY_BLOCK, args: between(1, 3, readUse), collect: "uses" },
    limit_req_dry_run: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    limit_req_log_level: { contexts: ANY_BLOCK, args: one(refusalLevel), default: "error" },
    limit_req_status: { contexts: ANY_BLOCK, args: one(refusalStatus), default: "503" },
  },
  variables: { limit_req_status: ({ main }) => main.note(progressOf).status },
  limit: (settings, { load }) => {
    if (!settings.uses) return;
    const limiter = rateLimiterFor(load, load.shared(zonesOf).resolve(settings.uses, load));
    const { limit_req_dry_run: isDryRun, limit_req_log_level: level, limit_req_status: status } = settings;
    const reaction = { isDryRun, level, status };
    return (exchange) => {
      const progress = exchange.main.note(progressOf);
      if (progress.isCounted) return;
      const conclude = (verdict: Verdict | undefined): MaybePromise<number | undefined> => {
        progress.isCounted = verdict !== undefined;
        return verdict && enforce(exchange, verdict, reaction);
      };
      const verdict = limiter.admit(({ key }) => key.render(exchange));
      return verdict instanceof Promise ? verdict.then(conclude) : conclude(verdict);
    };
  },
});
