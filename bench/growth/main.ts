/** Shows how time and memory grow with size, a table for each kind of size. Fails if a limit is missed. */
import { cpus, loadavg } from "node:os";
import { parseArgs } from "node:util";
import { missingOf } from "../../tests/support/packages.ts";
import { Sandbox } from "../../tests/support/sandbox.ts";
import { configuration } from "./configuration.ts";
import { connections } from "./connections.ts";
import { endless } from "./endless.ts";
import { type Group, headOf, rowOf, type Scenario } from "./finding.ts";
import { pages } from "./pages.ts";
import { transfers } from "./transfers.ts";

const GROUPS = [configuration, pages, connections, transfers, endless];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { scale: { type: "string", default: "1" } },
});
const scale = Number(values.scale);

function chosenOf({ name: group, scenarios }: Group): Scenario[] {
  const isNamed = ({ name }: Scenario, word: string): boolean =>
    `${group}: ${name}`.toLowerCase().includes(word.toLowerCase());
  return scenarios.filter((each) => positionals.length === 0 || positionals.some((word) => isNamed(each, word)));
}

/** A scenario whose packages are missing is named and left out, and the command then fails. */
async function run(scenario: Scenario): Promise<void> {
  const missing = missingOf(scenario.needs ?? []);
  if (missing.length > 0) {
    console.error(`install ${missing.join(", ")} for: ${scenario.name}`);
    Deno.exitCode ||= 2;
    return;
  }
  await using sandbox = new Sandbox();
  let name = scenario.name;
  for await (const finding of scenario.run(sandbox, scale)) {
    console.log(rowOf(name, finding));
    name = "";
    if (finding.limit?.holds === false) Deno.exitCode = 1;
  }
}

const chosen = GROUPS.filter((group) => chosenOf(group).length > 0);
if (!(scale >= 0.01 && scale <= 1) || chosen.length === 0) {
  console.error("usage: deno task bench:growth [--scale 0.01..1] [NAME...], with names or parts of names from:");
  for (const group of GROUPS) for (const { name } of group.scenarios) console.error(`  ${group.name}: ${name}`);
  Deno.exit(2);
}
console.log(`${cpus().length} x ${cpus()[0].model}; one worker${scale === 1 ? "" : `; all sizes times ${scale}`}`);
for (const group of chosen) {
  console.log(`\n${headOf(group)}`);
  for (const scenario of chosenOf(group)) await run(scenario);
}
console.log(`\n${Math.round(performance.now() / 1000)} s; load average over five minutes: ${loadavg()[1].toFixed(1)}`);
