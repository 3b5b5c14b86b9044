/** Runs bext under faults, on loopback. docs/faults.md describes the scenarios. */
import { Argument, Command } from "commander";
import { numberFlag } from "../runtime/cli/options.ts";
import { stackOf } from "../runtime/common/errors.ts";
import { PHP_FPM } from "../tests/support/packages.ts";
import type { Scenario, Settings } from "./scenario.ts";
import { loop, pattern, slow } from "./scenarios/clients.ts";
import { lasting, mixed } from "./scenarios/endurance.ts";
import { crash, descriptors, disk } from "./scenarios/resources.ts";
import { Stage } from "./stage.ts";

const SCENARIOS: Record<string, Scenario> = { mixed, lasting, crash, disk, descriptors, slow, loop, pattern };
/** A scenario that takes this much longer than it should has hung. Killing bext makes it fail. */
const OVERTIME_SECONDS = 300;

async function passes(name: string, settings: Settings): Promise<boolean> {
  try {
    console.log(`ok      ${name}: ${await SCENARIOS[name](settings)}`);
    return true;
  } catch (error) {
    console.log(`FAILED  ${name}: ${stackOf(error)}`);
    console.log(`The last that bext printed:\n${Stage.latest?.bext?.output.slice(-3000)}`);
    return false;
  }
}

const command = new Command("deno task soak")
  .addArgument(new Argument("[scenarios...]", "default: all").choices(Object.keys(SCENARIOS)))
  .option("--seconds <number>", "how long mixed and lasting run (default: 300 and 60)", numberFlag(20, 86_400))
  .option("--per-second <number>", "requests a second (default: 200)", numberFlag(20, 5000))
  .parse();
if (Deno.build.os !== "linux" || !PHP_FPM) command.error("the soak needs Linux, PHP-FPM, openssl and util-linux");

const settings: Settings = { perSecond: 200, ...command.opts() };
let hasFailed = false;
for (const name of command.args.length > 0 ? command.args : Object.keys(SCENARIOS)) {
  const timer = setTimeout(
    () => Stage.latest?.bext.signal("SIGKILL"),
    ((settings.seconds ?? 300) + OVERTIME_SECONDS) * 1000,
  );
  if (!await passes(name, settings)) hasFailed = true;
  clearTimeout(timer);
}
Deno.exit(hasFailed ? 1 : 0);
