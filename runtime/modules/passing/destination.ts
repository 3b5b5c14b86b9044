/** Finds the group that a `*_pass` names: at load if it is written out, and for each request if it has variables. */
import type { MaybePromise } from "../../common/async.ts";
import { InvalidValue } from "../../config/tree.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { tcpAddress, type UpstreamAddress, upstreamAddress } from "../../upstream/address.ts";
import { UpstreamGroup } from "../../upstream/group.ts";
import { defaultMember } from "../../upstream/member.ts";
import { resolveName } from "../resolver.ts";
import { groupsOf } from "../upstream/mod.ts";

/** The groups of one server that `*_pass` directives name by address. */
export function loneServersOf(): Map<string, UpstreamGroup> {
  return new Map();
}

function groupOfAll(name: string, addresses: readonly UpstreamAddress[]): UpstreamGroup {
  return new UpstreamGroup(name, addresses.map((address) => defaultMember(address)));
}

/** Throws InvalidValue. */
export function fixedGroup(load: Load, target: string, defaultPort?: number): UpstreamGroup {
  const groups = load.shared(groupsOf);
  const declared = groups.get(target.toLowerCase());
  if (declared) return declared;
  const address = upstreamAddress(target, defaultPort);
  if ("hostname" in address && groups.has(address.hostname.toLowerCase())) {
    throw new InvalidValue(`the upstream "${address.hostname}" may not have a port; put it on each "server"`);
  }
  const known = load.shared(loneServersOf);
  const group = known.get(address.name) ?? groupOfAll(target, [address]);
  known.set(address.name, group);
  return group;
}

/** A host name that the configuration has nowhere else goes to the location's `resolver`. */
export function variableGroup(exchange: Exchange, target: string, defaultPort?: number): MaybePromise<UpstreamGroup> {
  const { load } = exchange.location.scope;
  const groups = load.shared(groupsOf);
  const declared = groups.get(target.toLowerCase());
  if (declared) return declared;
  const address = upstreamAddress(target, defaultPort);
  const known = load.shared(loneServersOf).get(address.name);
  if (known || "path" in address || !address.isNamed) return known ?? groupOfAll(target, [address]);
  const name = address.hostname.toLowerCase();
  return groups.get(name) ?? resolveName(name, exchange).then((found) => {
    const first = Math.floor(Math.random() * found.length);
    return groupOfAll(name, found.map((_, i) => tcpAddress(found[(first + i) % found.length], address.port)));
  });
}
