import type { MaybePromise } from "../../common/async.ts";
import { count, flag, invalid } from "../../config/values.ts";
import { type RateLimit, RateLimiter } from "../../limits/rate_limiter.ts";
import { delay } from "../../pipeline/delay.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, one, type Place, type Settings } from "../../pipeline/module.ts";
import { type KeyedZone, readOptions, refusalLevel, refusalStatus, zoneOption, Zones, type ZoneUse } from "./zones.ts";

type RateZone = KeyedZone & Pick<RateLimit, "requests" | "seconds">;
type Use = ZoneUse & Pick<RateLimit, "burst" | "undelayed">;

/** Delays are logged one level below refusals. */
const DELAY_LEVELS = { error: "warn", warn: "notice", notice: "info", info: "info" } as const;

function zonesOf(): Zones<RateZone> {
  return new Zones();
}

function progressOf(): { status?: string } {
  return {};
}

function readZone([key, ...words]: string[], place: Place): void {
  const options = readOptions(words, "zone=NAME:SIZE", "rate=RATE");
  const rate = options.get("rate") ?? "1";
  const [, requests, unit] = /^0*([1-9]\d{0,8})(?:r\/([sm]))?$/.exec(rate) ??
    invalid(rate, "a rate such as 10r/s or 30r/m");
  const seconds = unit === "m" ? 60 : 1;
  place.load.shared(zonesOf).declare(key, options, place, (zone) => ({ ...zone, requests: Number(requests), seconds }));
}

function readUse(words: string[], place: Place): Use {
  const options = readOptions(words, "zone=NAME", "burst=NUMBER", "delay=NUMBER", "nodelay");
  return {
    zoneName: zoneOption(options, place),
    directive: place.directive,
    burst: count(options.get("burst") ?? "0"),
    undelayed: options.has("nodelay") ? Infinity : count(options.get("delay") ?? "0"),
  };
}

const DIRECTIVES = {
  limit_req_zone: { contexts: ["http"], args: between(3, 3, readZone), collect: "zones" },
  limit_req: { contexts: ANY_BLOCK, args: between(1, 3, readUse), collect: "uses" },
  limit_req_dry_run: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  limit_req_log_level: { contexts: ANY_BLOCK, args: one(refusalLevel), default: "error" },
  limit_req_status: { contexts: ANY_BLOCK, args: one(refusalStatus), default: "503" },
} as const;

function limit(
  exchange: Exchange,
  limiter: RateLimiter<Use & RateZone>,
  settings: Settings<typeof DIRECTIVES>,
): MaybePromise<number | undefined> {
  const progress = exchange.main.note(progressOf);
  const verdict = progress.status ? undefined : limiter.admit(({ key }) => key.render(exchange));
  if (!verdict) return;
  const { isRefused, waitMs, limit: { name, directive } } = verdict;
  if (!isRefused && waitMs === 0) return void (progress.status = "PASSED");

  const { limit_req_dry_run: isDryRun, limit_req_log_level: level } = settings;
  const excess = `${isDryRun ? ", dry run" : ""}, excess: ${verdict.excess.toFixed(3)}`;
  progress.status = (isRefused ? "REJECTED" : "DELAYED") + (isDryRun ? "_DRY_RUN" : "");
  if (isRefused) exchange.log(level, `limiting requests${excess} by zone "${name}"`);
  else exchange.log(DELAY_LEVELS[level], `delaying request${excess}, by zone "${name}"`);
  if (isDryRun) return;
  exchange.trace?.blame(directive);
  return isRefused ? settings.limit_req_status : delay(exchange, waitMs);
}

/** Limits the rate of requests by key. A client's request counts once, in the first location that limits it. */
export const limitReq = defineModule({
  name: "limit_req",
  directives: DIRECTIVES,
  variables: { limit_req_status: ({ main }) => main.note(progressOf).status },
  limit: (settings, { load }) => {
    if (!settings.uses) return;
    const limiter = new RateLimiter(load.shared(zonesOf).resolve(settings.uses, load));
    return (exchange) => limit(exchange, limiter, settings);
  },
});
