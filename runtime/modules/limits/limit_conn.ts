import { flag, within } from "../../config/values.ts";
import { ConcurrencyLimiter } from "../../limits/concurrency_limiter.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, one, type Place, type Settings } from "../../pipeline/module.ts";
import { type KeyedZone, readOptions, refusalLevel, refusalStatus, Zones, type ZoneUse } from "./zones.ts";

type CountingZone = KeyedZone & { limiter: ConcurrencyLimiter };
type Use = ZoneUse & { most: number };

function zonesOf(): Zones<CountingZone> {
  return new Zones();
}

function progressOf(): { status?: string } {
  return {};
}

function readZone([key, ...words]: string[], place: Place): void {
  const withLimiter = (keyed: KeyedZone): CountingZone => ({ ...keyed, limiter: new ConcurrencyLimiter(keyed.zone) });
  place.load.shared(zonesOf).declare(key, readOptions(words, "zone=NAME:SIZE"), place, withLimiter);
}

function readUse([zoneName, most]: string[], { directive }: Place): Use {
  return { zoneName, directive, most: within(1, 65535)(most) };
}

const DIRECTIVES = {
  limit_conn_zone: { contexts: ["http"], args: between(2, 2, readZone), collect: "zones" },
  limit_conn: { contexts: ANY_BLOCK, args: between(2, 2, readUse), collect: "uses" },
  limit_conn_dry_run: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  limit_conn_log_level: { contexts: ANY_BLOCK, args: one(refusalLevel), default: "error" },
  limit_conn_status: { contexts: ANY_BLOCK, args: one(refusalStatus), default: "503" },
} as const;

function limit(
  exchange: Exchange,
  limits: readonly (Use & CountingZone)[],
  settings: Settings<typeof DIRECTIVES>,
): number | undefined {
  const progress = exchange.main.note(progressOf);
  if (progress.status) return;
  const held: (() => void)[] = [];
  for (const { name, key, limiter, most, directive } of limits) {
    const text = key.render(exchange);
    if (text === "") continue;
    const entry = limiter.enter(text, most);
    if (typeof entry === "function") {
      held.push(entry);
      exchange.onFinish(entry);
      progress.status = "PASSED";
      continue;
    }
    for (const leave of held) leave();
    const { limit_conn_dry_run: isDryRun, limit_conn_log_level: level } = settings;
    progress.status = isDryRun ? "REJECTED_DRY_RUN" : "REJECTED";
    if (entry === "zone full") exchange.log("crit", `limit_conn_zone "${name}" is full; make it larger`);
    else exchange.log(level, `limiting connections${isDryRun ? ", dry run," : ""} by zone "${name}"`);
    if (isDryRun) return;
    exchange.trace?.blame(directive);
    exchange.rejection = "connection_limit";
    return settings.limit_conn_status;
  }
}

/** Limits the requests in progress by key. A client's request counts once, in the first location that limits it. */
export const limitConn = defineModule({
  name: "limit_conn",
  directives: DIRECTIVES,
  variables: { limit_conn_status: ({ main }) => main.note(progressOf).status },
  limit: (settings, { load }) => {
    if (!settings.uses) return;
    const limits = load.shared(zonesOf).resolve(settings.uses, load);
    return (exchange) => limit(exchange, limits, settings);
  },
});
