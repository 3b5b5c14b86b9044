/** Puts load on bext and its peers in turn, one worker each, and prints the median ratios. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { missingOf } from "../tests/support/packages.ts";
import { Sandbox } from "../tests/support/sandbox.ts";
import { WORDPRESS_NEEDS } from "../tests/support/wordpress.ts";
import { measure, type Measurement, median, pinToServerCore, residentMegabytes } from "./measure.ts";
import { compareSecure, SECURE_WORKLOADS } from "./secure.ts";
import { startWordPressPeers, WORDPRESS_WORKLOADS } from "./wordpress.ts";
import { askBoth, assertSameAnswer, type Peers, startPeers, type Workload, WORKLOADS } from "./workloads.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: "string", default: "15" }, seconds: { type: "string", default: "1" } },
});
const [rounds, seconds] = [Number(values.rounds), Number(values.seconds)];
const isChosen = ({ name }: { name: string }): boolean =>
  positionals.length === 0 || positionals.some((word) => name.includes(word));
const [chosen, chosenSecure] = [WORKLOADS.filter(isChosen), SECURE_WORKLOADS.filter(isChosen)];
const chosenWordPress = WORDPRESS_WORKLOADS.filter(isChosen);

async function compare({ bext, nginx }: Peers, workload: Workload): Promise<Record<string, string | number>> {
  const runs: [ours: Measurement, theirs: Measurement][] = [];
  const ours = (time: number): Promise<Measurement> => measure(bext.port, workload.path, time);
  const theirs = (time: number): Promise<Measurement> => measure(nginx.port, workload.path, time);
  // A first render can take longer than wrk waits.
  await askBoth({ bext, nginx }, workload.path);
  // V8 compiles on the same core, which takes a few seconds.
  await ours(5);
  await theirs(1);
  await assertSameAnswer({ bext, nginx }, workload);
  for (let round = 0; round < rounds; round++) {
    // Taking turns at going first cancels a machine that drifts.
    const early = round % 2 === 1 ? await theirs(seconds) : undefined;
    runs.push([await ours(seconds), early ?? await theirs(seconds)]);
  }
  const { floor } = workload;
  const ratios = runs.map(([a, b]) => a.rate / b.rate);
  return {
    work: workload.name,
    "bext req/s": Math.round(median(runs.map(([a]) => a.rate))),
    "nginx req/s": Math.round(median(runs.map(([, b]) => b.rate))),
    ratio: Number(median(ratios).toFixed(2)),
    range: `${Math.min(...ratios).toFixed(2)}-${Math.max(...ratios).toFixed(2)}`,
    floor: floor ? `${floor} ${median(ratios) >= floor ? "held" : "MISSED"}` : "none",
    "p99 ms": [0, 1].map((side) => median(runs.map((run) => run[side].p99Ms)).toFixed(1)).join(" / "),
    "memory MB": `${residentMegabytes(bext.pid)} / ${residentMegabytes(nginx.pid)}`,
  };
}

async function comparePlain(workloads: Workload[], start: (sandbox: Sandbox) => Promise<Peers>): Promise<void> {
  await using sandbox = new Sandbox();
  const peers = await start(sandbox);
  for (const { pid } of [peers.bext, peers.nginx]) await pinToServerCore(pid);
  console.log(`idle memory: ${residentMegabytes(peers.bext.pid)} / ${residentMegabytes(peers.nginx.pid)} MB`);
  const rows = [];
  for (const workload of workloads) rows.push(await compare(peers, workload));
  console.table(rows);
  if (rows.some(({ floor }) => String(floor).endsWith("MISSED"))) Deno.exitCode = 1;
}

/** A group whose packages are missing is named and left out, and the command then fails. */
function canRun(workloads: { name: string }[], needs: string[]): boolean {
  const missing = workloads.length > 0 ? missingOf(["nginx", ...needs]) : [];
  if (missing.length === 0) return workloads.length > 0;
  console.error(`install ${missing.join(", ")} for: ${workloads.map(({ name }) => name).join("; ")}`);
  Deno.exitCode = 2;
  return false;
}

if (!(rounds >= 1 && seconds >= 1) || chosen.length + chosenWordPress.length + chosenSecure.length === 0) {
  console.error("usage: deno task bench [--rounds N] [--seconds N] [file|page|FPM|worker|WordPress|HTTPS|HTTP/2]");
  Deno.exit(2);
}
console.log(`${cpus().length} x ${cpus()[0].model}; ${rounds} rounds of ${seconds} s; lists are bext / nginx / Caddy`);
if (canRun(chosen, ["wrk", "php-fpm", "php-cli"])) await comparePlain(chosen, startPeers);
if (canRun(chosenWordPress, ["wrk", ...WORDPRESS_NEEDS])) await comparePlain(chosenWordPress, startWordPressPeers);
if (canRun(chosenSecure, ["nghttp2-client", "caddy", "openssl", "curl"])) {
  await compareSecure(chosenSecure, rounds, seconds);
}
