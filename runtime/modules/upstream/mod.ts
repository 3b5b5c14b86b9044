import { InvalidValue } from "../../config/tree.ts";
import { count, duration, oneOf, text, within } from "../../config/values.ts";
import { errorLogOf } from "../../pipeline/core/error_log.ts";
import { between, block, defineModule, many, one, type Place } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { template } from "../../pipeline/template.ts";
import { type Balancing, MAX_RING_WEIGHT, METHODS, STRATEGIES } from "../../upstream/balancers.ts";
import type { Source } from "../../upstream/discovery/discovery.ts";
import { KeepAlivePool } from "../../upstream/keepalive.ts";
import type { MemberOptions, Reporter } from "../../upstream/member.ts";
import { SharedGroup } from "../../upstream/shared_group.ts";
import { UPSTREAM_FAMILIES, UPSTREAM_VARIABLES } from "../passing/attempts.ts";
import { readBreaker, readCheck, times } from "./checks.ts";
import { memberAddress, readDiscover, readServer } from "./servers.ts";

/** Each slot takes some 2 kB of shared memory, and a machine may have an upstream for each of a thousand sites. */
const SLOTS = 16;
const SLOTS_WITH_DISCOVERY = 256;

function readHash([key, option]: string[], place: Place): Balancing {
  if (option !== undefined) oneOf("consistent")(option);
  return { method: option ? METHODS.consistentHash : METHODS.keyHash, keyOf: template(key, place).render };
}

function readJumpHash([key]: string[], place: Place): Balancing {
  return key === undefined ? STRATEGIES.jump_hash : { method: METHODS.jumpHash, keyOf: template(key, place).render };
}

function readRandom([two, comparison]: string[]): Balancing {
  if (two !== undefined) oneOf("two")(two);
  if (comparison !== undefined) oneOf("least_conn")(comparison);
  return { method: two ? METHODS.betterOfTwo : METHODS.random };
}

/** By lower-case name. */
export function groupsOf(): Map<string, SharedGroup> {
  return new Map();
}

/** Lines are written once the group's lock, under which things change, has been let go. */
function reporter(name: string, scope: Scope): Reporter {
  return (level, event, member) => {
    const subject = `${member ? `server ${member.address.name} of ` : ""}upstream "${name}"`;
    queueMicrotask(() => errorLogOf(scope).write(level, `${subject} ${event}`));
  };
}

/** The default grows in steps, since a group that changes its size starts afresh. */
function slotsFor(members: readonly MemberOptions[], sources: readonly Source[], wanted: number | undefined): number {
  if (wanted !== undefined && wanted < members.length) {
    throw new InvalidValue(`"bext_max_servers" is less than the ${members.length} servers here; raise it`);
  }
  let slots = sources.length > 0 ? SLOTS_WITH_DISCOVERY : SLOTS;
  while (slots <= members.length) slots *= 2;
  return wanted ?? slots;
}

function refuseUnworkable(scope: Scope, members: readonly MemberOptions[], sources: readonly Source[]): void {
  const [name] = scope.directive.args;
  if (!scope.find("server") && !scope.find("bext_discover")) {
    throw new InvalidValue(`the upstream "${name}" has no "server"; add one`);
  }
  if (members.length > 0 && sources.length === 0 && members.every((member) => member.isBackup)) {
    throw new InvalidValue(`the upstream "${name}" has only backups; take "backup" off one server`);
  }
  const twice = sources.find((source, index) => sources.findIndex((other) => other.name === source.name) < index);
  if (twice) throw new InvalidValue(`the upstream "${name}" has ${twice.name} twice; keep one`);
}

function readGroup([name]: string[], place: Place): void {
  const { load } = place;
  const scope = load.readBlock(place, "upstream");
  const { origins = [], balancings, checks = [], drained = [], keepalive, ...settings } = scope.settings(upstream);
  const members = origins.filter((origin) => "address" in origin);
  const sources = origins.filter((origin) => "find" in origin);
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
  const group = new SharedGroup(name, members, load.host, {
    balancing,
    pool,
    sources,
    slots: slotsFor(members, sources, settings.bext_max_servers),
    drained: drained.flat().map((address) => address.name),
    breaker: settings.bext_circuit_breaker,
    maxWebSockets: settings.bext_max_websockets,
    report: reporter(name, place.scope),
  });
  groups.set(name.toLowerCase(), group);
  load.services.push(group);
  for (const check of checks) group.addCheck(check);
  refuseUnworkable(scope, members, sources);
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
      args: between(1, Infinity, readServer),
      collect: "origins",
      approximated:
        "Without `resolve`, a host name counts as one server, and is looked up again when its address fails.",
    },
    bext_discover: { contexts: INSIDE, args: between(2, Infinity, readDiscover), collect: "origins" },
    bext_max_servers: { contexts: INSIDE, args: one(within(1, 1024)) },
    bext_drain: { contexts: INSIDE, args: many(memberAddress), collect: "drained" },
    bext_health_check: { contexts: INSIDE, args: between(1, Infinity, readCheck), collect: "checks" },
    bext_circuit_breaker: { contexts: INSIDE, args: between(0, Infinity, readBreaker) },
    bext_max_websockets: { contexts: INSIDE, args: one(times) },
    zone: {
      contexts: INSIDE,
      args: between(1, 2, ([name]) => text(name)),
      noEffect: "Workers always share a group's state.",
    },
    least_conn: { ...BALANCING, args: between(0, 0, () => STRATEGIES.least_conn) },
    ip_hash: { ...BALANCING, args: between(0, 0, () => STRATEGIES.ip_hash) },
    hash: { ...BALANCING, args: between(1, 2, readHash) },
    bext_jump_hash: { ...BALANCING, args: between(0, 1, readJumpHash) },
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
