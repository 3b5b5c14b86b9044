/** Proves that bext answers as the user's own nginx does, by running both on copies of one configuration. */
import { directivesIn } from "../../admin/blocks.ts";
import { listSites } from "../../admin/inventory.ts";
import type { MaybePromise } from "../../common/async.ts";
import { UserError } from "../../common/errors.ts";
import { readNginxConfig } from "../../config/nginx_file.ts";
import type { ConfigTree } from "../../config/tree.ts";
import { readConfigOrVhost } from "../../config/vhost_file.ts";
import { explainer } from "../../explain/explain.ts";
import { withoutSecrets } from "../../explain/secrets.ts";
import { readDryRun } from "../../process/dry_run.ts";
import { Addresses } from "./addresses.ts";
import { findNginx, type NginxBinary } from "./binary.ts";
import { compare } from "./compare.ts";
import { Findings } from "./findings.ts";
import { makeInert } from "./inert.ts";
import { OwnServers } from "./own_servers.ts";
import { Pair } from "./pair.ts";
import { requestOf, targetOfArgument } from "./probe.ts";
import { chooseSites, Probes } from "./probes.ts";
import type { VerifyPlan, VerifyResult } from "./result.ts";
import { mightAct, UPSTREAM_ORIGIN } from "./safety.ts";
import { traceAll, type Traced } from "./traces.ts";

export type { Difference, VerifyPlan, VerifyResult } from "./result.ts";

export const DEFAULT_RATE = 20;
export const DEFAULT_LOG_LIMIT = 500;
const MAX_TURNS = 16;

export interface VerifyOptions {
  configFile: string;
  /** As nginx's `-p` and `-g`. */
  prefix?: string;
  globals?: string;
  nginxBinary?: string;
  /** Ids or domains of sites. */
  only?: readonly string[];
  /** Asked of every site, whatever they may do. */
  paths?: readonly string[];
  accessLogs?: readonly string[];
  /** How many probes each log may add. */
  logLimit?: number;
  /** Also run the scripts that are merely found in a document root. */
  scripts?: boolean;
  /** Requests a second. */
  rate?: number;
  /** Ends the run, which then cleans up and throws the signal's reason. */
  signal?: AbortSignal;
  /** Comes before anything is started. Throw to stop. */
  consent?: (plan: VerifyPlan) => MaybePromise<void>;
  onProgress?: (done: number, total: number) => void;
}

function readTree({ configFile, prefix, globals }: VerifyOptions, binary: NginxBinary): ConfigTree {
  const tree = globals ? readNginxConfig(configFile, { globals }) : readConfigOrVhost(configFile);
  return { ...tree, prefix: prefix ?? (tree.file === binary.configFile ? binary.prefix : tree.prefix) };
}

function backendsOf(traced: readonly Traced[], own: OwnServers): string[] {
  const backends = traced.flatMap(({ trace: { result: { kind, target = "", details } } }) => {
    if (kind !== "upstream") return [];
    const origin = UPSTREAM_ORIGIN.exec(target)?.[0] ?? target;
    return details?.servers?.split(", ") ?? origin;
  });
  return [...new Set(backends)].filter((backend) => !own.find(backend, false));
}

/** How many requests it takes the largest upstream group to come round. */
function turnsOf({ directives }: ConfigTree): number {
  const weightOf = (args: string[]): number => Number(/ weight=(\d+)/.exec(args.join(" "))?.[1] ?? 1);
  const totals = directives.flatMap(directivesIn).filter(({ name }) => name === "upstream").map(({ block = [] }) =>
    block.filter(({ name }) => name === "server").reduce((sum, { args }) => sum + weightOf(args), 0)
  );
  return Math.min(Math.max(1, ...totals), MAX_TURNS);
}

/** Throws a UserError if it cannot run. Nothing that it started or wrote outlasts it. */
export async function verify(options: VerifyOptions): Promise<VerifyResult> {
  const { rate = DEFAULT_RATE, logLimit = DEFAULT_LOG_LIMIT, signal } = options;
  const binary = await findNginx(options.nginxBinary);
  const live = readTree(options, binary);
  const { tree, notes } = makeInert(live);
  // This refuses what bext does not know, and so what `makeInert` could not have judged.
  const explain = explainer(tree);
  const load = readDryRun(tree);
  const addresses = new Addresses(load);
  const own = new OwnServers(load, addresses);
  const sites = chooseSites(listSites(load, []), options.only);

  const probes = new Probes(sites, addresses);
  const given = (options.paths ?? []).map(targetOfArgument);
  for (const target of given) probes.addToEveryServer({ target });
  for (const file of options.accessLogs ?? []) await probes.replay(file, live, logLimit);
  const { sent = [], skipped = [] } = Object.groupBy(
    await traceAll(probes.all, explain),
    ({ probe, trace }) =>
      !given.includes(probe.target) && mightAct(probe, trace, options.scripts ?? false) ? "skipped" : "sent",
  );
  if (sent.length === 0) throw new UserError(`${tree.file} has no server to compare`);

  const plan: VerifyPlan = {
    configFile: tree.file,
    nginx: { path: binary.path, version: binary.version },
    sites: sites.length,
    probes: sent.length,
    rate,
    backends: backendsOf(sent, own),
  };
  await options.consent?.(plan);
  signal?.throwIfAborted();

  await using pair = new Pair(rate, signal);
  await pair.start({ tree, addresses, own, binary });
  const findings = new Findings();
  const turns = turnsOf(tree);
  for (const [index, { probe, trace }] of sent.entries()) {
    if (!findings.givesUpOn(probe, trace)) {
      const comparison = await compare(pair, probe, turns);
      findings.add(probe, comparison.mismatches.length > 0 ? withoutSecrets(trace, tree) : trace, comparison);
    }
    options.onProgress?.(index + 1, sent.length);
  }
  const { outcome } = findings;
  return {
    version: 1,
    ...plan,
    ...outcome,
    skipped: skipped.map(({ probe }) => requestOf(probe)),
    notes: [...notes, ...probes.notes, ...outcome.notes],
  };
}
