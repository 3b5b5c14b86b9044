/** `[upstreams.NAME]`: groups of servers, with their balancing, health checks and discovery. */
import { z } from "zod";
import type { Directive } from "../tree.ts";
import type { Entries } from "../tree_builder.ts";
import { definePart, type File, type KeyPath, type Table } from "./part.ts";
import { linesOf, tableWithin } from "./tables.ts";
import { durationValue as time, nameValue, oneOrMore, pathValue } from "./values.ts";

/** Idle connections that each worker keeps to a group. */
export const KEPT_CONNECTIONS = 32;

const times = z.int().min(1);
const address = z.string().regex(
  /^(unix:[^$\s]+|[^$\s/]+)$/,
  'expected "host:port" or "unix:/path", without "http://"',
);
const statuses = z.union([z.int(), z.string(), z.array(z.union([z.int(), z.string()])).min(1)]);

const MEMBER = {
  weight: times.describe("Its share of the requests. Default: 1."),
  max_fails: z.int().min(0).describe("Failures within fail_timeout that rest it; 0 for never. Default: 1."),
  fail_timeout: time.describe("How long it rests. Default: 10s."),
  max_conns: z.int().min(0).describe("The most requests that it has at a time."),
  backup: z.boolean().describe("It is used only when all the others are out."),
  down: z.boolean().describe("It is not used."),
  drain: z.boolean().describe("It gets no new requests."),
};

const server = z.strictObject(MEMBER).partial().extend({ address: address.describe('"host:port" or "unix:/path".') });

const healthCheck = z.strictObject({
  type: z.enum(["http", "https", "tcp", "fastcgi"]).describe("How to probe. Default: http, or https with tls."),
  path: z.string().describe("What to GET. Default: /."),
  host: z.string().describe("The Host header. Default: the upstream's name."),
  status: statuses.describe('What passes, such as [200, "300-399"]. Default: 200-399.'),
  body: z.string().describe("Text that the answer must have."),
  port: times.describe("Where to probe. Default: the server's port."),
  interval: time.describe("The pause after a probe. Default: 5s."),
  jitter: time.describe("The most that is added to the pause at random."),
  timeout: time.describe("For the whole probe. Default: 2s."),
  fall: times.describe("Failures in a row that take a server out. Default: 3."),
  rise: times.describe("Passes in a row that bring it back. Default: 2."),
  mandatory: z.boolean().describe("A new server gets no requests until it has passed."),
  script: pathValue.describe("FastCGI: the file to run."),
  busy: time.describe("FastCGI: how long a pool that is at work may leave probes waiting. Default: 30s."),
}).partial();

const breaker = z.strictObject({
  failures: times.describe("Failures in a row that open the circuit. Default: 5."),
  window: time.describe("Within this time. Default: 60s."),
  open: time.describe("How long it stays open. Default: 30s."),
  trials: times.describe("Requests at a time while it is half open. Default: 1."),
  successes: times.describe("Successes that close it. Default: 2."),
  status: z.union([...statuses.options, z.literal(false)]).describe("Statuses that are failures. Default: 502-504."),
}).partial();

const source = z.strictObject({
  dns: z.string().describe('A name whose addresses are servers, as "name:port".'),
  service: z.string().describe('DNS: use the SRV records of this service, such as "http".'),
  redis: z.string().describe("The URL of a Redis whose set lists the servers."),
  key: z.string().describe("Redis: the set. Default: bext:backends."),
  password_file: pathValue.describe("Redis: a file with the password."),
  timeout: time.describe("Redis: how long a reading may take. Default: 5s."),
  grace: time.describe("Redis: how long the set must be empty before that is believed. Default: 10s."),
  interval: time.describe("How often to look."),
  ...MEMBER,
}).partial();

const group = z.strictObject({
  servers: z.array(z.union([address, server])).describe("Addresses, or tables with an address and its options."),
  tls: z.boolean().describe("Whether the servers speak HTTPS."),
  balance: z.enum([
    "round_robin",
    "least_conn",
    "ip_hash",
    "hash",
    "consistent_hash",
    "jump_hash",
    "random",
    "random_two",
  ])
    .describe("How a server is chosen. Default: round_robin."),
  hash_key: z.string().min(1)
    .describe('What to hash, with variables, such as "$cookie_session". Default: the address of the client.'),
  health_check: oneOrMore(healthCheck).describe("Probes that each server must pass."),
  circuit_breaker: z.union([z.boolean(), breaker]).describe("Cuts off a server whose requests keep failing."),
  discover: oneOrMore(source).describe("Where more servers are found."),
  resolver: oneOrMore(z.string()).describe("Name servers for discovery. Default: the system's."),
  drain: z.array(address).min(1).describe("Servers, also discovered ones, that get no new requests."),
  max_servers: times.describe("The most servers that the group may have."),
  max_websockets: times.describe("The most WebSockets to each server."),
  keepalive: z.int().min(0).describe(`Idle connections that each worker keeps. Default: ${KEPT_CONNECTIONS}.`),
  keepalive_requests: times.describe("Requests on one connection. Default: 1000."),
  keepalive_time: time.describe("How long a connection is used. Default: 1h."),
  keepalive_timeout: time.describe("How long one may be idle. Default: 60s."),
}).partial();

export const UPSTREAM_KEYS = {
  top: { upstreams: z.record(nameValue, group).describe("Groups of servers, by name, for `upstream` and `php`.") },
};

type Group = Table<z.infer<typeof group>>;

/** As `name=value`, or the name alone for a switch that is on. */
function optionsOf(settings: object): string[] {
  return Object.entries(settings).filter(([, value]) => value !== undefined && value !== false)
    .map(([name, value]) => value === true ? name : `${name}=${value}`);
}

/** Each with the way to it, whether it stands alone or in a list. */
function listed<T>(key: string, value: T | T[] | undefined): [T, KeyPath][] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value.map((item, index) => [item, [key, index]]) : [[value, [key]]];
}

function balancing({ settings: { balance = "round_robin", hash_key }, at, fail }: Group): Directive | false {
  if (hash_key && !/^(\w{4,}_)?hash$/.test(balance)) {
    fail(["hash_key"], 'hash_key needs balance = "hash", "consistent_hash" or "jump_hash"');
  }
  const key = hash_key ?? "$remote_addr";
  const [name, ...args] = {
    round_robin: [],
    least_conn: ["least_conn"],
    ip_hash: ["ip_hash"],
    hash: ["hash", key],
    consistent_hash: ["hash", key, "consistent"],
    jump_hash: ["bext_jump_hash", ...hash_key ? [key] : []],
    random: ["random"],
    random_two: ["random", "two"],
  }[balance];
  return name !== undefined && at(hash_key ? "hash_key" : "balance").line(name, ...args);
}

function members({ settings: { servers, discover }, at, fail }: Group, file: File): Entries {
  if (!servers?.length && !discover) fail([], "this upstream has no servers; add servers or discover");
  return [
    listed("servers", servers).map(([written, key]) => {
      const { address, ...options } = typeof written === "string" ? { address: written } : written;
      const resolved = address.replace(/(?<=^unix:).*/, file.path);
      return at(...key).line("server", resolved, ...optionsOf(options));
    }),
    listed("discover", discover).map(([{ dns, redis, password_file, ...rest }, key]) => {
      if (!dns === !redis) fail(key, "discover needs one of dns and redis");
      const options = optionsOf({ ...rest, password_file: password_file && file.path(password_file) });
      return at(...key).line("bext_discover", ...dns ? ["dns", dns] : ["redis", redis ?? ""], ...options);
    }),
  ];
}

function watches({ settings: { health_check, circuit_breaker, tls }, at }: Group, file: File): Entries {
  const limits = typeof circuit_breaker === "object" ? circuit_breaker : {};
  return [
    listed("health_check", health_check).map(([{ type = tls ? "https" : "http", path, script, ...rest }, key]) =>
      at(...key).line(
        "bext_health_check",
        type,
        ...optionsOf({ ...rest, uri: path, script: script && file.path(script) }),
      )
    ),
    circuit_breaker && at("circuit_breaker").line(
      "bext_circuit_breaker",
      ...optionsOf({ ...limits, status: limits.status === false ? "off" : limits.status }),
    ),
  ];
}

export const upstreams = definePart({
  keys: UPSTREAM_KEYS,
  http: (file) =>
    Object.entries(file.settings.upstreams ?? {}).map(([name, settings]) => {
      const keepalive = (settings.keepalive ?? KEPT_CONNECTIONS) || undefined;
      const table = tableWithin<Group["settings"]>(file, ["upstreams", name], { ...settings, keepalive });
      return table.at().block("upstream", [name], [
        balancing(table),
        members(table, file),
        watches(table, file),
        linesOf(table, {
          resolver: "resolver",
          drain: "bext_drain",
          max_servers: "bext_max_servers",
          max_websockets: "bext_max_websockets",
          keepalive: "keepalive",
          keepalive_requests: "keepalive_requests",
          keepalive_time: "keepalive_time",
          keepalive_timeout: "keepalive_timeout",
        }),
      ]);
    }),
});
