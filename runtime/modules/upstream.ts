import { InvalidValue } from "../config/tree.ts";
import { count, duration, invalid, splitOption, text, within } from "../config/values.ts";
import type { Header } from "../http/reply.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import type { Load } from "../pipeline/load.ts";
import { between, block, defineModule, type Getter, many, one, type Place } from "../pipeline/module.ts";
import { upstreamAddress } from "../upstream/connect.ts";
import { MEMBER_DEFAULTS, type MemberOptions, UpstreamGroup } from "../upstream/group.ts";
import { inSeconds } from "./request_variables.ts";

/** One try at one server, for the `$upstream_*` variables. Times are since 1970. */
export interface Attempt {
  address: string;
  startedAt: number;
  connectedAt?: number;
  answeredAt?: number;
  endedAt?: number;
  status?: number;
  headers?: readonly Header[];
}

export function attemptsOf(): Attempt[] {
  return [];
}

function eachAttempt(describe: (attempt: Attempt) => string | number | undefined): Getter {
  return (exchange: Exchange) =>
    exchange.note(attemptsOf).map((attempt) => describe(attempt) ?? "-").join(", ") || undefined;
}

function upstreamHeader(name: string): Getter {
  return (exchange) =>
    exchange.note(attemptsOf).at(-1)?.headers
      ?.filter(([other]) => other.toLowerCase().replaceAll("-", "_") === name)
      .map(([, value]) => value).join(", ") || undefined;
}

function readMember([address, ...options]: string[]): MemberOptions {
  const member = { ...MEMBER_DEFAULTS, address: upstreamAddress(address, 80) };
  for (const option of options) {
    const [name, value] = splitOption(option);
    if (name === "weight") member.weight = within(1, 1_000_000)(value);
    else if (name === "max_fails") member.maxFails = count(value);
    else if (name === "fail_timeout") member.failTimeout = duration(value);
    else if (option === "backup") member.isBackup = true;
    else if (option === "down") member.isDown = true;
    else invalid(option, '"weight=", "max_fails=", "fail_timeout=", "backup" or "down"');
  }
  return member;
}

function groupsOf(): Map<string, UpstreamGroup> {
  return new Map();
}

function readGroup([name]: string[], place: Place): void {
  const groups = place.load.shared(groupsOf);
  const scope = place.load.readBlock(place, "upstream");
  if (groups.has(name.toLowerCase())) throw new InvalidValue(`the upstream "${name}" exists already; keep one`);
  groups.set(name.toLowerCase(), new UpstreamGroup(name, scope.settings(upstream).members ?? []));
  if (!scope.find("server")) throw new InvalidValue(`the upstream "${name}" has no "server"; add one`);
}

/** The upstream of this name, or a group of the one server at this address. Throws InvalidValue. */
export function findGroup(load: Load, target: string): UpstreamGroup {
  return load.shared(groupsOf).get(target.toLowerCase()) ??
    new UpstreamGroup(target, [{ ...MEMBER_DEFAULTS, address: upstreamAddress(target) }]);
}

const POOLED = "Connections are pooled by socket, whatever this says.";

export const upstream = defineModule({
  name: "upstream",
  directives: {
    upstream: { contexts: ["http"], args: block(1, 1, readGroup), collect: "groups" },
    server: {
      contexts: ["upstream"],
      args: between(1, Infinity, readMember),
      collect: "members",
      approximated: "A host name is looked up for each new connection, and counts as one server.",
    },
    zone: {
      contexts: ["upstream"],
      args: many(text),
      approximated: "Each worker counts turns and failures by itself.",
    },
    keepalive: { contexts: ["upstream"], args: one(count), noEffect: POOLED },
    keepalive_requests: { contexts: ["upstream"], args: one(count), noEffect: POOLED },
    keepalive_time: { contexts: ["upstream"], args: one(duration), noEffect: POOLED },
    keepalive_timeout: { contexts: ["upstream"], args: one(duration), noEffect: POOLED },
  },
  variables: {
    upstream_addr: eachAttempt(({ address }) => address),
    upstream_status: eachAttempt(({ status }) => status),
    upstream_connect_time: eachAttempt(({ startedAt, connectedAt }) =>
      connectedAt && inSeconds(connectedAt - startedAt)
    ),
    upstream_header_time: eachAttempt(({ startedAt, answeredAt }) => answeredAt && inSeconds(answeredAt - startedAt)),
    upstream_response_time: eachAttempt(({ startedAt, endedAt }) => endedAt && inSeconds(endedAt - startedAt)),
    // No upstream answer is cached, and nginx leaves this unset for those that are not.
    upstream_cache_status: () => undefined,
  },
  variableFamilies: { upstream_http_: upstreamHeader },
});
