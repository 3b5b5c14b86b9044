import { duration, flag, invalid, splitOption } from "../config/values.ts";
import { InvalidValue } from "../config/tree.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, one } from "../pipeline/module.ts";
import { upstreamAddress } from "../upstream/address.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { Resolver, type ResolverOptions } from "../upstream/resolver.ts";

function readResolver(args: string[]): Resolver {
  const options: ResolverOptions = { servers: [], validMs: undefined, asksIpv4: true, asksIpv6: true };
  for (const arg of args) {
    const [name, value] = splitOption(arg);
    if (name === "valid") options.validMs = duration(value) || undefined;
    else if (name === "ipv4") options.asksIpv4 = flag(value);
    else if (name === "ipv6") options.asksIpv6 = flag(value);
    else {
      const server = name === arg ? upstreamAddress(arg, 53) : undefined;
      options.servers.push(
        server && "port" in server ? server : invalid(arg, 'an address, "valid=", "ipv4=" or "ipv6="'),
      );
    }
  }
  if (options.servers.length === 0) throw new InvalidValue("no name server is given; add its address");
  if (!options.asksIpv4 && !options.asksIpv6) throw new InvalidValue("IPv4 and IPv6 are both off; turn one on");
  return new Resolver(options);
}

/** Name servers for the host names that variables put into a `*_pass`. */
export const resolver = defineModule({
  name: "resolver",
  directives: {
    resolver: { contexts: ANY_BLOCK, args: between(1, Infinity, readResolver) },
    resolver_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "30s" },
  },
});

/** Rejects with an UpstreamFailure. */
export function resolveName(name: string, exchange: Exchange): Promise<string[]> {
  const settings = exchange.location.scope.settings(resolver);
  return settings.resolver?.resolve(name, settings.resolver_timeout) ??
    Promise.reject(new UpstreamFailure("error", `no resolver defined to resolve ${name}`));
}
