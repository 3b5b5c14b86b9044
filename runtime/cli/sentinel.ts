import { Command, Option } from "commander";
import { ignore, sleep } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import { parseRedisUrl, REDIS_URL_FORM } from "../common/redis.ts";
import { onSigusr1 } from "../common/sigusr1.ts";
import { period } from "../config/values.ts";
import type { TcpAddress } from "../upstream/address.ts";
import { DEFAULT_KEY, entryAddress } from "../upstream/discovery/redis_set.ts";
import { Sentinel } from "../upstream/discovery/sentinel.ts";
import { expecting, probeUri, type StatusSet, statusSet, usualProbe } from "../upstream/health/expectation.ts";
import type { Probe } from "../upstream/health/probe.ts";
import { flagReader, numberFlag } from "./options.ts";

const MAX_TARGETS = 1024;

interface Flags {
  redis?: string;
  key: string;
  check?: Probe["protocol"];
  uri?: string;
  status?: StatusSet;
  interval: number;
  timeout: number;
  rise: number;
  fall: number;
  prune?: boolean;
}

function readTargets(given: readonly string[]): TcpAddress[] {
  const words = (given.length > 0 ? given.join() : Deno.env.get("SENTINEL_TARGETS") ?? "").split(/[,\s]+/).filter(
    Boolean,
  );
  if (words.length === 0) throw new UserError("name the targets as host:port, or set SENTINEL_TARGETS");
  if (words.length > MAX_TARGETS) throw new UserError(`there are more than ${MAX_TARGETS} targets; split them up`);
  const targets = words.map((word) => {
    const target = entryAddress(word);
    if (!target) throw new UserError(`the target "${word.replace(/^.*@/s, "***@")}" is not host:port`);
    return target;
  });
  return [...new Map(targets.map((target) => [target.name, target])).values()];
}

function probeOf({ check, uri: wanted, status, timeout }: Flags): Probe {
  const asks = wanted !== undefined || status !== undefined;
  const protocol = check ?? (asks ? "http" : "tcp");
  if (protocol === "tcp" && asks) throw new UserError("--uri and --status mean nothing with --check tcp");
  const { uri, statuses } = usualProbe(protocol, wanted && encodeUtf8(wanted));
  return { protocol, timeout, uri, expectation: expecting(status ?? statuses) };
}

async function watch(given: string[], flags: Flags): Promise<void> {
  if (!flags.redis) throw new UserError("name the Redis server with --redis, or set REDIS_URL");
  const server = parseRedisUrl(flags.redis);
  if (!server) throw new UserError(`the Redis URL is invalid; write it as ${REDIS_URL_FORM}`);
  const targets = readTargets(given);
  const { key, rise, fall, interval } = flags;
  const log = (line: string): void => console.log(`${new Date().toISOString()} ${line.replace(/[\0-\x1f\x7f]/g, " ")}`);
  const sentinel = new Sentinel({
    targets,
    probe: probeOf(flags),
    server,
    key,
    rise,
    fall,
    prunes: !!flags.prune,
    log,
  });
  // The set stays as it is, so that servers go on with what was last known.
  for (const signal of ["SIGTERM", "SIGINT", "SIGQUIT"] as const) Deno.addSignalListener(signal, () => Deno.exit(0));
  onSigusr1(ignore);
  log(`keeping the set "${key}" at ${server.name} current`);
  for (;; await sleep(interval)) await sentinel.round();
}

function periodOption(flags: string, description: string, byDefault: string): Option {
  return new Option(flags, description).argParser(flagReader(period)).default(period(byDefault), byDefault);
}

export function sentinelCommand(): Command {
  return new Command("sentinel")
    .description("probe servers, and keep those that are up in a Redis set for bext_discover")
    .argument("[targets...]", "host:port (default: $SENTINEL_TARGETS, joined by commas)")
    .addOption(new Option("--redis <url>", "redis://[[user]:password@]host[:port][/database]").env("REDIS_URL"))
    .option("--key <name>", "the set", DEFAULT_KEY)
    .addOption(
      new Option("--check <kind>", "how to probe (default: tcp; http with --uri)").choices(["tcp", "http", "fastcgi"]),
    )
    .option("--uri <path>", "what to ask for (default: /; for fastcgi, /ping)", flagReader(probeUri))
    .option("--status <list>", "the statuses that pass (default: 200-399)", flagReader(statusSet))
    .addOption(periodOption("--interval <time>", "the pause between two rounds", "2s"))
    .addOption(periodOption("--timeout <time>", "how long a probe may take", "1s"))
    .option("--rise <count>", "passes in a row that bring a target back", numberFlag(1, 1000), 2)
    .option("--fall <count>", "failures in a row that take it out", numberFlag(1, 1000), 2)
    .option("--prune", "also remove entries that are not among the targets")
    // A mistyped flag is quoted, with its value.
    .configureOutput({ outputError: (text, write) => write(text.replace(/\/\/\S*@/g, "//***@")) })
    .action(watch);
}
