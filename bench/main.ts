/** Puts load on bext and its peers in turn, one worker each, and prints the median ratios. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { missingOf } from "../tests/support/packages.ts";
import { Sandbox } from "../tests/support/sandbox.ts";
import { chartOf } from "./chart.ts";
import { compare, type Comparison } from "./compare.ts";
import { pin, SERVER_CORE } from "./measure.ts";
import { isBelowFloor, rowsOf, TABLE_HEAD } from "./report.ts";
import type { Stage } from "./stage.ts";
import { countedFiles, files, loggedFiles, secureFiles } from "./stages/files.ts";
import { php } from "./stages/php.ts";
import { proxy } from "./stages/proxy.ts";
import { routes } from "./stages/routes.ts";
import { wordPress } from "./stages/wordpress.ts";
import { compareStartUp } from "./start_up.ts";

const STAGES = [files, loggedFiles, countedFiles, secureFiles, php, wordPress, proxy, routes];
const START_UP = "Start-up and idle memory";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: "string", default: "15" },
    seconds: { type: "string", default: "1" },
    chart: { type: "string" },
  },
});
const timing = { rounds: Number(values.rounds), seconds: Number(values.seconds) };
const comparisons: Comparison[] = [];

function isChosen(name: string): boolean {
  return positionals.length === 0 || positionals.some((word) => name.toLowerCase().includes(word.toLowerCase()));
}

/** A stage whose packages are missing is named and left out, and the command then fails. */
async function run({ needs, workloads, start }: Stage): Promise<void> {
  const chosen = workloads.filter(({ name }) => isChosen(name));
  if (chosen.length === 0) return;
  const missing = missingOf(["curl", ...needs]);
  if (missing.length > 0) {
    console.error(`install ${missing.join(", ")} for: ${chosen.map(({ name }) => name).join("; ")}`);
    Deno.exitCode = 2;
    return;
  }
  await using sandbox = new Sandbox();
  const servers = await start(sandbox);
  for (const { pid } of Object.values(servers)) await pin(pid, SERVER_CORE);
  for (const workload of chosen) {
    const comparison = await compare(servers, workload, timing);
    if (comparisons.push(comparison) === 1) console.log(TABLE_HEAD);
    console.log(rowsOf(comparison));
  }
}

const names = [...STAGES.flatMap(({ workloads }) => workloads.map(({ name }) => name)), START_UP];
if (!(timing.rounds >= 1 && timing.seconds >= 1) || !names.some(isChosen)) {
  console.error("usage: deno task bench [--rounds N] [--seconds N] [--chart FILE.svg] [WORD...], with words from:");
  console.error(names.map((name) => `  ${name}`).join("\n"));
  Deno.exit(2);
}
console.log(`${cpus().length} x ${cpus()[0].model}; ${timing.rounds} rounds of ${timing.seconds} s; bext / peer\n`);
for (const stage of STAGES) await run(stage);
if (isChosen(START_UP)) console.log(`\n${await compareStartUp(timing.rounds)}`);
if (values.chart) Deno.writeTextFileSync(values.chart, chartOf(comparisons));
for (const { workload } of comparisons.filter(isBelowFloor)) {
  console.error(`"${workload.name}" is below its floor of ${workload.goal?.floor}`);
  Deno.exitCode ||= 1;
}
