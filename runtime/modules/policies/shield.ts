import { lowerAscii } from "../../common/bytes.ts";
import { addressRange, clientNumber } from "../../config/addresses.ts";
import { duration, invalid, within } from "../../config/values.ts";
import type { Reply } from "../../http/reply.ts";
import { UNIX_ADDRESS } from "../../http/request.ts";
import { BanList } from "../../limits/ban_list.ts";
import { clientNetwork } from "../../limits/client_network.ts";
import { Zone } from "../../limits/zone.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, many, type Place, type Settings } from "../../pipeline/module.ts";
import { RangeTable } from "../../pipeline/range_table.ts";
import { readOptions, zoneOption } from "../limits/zones.ts";
import { setRetryAfter } from "../limits/retry_after.ts";
import { offersApiKey } from "./api_key.ts";
import { inducementOf, isFailedLogin, isLogin, isProbe } from "./offences.ts";

const ZONE_BYTES = 4 * 1024 ** 2;

function zonesOf(): Map<string, Zone> {
  return new Map();
}

function time(value: string): number {
  return duration(value) || invalid(value, "a time above zero");
}

function readShield(words: string[], place: Place): BanList | undefined {
  if (words.join() === "off") return undefined;
  const options = readOptions(words, "zone=NAME", "offences=NUMBER", "window=TIME", "ban=TIME");
  const id = `bext_shield ${zoneOption(options, place)}`;
  const zones = place.load.shared(zonesOf);
  const zone = zones.get(id) ?? new Zone(id, place.load.host.sharedMemory(id, ZONE_BYTES));
  zones.set(id, zone);
  return new BanList(zone, {
    offences: within(1, 1_000_000)(options.get("offences") ?? "10"),
    windowMs: time(options.get("window") ?? "10m"),
    banMs: time(options.get("ban") ?? "1h"),
  });
}

function readPath(path: string): string {
  return /^\/[^/]/.test(path) ? lowerAscii(path).replace(/\/$/, "") : invalid(path, "a path such as /login");
}

function readRanges(ranges: string[]): RangeTable<true> {
  return new RangeTable(ranges.map((range) => ({ ...addressRange(range), value: true })));
}

const DIRECTIVES = {
  bext_shield: { contexts: ANY_BLOCK, args: between(1, 4, readShield) },
  bext_shield_allow: { contexts: ANY_BLOCK, args: between(1, Infinity, readRanges) },
  bext_shield_deny_agents: { contexts: ANY_BLOCK, args: many(lowerAscii) },
  bext_shield_allow_agents: { contexts: ANY_BLOCK, args: many(lowerAscii) },
  bext_shield_probes: { contexts: ANY_BLOCK, args: many(readPath) },
  bext_shield_logins: { contexts: ANY_BLOCK, args: many(readPath) },
} as const;

type ShieldSettings = Settings<typeof DIRECTIVES>;

interface Watch {
  bans: BanList;
  settings: ShieldSettings;
  /** A ban on any of these refuses the request. The first is the client's own. */
  accounts: string[];
}

/** The requests that a shield has let through, and whose answers it has yet to judge. */
const watched = new WeakMap<Exchange, Watch>();

/** The empty text stands for a client that names no agent. */
function isDeniedAgent({ request }: Exchange, settings: ShieldSettings): boolean {
  if (!settings.bext_shield_deny_agents) return false;
  const agent = lowerAscii(request.header("user-agent") ?? "");
  const matches = (text: string): boolean => text === "" ? agent === "" : agent.includes(text);
  return settings.bext_shield_deny_agents.some(matches) && !settings.bext_shield_allow_agents?.some(matches);
}

/**
 * A bot can claim to be a browser that another site has sent. So such logins are counted too, but apart, and their ban
 * stops only more of the same.
 */
function loginAccountOf({ request, clientAddress }: Exchange): string {
  const inducement = inducementOf(request);
  return clientNetwork(clientAddress) + (inducement ? ` ${inducement}` : "");
}

function mayHoldCredentials(exchange: Exchange): boolean {
  const { request } = exchange;
  return (request.method !== "GET" && request.method !== "HEAD") || request.header("authorization") !== undefined ||
    offersApiKey(exchange);
}

function refuseIfBanned(exchange: Exchange, { bans, accounts }: Watch): number | undefined {
  const leftMs = Math.max(...accounts.map((account) => bans.timeLeft(account)));
  if (leftMs === 0) return undefined;
  exchange.rejection = "policy";
  exchange.log("info", "the client is banned");
  exchange.pendingHeaders = undefined;
  setRetryAfter(exchange, leftMs);
  return 403;
}

function screen(exchange: Exchange, bans: BanList, settings: ShieldSettings): number | undefined {
  const { clientAddress, parent } = exchange;
  if (parent || watched.get(exchange)?.settings === settings) return;
  if (settings.bext_shield_allow?.find(clientNumber(clientAddress))) return;
  if (isDeniedAgent(exchange, settings)) {
    exchange.rejection = "policy";
    exchange.log("info", "the shield refuses this user agent");
    return 403;
  }
  // All the clients of a Unix socket have one address.
  if (clientAddress === UNIX_ADDRESS) return;
  const accounts = [clientNetwork(clientAddress)];
  if (mayHoldCredentials(exchange) && inducementOf(exchange.request)) accounts.push(loginAccountOf(exchange));
  const watch = { bans, settings, accounts };
  const refusal = refuseIfBanned(exchange, watch);
  if (!refusal) watched.set(exchange, watch);
  return refusal;
}

function countOffence(exchange: Exchange, bans: BanList, account: string, what: string): void {
  if (!bans.count(account)) return;
  exchange.log("error", `banning ${account} for ${bans.rules.banMs / 1000} s after too many ${what}`);
}

function judge(reply: Reply, exchange: Exchange): number | undefined {
  const watch = watched.get(exchange);
  if (!watch || exchange.trace) return;
  watched.delete(exchange);
  const { bans, settings: { bext_shield_logins: logins = [], bext_shield_probes: probes = [] } } = watch;
  // Guesses that were sent all at once have passed the screening. Those beyond the ban must not learn how they did.
  const refusal = isLogin(exchange, logins) ? refuseIfBanned(exchange, watch) : undefined;
  if (refusal) return refusal;
  if (isFailedLogin(reply, exchange, logins)) countOffence(exchange, bans, loginAccountOf(exchange), "failed logins");
  else if (isProbe(reply, exchange, probes)) countOffence(exchange, bans, watch.accounts[0], "probes");
}

/** Refuses unwanted user agents, and for a while the clients that keep failing to log in, or probing. */
export const shield = defineModule({
  name: "bext shield",
  directives: DIRECTIVES,
  limit(settings) {
    const bans = settings.bext_shield;
    return bans && ((exchange) => screen(exchange, bans, settings));
  },
  // In every block, since the answer may come from one without a shield.
  filter: (_, { load }) => load.shared(zonesOf).size > 0 && judge,
});
