/** Keeps a site that proxies to another server block of the same configuration within its copy. */
import { isIP } from "node:net";
import { networkInterfaces } from "node:os";
import { directivesIn } from "../../admin/blocks.ts";
import { ipOf, resolveSync } from "../../common/libc.ts";
import { canonicalAddress } from "../../config/addresses.ts";
import type { Directive } from "../../config/tree.ts";
import { bindingName } from "../../http/binding.ts";
import { ANY_IPV4, ANY_IPV6 } from "../../pipeline/core/listen.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Address, Addresses, Moves, Place } from "./addresses.ts";

/** The scheme, then a socket's path or a host and port, then the rest. */
const TARGET = /^(https?:\/\/)?(?:unix:([^:$]+)|(\[[\da-f:.]+\]|[\w.-]+)(?::(\d+))?)((?:[/$]|:[/$]|:$).*)?$/is;

export interface OwnTarget {
  address: Address;
  /** As it was written, if that was by name. */
  named?: { host: string; authority: string };
  movedIn(moves: Moves): string;
}

function isOfThisMachine(ip: string): boolean {
  const own = Object.values(networkInterfaces()).flat().map((each) => canonicalAddress(each?.address ?? ""));
  return ip.startsWith("127.") || [...own, "::1", ANY_IPV4].includes(ip);
}

export class OwnServers {
  readonly #upstreams: Set<string>;
  readonly #passedVariables: Set<string>;
  readonly #lookups = new Map<string, string[]>();

  constructor(readonly load: Load, readonly addresses: Addresses) {
    const all = directivesIn(load.main.directive);
    const firstWords = (wanted: string): string[] =>
      all.filter(({ name }) => name === wanted).map(({ args }) => args[0] ?? "");
    this.#upstreams = new Set(firstWords("upstream").map((name) => name.toLowerCase()));
    const variables = firstWords("proxy_pass").flatMap((url) =>
      /^(?:\w+:\/\/)?\$\{?(\w+)\}?([/$]|$)/.exec(url)?.[1] ?? []
    );
    this.#passedVariables = new Set(variables.map((name) => `$${name}`));
  }

  /** Whether a `set` or `map` makes the address of some `proxy_pass`. */
  feedsProxy({ name, args }: Directive): boolean {
    return this.#passedVariables.has(name === "set" ? args[0] : name === "map" ? args[1] : "");
  }

  /** Of a variable's value. A bare host is left alone, since its port is not known here. */
  findInValue(text: string): OwnTarget | undefined {
    return text.includes(":") ? this.find(text) : undefined;
  }

  /** `text` is a URL, or an address as in an upstream block. */
  find(text: string, mayNameUpstream = true): OwnTarget | undefined {
    const [match, scheme = "", path, host, port, rest = ""] = TARGET.exec(text) ?? [];
    if (!match || (host && (rest[0] === ":" || mayNameUpstream && this.#upstreams.has(host.toLowerCase())))) return;
    const bare = host?.replace(/^\[|\]$/g, "");
    const address = path
      ? this.addresses.find({ hostname: `unix:${this.load.absolute(path)}`, port: 0 })
      : this.#reachedAt(bare, Number(port ?? (/^https/i.test(scheme) ? 443 : 80)));
    return address && {
      address,
      named: host && !isIP(bare) ? { host, authority: port ? `${host}:${port}` : host } : undefined,
      movedIn: (moves) => scheme + bindingName(moves.get(address) as Place) + rest,
    };
  }

  #reachedAt(host: string, port: number): Address | undefined {
    if (!this.addresses.all.some((address) => address.port === port)) return undefined;
    const ips = this.#lookups.get(host) ?? (isIP(host) ? [host] : resolveSync(host, 0).map(ipOf));
    this.#lookups.set(host, ips);
    return ips.map((ip) => canonicalAddress(ip) ?? ip).filter(isOfThisMachine)
      .flatMap((ip) => [ip, ip.includes(":") ? ANY_IPV6 : ANY_IPV4, ANY_IPV6])
      .map((hostname) => this.addresses.find({ hostname, port })).find(Boolean);
  }
}
