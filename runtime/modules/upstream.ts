import ipaddr from "ipaddr.js";
import { InvalidValue } from "../config/tree.ts";
import { count, duration, invalid, oneOf, splitOption, text, within } from "../config/values.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { between, block, defineModule, one, type Place } from "../pipeline/module.ts";
import { template } from "../pipeline/template.ts";
import { upstreamAddress } from "../upstream/address.ts";
import { METHODS } from "../upstream/balancers.ts";
import { type Balancing, UpstreamGroup } from "../upstream/group.ts";
import { KeepAlivePool } from "../upstream/keepalive.ts";
import { defaultMember, type MemberOptions } from "../upstream/member.ts";
import { UPSTREAM_FAMILIES, UPSTREAM_VARIABLES } from "./passing/attempts.ts";

/** A consistent hash has 160 points for each unit of weight. */
const MAX_RING_WEIGHT = 10_000;

function readMember([address, ...options]: string[]): MemberOptions {
  const member = defaultMember(upstreamAddress(address, 80), address);
  for (const option of options) {
    const [name, value] = splitOption(option);
    if (name === "weight") member.weight = within(1, 1_000_000)(value);
    else if (name === "max_fails") member.maxFails = count(value);
    else if (name === "fail_timeout") member.failTimeout = duration(value);
    else if (name === "max_conns") member.maxConnections = count(value);
    else if (option === "backup") member.isBackup = true;
    else if (option === "down") member.isDown = true;
    else invalid(option, '"weight=", "max_fails=", "fail_timeout=", "max_conns=", "backup" or "down"');
  }
  return member;
}

/** The first three bytes of an IPv4 address, or all of an IPv6 one. */
function networkOf({ clientAddress }: Exchange): string {
  const bytes = ipaddr.isValid(clientAddress) ? ipaddr.parse(clientAddress).toByteArray() : [0, 0, 0, 0];
  return String.fromCharCode(...bytes.length === 4 ? bytes.slice(0, 3) : bytes);
}

function readHash([key, option]: string[], place: Place): Balancing {
  if (option !== undefined) oneOf("consistent")(option);
  return { method: option ? METHODS.consistentHash : METHODS.keyHash, keyOf: template(key, place).render };
}

function readRandom([two, comparison]: string[]): Balancing {
  if (two !== undefined) oneOf("two")(two);
  if (comparison !== undefined) oneOf("least_conn")(comparison);
  return { method: two ? METHODS.betterOfTwo : METHODS.random };
}

/** By lower-case name. */
export function groupsOf(): Map<string, UpstreamGroup> {
  return new Map();
}

function readGroup([name]: string[], place: Place): void {
  const { load } = place;
  const scope = load.readBlock(place, "upstream");
  const { members = [], balancings, keepalive, ...settings } = scope.settings(upstream);
  const groups = load.shared(groupsOf);
  if (groups.has(name.toLowerCase())) throw new InvalidValue(`the upstream "${name}" exists already; keep one`);
  if (balancings?.[1]) load.warn(place.directive, `the upstream "${name}" has several methods; the last one counts`);
  const balancing = balancings?.at(-1);
  const weight = members.reduce((total, member) => total + member.weight, 0);
  if (balancing?.method === METHODS.consistentHash && weight > MAX_RING_WEIGHT) {
    throw new InvalidValue(`the weights in "${name}" add up to more than ${MAX_RING_WEIGHT}; scale them down`);
  }
  const pool = keepalive === undefined ? undefined : new KeepAlivePool({
    maxIdle: keepalive,
    maxRequests: settings.keepalive_requests,
    maxAge: settings.keepalive_time,
    idleTimeout: settings.keepalive_timeout,
  });
  const group = new UpstreamGroup(name, members, { balancing, pool, host: load.host });
  groups.set(name.toLowerCase(), group);
  load.services.push(group);
  if (!scope.find("server")) throw new InvalidValue(`the upstream "${name}" has no "server"; add one`);
  if (members.length > 0 && members.every((member) => member.isBackup)) {
    throw new InvalidValue(`the upstream "${name}" has only backups; take "backup" off one server`);
  }
}

const INSIDE = ["upstream"] as const;
const BALANCING = { contexts: INSIDE, collect: "balancings" } as const;

/** Named groups of servers, for any `*_pass`. */
export const upstream = defineModule({
  name: "upstream",
  directives: {
    upstream: { contexts: ["http"], args: block(1, 1, readGroup), collect: "groups" },
    server: {
      contexts: INSIDE,
      args: between(1, Infinity, readMember),
      collect: "members",
      approximated: "A host name counts as one server. It is looked up on first use, and again when its address fails.",
    },
    zone: {
      contexts: INSIDE,
      args: between(1, 2, ([name]) => text(name)),
      noEffect: "Workers always share a group's state.",
    },
    least_conn: { ...BALANCING, args: between(0, 0, (): Balancing => ({ method: METHODS.leastConnections })) },
    ip_hash: {
      ...BALANCING,
      args: between(0, 0, (): Balancing => ({ method: METHODS.addressHash, keyOf: networkOf })),
    },
    hash: { ...BALANCING, args: between(1, 2, readHash) },
    random: { ...BALANCING, args: between(0, 2, readRandom) },
    keepalive: {
      contexts: INSIDE,
      args: one(within(1, 1_000_000)),
      approximated: "FastCGI connections are kept by their own rules, whatever this says.",
    },
    keepalive_requests: { contexts: INSIDE, args: one(count), default: "1000" },
    keepalive_time: { contexts: INSIDE, args: one(duration), default: "1h" },
    keepalive_timeout: { contexts: INSIDE, args: one(duration), default: "60s" },
  },
  variables: UPSTREAM_VARIABLES,
  variableFamilies: UPSTREAM_FAMILIES,
});
