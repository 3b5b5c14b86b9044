/** Counts the requests that a takeover and a rollback lose, under bounded load on loopback. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { rollback, type SwitchResult, takeover } from "../runtime/migrate/takeover/mod.ts";
import { missingOf } from "../tests/support/packages.ts";
import { sleep, until } from "../tests/support/sandbox.ts";
import { countLosses } from "../tests/takeover/load.ts";
import { Rig } from "../tests/takeover/rig.ts";

const MARGIN_MS = 300;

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

type Tally = { sent: number; lost: number; slowestMs: number };
const rows = new Map<string, { fresh: Tally; keptAlive: Tally }[]>();

/** The load runs from before the switch until the old server has ended. */
async function measure(name: string, expected: string, change: () => Promise<SwitchResult | void>): Promise<void> {
  const counts = await countLosses([rig.address], async () => {
    await sleep(MARGIN_MS);
    const result = await change();
    if (result && result.outcome !== expected) throw new Error(`${name}: ${result.outcome}; ${result.cause}`);
    await until("the old server to end", () => rig.servers().length === 1);
    await sleep(MARGIN_MS);
  }, { clients, pauseMs: 2 });
  rows.set(name, [...rows.get(name) ?? [], counts]);
}

const options = { configFile: rig.config, skipVerify: true };
for (let round = 0; round < rounds; round++) {
  await measure("nginx's own reload", "", () => Promise.resolve(Deno.kill(rig.pid, "SIGHUP")));
  await measure("Takeover", "taken-over", () => takeover(options));
  await measure("Rollback", "rolled-back", () => rollback(options));
  await measure("Takeover with `--stop-and-bind`", "taken-over", () => takeover({ ...options, stopAndBind: true }));
  await measure("Rollback", "rolled-back", () => rollback(options));
}

function lossOf(tallies: Tally[]): string {
  const sum = (key: "lost" | "sent"): string => tallies.reduce((all, each) => all + each[key], 0).toLocaleString("en");
  return `${sum("lost")} of ${sum("sent")}`;
}

console.log(`${clients} clients of each kind, on ${cpus().length} cores of ${cpus()[0].model}\n`);
console.log("| Switch | Times | Lost on new connections | Lost on kept-alive ones | Slowest answer |");
console.log("| --- | --- | --- | --- | --- |");
for (const [name, runs] of rows) {
  const [fresh, kept] = [runs.map(({ fresh }) => fresh), runs.map(({ keptAlive }) => keptAlive)];
  const slowest = Math.max(...[...fresh, ...kept].map(({ slowestMs }) => slowestMs));
  console.log(`| ${name} | ${runs.length} | ${lossOf(fresh)} | ${lossOf(kept)} | ${slowest.toFixed(0)} ms |`);
}
