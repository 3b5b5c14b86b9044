/** `deno task fuzz [--seconds N] [--seed N] [NAME]`: runs rounds of each target, with one seed after another. */
import { Command, InvalidArgumentError } from "commander";
import { missingOf } from "../support/packages.ts";
import { runRound, show } from "./target.ts";
import { TARGETS } from "./targets/mod.ts";

function wholeNumber(text) {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Expected a whole number.");
}

/** A parser that hangs never gives this thread back, so another one watches. */
const watchdog = new Worker(import.meta.resolve("./watchdog.ts"), { type: "module" });

/** False on a find. */
async function fuzz(name, target, firstSeed, seconds) {
  const endings = {};
  let [seed, cases] = [firstSeed, 0];
  const onCase = (input) => (cases++, watchdog.postMessage(`${name}: seed ${seed}, ${show(input)}`));
  try {
    await using stack = new AsyncDisposableStack();
    const context = await target.start?.(stack);
    const endAt = Date.now() + 1000 * seconds;
    do await runRound(target, context, seed, { endings, onCase }); while (Date.now() < endAt && ++seed);
  } catch (error) {
    console.log(`${name}: FAILED, ${error.message}\nTo repeat it: deno task fuzz --seconds 0 --seed ${seed} ${name}`);
    return false;
  }
  const counts = Object.entries(endings).sort().map(([ending, count]) => `${count} ${ending}`);
  console.log(`${name}: ${cases} cases, seeds ${firstSeed} to ${seed} (${counts.join(", ")})`);
  return true;
}

const command = new Command("deno task fuzz")
  .argument("[name...]", `the targets, by default all: ${Object.keys(TARGETS).join(", ")}`)
  .option("--seconds <n>", "shared evenly among the targets; each finishes its round", wholeNumber, 60)
  .option("--seed <n>", "of the first round (default: random)", wholeNumber)
  .parse();
const { seconds, seed = Math.floor(Math.random() * 1e8) } = command.opts();
const names = command.args.length > 0 ? command.args : Object.keys(TARGETS);
const unknown = names.find((name) => !Object.hasOwn(TARGETS, name));
if (unknown) command.error(`there is no target "${unknown}"; choose from ${Object.keys(TARGETS).join(", ")}`);

let isClean = true;
for (const name of names) {
  const missing = missingOf(TARGETS[name].needs ?? []);
  if (missing.length > 0) console.log(`${name}: skipped, needs ${missing.join(", ")}`);
  else if (!await fuzz(name, TARGETS[name], seed, seconds / names.length)) isClean = false;
}
Deno.exit(isClean ? 0 : 1);
