import { duration, flag, invalid, splitOption } from "../config/values.ts";
import { InvalidValue } from "../config/tree.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, one } from "../pipeline/module.ts";
import { type TcpAddress, upstreamAddress } from "../upstream/address.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { Resolver, type ResolverOptions } from "../upstream/resolver.ts";

function nameServer(text: string): TcpAddress {
  const server = text.includes("=") ? undefined : upstreamAddress(text, 53);
  return server && "port" in server ? server : invalid(text, 'an address, "valid=", "ipv4=" or "ipv6="');
}

function readResolver(args: string[]): Resolver {
  const options: ResolverOptions = { servers: [], validMs: undefined, types: ["A", "AAAA"] };
  for (const arg of args) {
    const [name, value] = splitOption(arg);
    if (name === "valid") options.validMs = duration(value) || undefined;
    else if (name !== "ipv4" && name !== "ipv6") options.servers.push(nameServer(arg));
    else if (!flag(value)) options.types = options.types.filter((type) => type !== (name === "ipv4" ? "A" : "AAAA"));
  }
  if (options.servers.length === 0) throw new InvalidValue("no name server is given; add its address");
  if (options.types.length === 0) throw new InvalidValue("IPv4 and IPv6 are both off; turn one on");
  return new Resolver(options);
}

const CONTEXTS = [...ANY_BLOCK, "upstream"] as const;

/** Name servers for the host names that variables put into a `*_pass`, and for those that an upstream follows. */
export const resolver = defineModule({
  name: "resolver",
  directives: {
    resolver: { contexts: CONTEXTS, args: between(1, Infinity, readResolver) },
    resolver_timeout: { contexts: CONTEXTS, args: one(duration), default: "30s" },
  },
});

/** Rejects with an UpstreamFailure. */
export function resolveName(name: string, exchange: Exchange): Promise<string[]> {
  const settings = exchange.location.scope.settings(resolver);
  return settings.resolver?.resolve(name, settings.resolver_timeout) ??
    Promise.reject(new UpstreamFailure("error", `no resolver defined to resolve ${name}`));
}
