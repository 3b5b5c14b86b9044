/** Counts the requests that a takeover and a rollback lose, under bounded load on loopback. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { missingOf } from "../tests/support/packages.ts";
import { sleep } from "../tests/support/sandbox.ts";
import { countLosses } from "../tests/takeover/load.ts";
import { Rig } from "../tests/takeover/rig.ts";

const MARGIN_MS = 300;
const PAUSE_MS = 5;

const { values } = parseArgs({
  options: { rounds: { type: "string", default: "3" }, clients: { type: "string", default: "8" } },
});
const [rounds, clients] = [Number(values.rounds), Number(values.clients)];
if (![rounds, clients].every((count) => Number.isInteger(count) && count > 0) || missingOf(["nginx"]).length > 0) {
  console.error("usage: deno task bench:takeover [--rounds N] [--clients N]; it needs nginx, and Linux");
  Deno.exit(2);
}

await using rig = new Rig();
rig.configure(undefined, `worker_processes 2; ${Deno.uid() === 0 ? "user www-data;" : ""}`);
await rig.startNginx();

type Tally = { sent: number; lost: number; closedIdle: number; slowestMs: number };
const rows = new Map<string, { fresh: Tally; keptAlive: Tally }[]>();

/** The load runs from before the switch until the old server has ended. */
async function measure(name: string, change: () => Promise<void> | void): Promise<void> {
  const counts = await countLosses([rig.address], async () => {
    await sleep(MARGIN_MS);
    await change();
    await rig.untilOneServerIsLeft();
    await sleep(MARGIN_MS);
  }, { clients, pauseMs: PAUSE_MS });
  rows.set(name, [...rows.get(name) ?? [], counts]);
}

async function run(command: string, ...flags: string[]): Promise<void> {
  const { code, output } = await rig.bext(command, "--yes", ...flags);
  if (code !== 0) throw new Error(output);
}

for (let round = 0; round < rounds; round++) {
  await measure("nginx's own reload", () => Deno.kill(rig.pid, "SIGHUP"));
  await measure("Takeover", () => run("takeover", "--skip-verify"));
  await measure("Rollback", () => run("rollback"));
  await measure("Takeover with `--stop-and-bind`", () => run("takeover", "--skip-verify", "--stop-and-bind"));
  await measure("Rollback", () => run("rollback"));
}

function lossOf(tallies: Tally[]): string {
  const sum = (key: "lost" | "sent"): string => tallies.reduce((all, each) => all + each[key], 0).toLocaleString("en");
  return `${sum("lost")} of ${sum("sent")}`;
}

console.log(`${clients} clients of each kind, on ${cpus().length} cores of ${cpus()[0].model}\n`);
console.log(
  "| Switch | Times | Lost on new connections | Lost on kept-alive ones | Closed while idle | Slowest answer |",
);
console.log("| --- | --- | --- | --- | --- | --- |");
for (const [name, runs] of rows) {
  const [fresh, kept] = [runs.map(({ fresh }) => fresh), runs.map(({ keptAlive }) => keptAlive)];
  const slowest = Math.max(...[...fresh, ...kept].map(({ slowestMs }) => slowestMs));
  const closedIdle = kept.reduce((all, each) => all + each.closedIdle, 0);
  console.log(
    `| ${[name, runs.length, lossOf(fresh), lossOf(kept), closedIdle, `${slowest.toFixed(0)} ms`].join(" | ")} |`,
  );
}
