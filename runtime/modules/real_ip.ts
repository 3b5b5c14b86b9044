import type { MaybePromise } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import { type AddressRange, addressRange, canonicalAddress, UNIX_CLIENTS } from "../config/addresses.ts";
import { ConfigError } from "../config/tree.ts";
import { flag, text } from "../config/values.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { type Client, TrustedProxies } from "../pipeline/forwarded.ts";
import { perSettings } from "../pipeline/load.ts";
import { ANY_BLOCK, defineModule, type Handler, one, type Place, type Settings } from "../pipeline/module.ts";

/** One `set_real_ip_from`. A host name has to be looked up first. */
type Source = AddressRange | (() => Promise<AddressRange[]>);

const HOST_NAME = /^(?![\d.]+$)[\w.-]+$/;

function readSource(value: string, { load, directive }: Place): Source {
  if (value === "unix:") return UNIX_CLIENTS;
  if (!HOST_NAME.test(value)) return addressRange(value, (cause) => load.warn(directive, cause));
  let found: Promise<AddressRange[]> | undefined;
  const find = (): Promise<AddressRange[]> =>
    found ??= import("node:dns/promises").then(({ lookup }) => lookup(value, { all: true })).then(
      (all) => all.map(({ address }) => addressRange(address)),
      (error) => Promise.reject(ConfigError.at(directive, `host not found in set_real_ip_from (${messageOf(error)})`)),
    );
  const prepare = async (): Promise<void> => void await find();
  load.services.push({ start: prepare, check: prepare });
  return find;
}

const DIRECTIVES = {
  set_real_ip_from: { contexts: ANY_BLOCK, args: one(readSource), collect: "sources" },
  real_ip_header: { contexts: ANY_BLOCK, args: one(text), default: "X-Real-IP" },
  real_ip_recursive: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
} as const;

type RealIpSettings = Settings<typeof DIRECTIVES>;

function clientOf({ request, peer }: Exchange, proxies: TrustedProxies, settings: RealIpSettings): Client | undefined {
  const { real_ip_header: header, real_ip_recursive: isRecursive } = settings;
  if (header === "proxy_protocol") {
    const { remoteAddress = "", remotePort: port } = peer.proxyProtocol ?? {};
    const address = proxies.includes(peer.remoteAddress) ? canonicalAddress(remoteAddress) : undefined;
    return address === undefined ? undefined : { address, port };
  }
  const key = header.toLowerCase();
  // Of any other header, nginx reads the first only.
  const hops = key === "x-forwarded-for" ? request.header(key) : request.headers.find((h) => h.key === key)?.value;
  return hops === undefined ? undefined : proxies.clientBehind(peer.remoteAddress, hops, isRecursive);
}

function progressOf(): { isReplaced: boolean } {
  return { isReplaced: false };
}

function replaceClient(exchange: Exchange, proxies: TrustedProxies, settings: RealIpSettings): undefined {
  const client = exchange.main.note(progressOf).isReplaced ? undefined : clientOf(exchange, proxies, settings);
  if (client) adoptClient(exchange, client);
}

export function adoptClient(exchange: Exchange, client: Client): void {
  exchange.main.note(progressOf).isReplaced = true;
  for (let each: Exchange | undefined = exchange; each; each = each.parent) {
    each.clientAddress = client.address;
    each.clientPort = client.port;
  }
}

/** Calls `use` with the proxies, at once unless their names have yet to be looked up. */
type WithProxies = <T>(use: (proxies: TrustedProxies) => T) => MaybePromise<T>;

export const trustedProxiesOf = perSettings(({ sources }: RealIpSettings): WithProxies | undefined => {
  if (!sources) return;
  let proxies = sources.every((source) => typeof source === "object") ? new TrustedProxies(sources) : undefined;
  const lookUp = async (): Promise<TrustedProxies> => {
    const ranges = await Promise.all(sources.map((source) => typeof source === "object" ? [source] : source()));
    return proxies ??= new TrustedProxies(ranges.flat());
  };
  return (use) => proxies ? use(proxies) : lookUp().then(use);
});

const handlerOf = perSettings((settings: RealIpSettings): Handler | undefined => {
  const withProxies = trustedProxiesOf(settings);
  return withProxies && ((exchange) => withProxies((proxies) => replaceClient(exchange, proxies, settings)));
});

/** Takes the client's address from a trusted proxy: on arrival by the server's settings, or else by the location's. */
export const realIp = defineModule({
  name: "real IP",
  directives: DIRECTIVES,
  variables: {
    realip_remote_addr: ({ peer }) => peer.remoteAddress,
    realip_remote_port: ({ peer }) => String(peer.remotePort || ""),
  },
  arrival: handlerOf,
  limit: handlerOf,
});
