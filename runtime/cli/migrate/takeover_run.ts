/** What `takeover` and `rollback` have in common at the command line. */
import { resolve } from "node:path";
import { Command } from "commander";
import { UserError } from "../../common/errors.ts";
import { writeAllSync } from "../../common/spool.ts";
import { STEPS } from "../../migrate/takeover/journal.ts";
import type { SwitchOptions, SwitchResult } from "../../migrate/takeover/mod.ts";
import { describeOutcome, describePlan } from "../../migrate/takeover/text.ts";
import { describePlan as describeProbes } from "../../migrate/verify/text.ts";
import { requireConsent } from "./confirm.ts";
import { EXIT, type MigrationFlags, nginxConfigOf, printResult, withMigrationOptions } from "./options.ts";

const EXIT_STATUS: Record<SwitchResult["outcome"], number> = {
  "planned": EXIT.ok,
  "taken-over": EXIT.ok,
  "rolled-back": EXIT.ok,
  "unchanged": EXIT.ok,
  "blocked": EXIT.foundFault,
  "different": EXIT.foundFault,
  "failed": EXIT.foundFault,
  "stuck": EXIT.stuck,
};

export interface SwitchFlags extends MigrationFlags {
  yes?: boolean;
  dryRun?: boolean;
  stateDir?: string;
}

export function switchCommand(name: string): Command {
  return withMigrationOptions(new Command(name))
    .option("-y, --yes", "do not ask")
    .option("--dry-run", "show the plan, and change nothing")
    .option("--state-dir <dir>", "where the journal is kept (default: .bext beside the nginx.conf)");
}

export function tell(text: string): void {
  try {
    writeAllSync(Deno.stderr, new TextEncoder().encode(`${text}\n`));
  } catch {
    // The terminal is gone, which must not stop a switch halfway.
  }
}

export async function runSwitch(
  flags: SwitchFlags,
  run: (options: SwitchOptions, interruption: AbortSignal) => Promise<SwitchResult>,
): Promise<never> {
  const interruption = new AbortController();
  const listeners = (["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const).map((signal) =>
    [signal, () => interruption.abort(new UserError(`it was interrupted by ${signal}`))] as const
  );
  const result = await run({
    configFile: nginxConfigOf(flags),
    stateDir: flags.stateDir && resolve(flags.stateDir),
    dryRun: flags.dryRun,
    onStep: (step) => tell(`- ${STEPS[step]}`),
    async consent(plan, probes) {
      // At the question, Ctrl-C simply ends the command.
      for (const listener of listeners) Deno.removeSignalListener(...listener);
      interruption.signal.throwIfAborted();
      tell([describePlan(plan), ...probes ? [describeProbes(probes)] : []].join("\n\n"));
      await requireConsent("Go ahead?", flags);
      for (const listener of listeners) Deno.addSignalListener(...listener);
    },
  }, interruption.signal);
  printResult(flags, result, describeOutcome);
  return Deno.exit(EXIT_STATUS[result.outcome]);
}
