import { constants } from "node:os";
import { resolve } from "node:path";
import { Command } from "commander";
import { DEFAULT_LOG_LIMIT, DEFAULT_RATE, verify, type VerifyOptions } from "../../migrate/verify/mod.ts";
import { describePlan, describeResult } from "../../migrate/verify/text.ts";
import { numberFlag } from "../options.ts";
import { requireConsent } from "./confirm.ts";
import { EXIT, type MigrationFlags, nginxConfigOf, printResult, withMigrationOptions } from "./options.ts";
import { progressBar } from "./verify_progress.ts";

interface VerifyFlags extends MigrationFlags, Omit<VerifyOptions, "configFile"> {
  path?: string[];
  accessLog?: string[];
  yes?: boolean;
}

function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

async function run(flags: VerifyFlags): Promise<number> {
  const interruption = new AbortController();
  try {
    const result = await verify({
      ...flags,
      configFile: nginxConfigOf(flags),
      prefix: flags.prefix && resolve(flags.prefix),
      only: flags.only?.flatMap((list) => list.split(",")),
      paths: flags.path,
      accessLogs: flags.accessLog,
      signal: interruption.signal,
      onProgress: progressBar(),
      async consent(plan) {
        console.error(describePlan(plan));
        await requireConsent("Go ahead?", flags);
        // Until here there was nothing to clean up.
        for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const) {
          Deno.addSignalListener(signal, () => interruption.abort(128 + constants.signals[signal]));
        }
      },
    });
    printResult(flags, result, describeResult);
    if (result.verdict === "different") return EXIT.foundFault;
    return result.verdict === "same" ? EXIT.ok : EXIT.unproven;
  } catch (error) {
    if (interruption.signal.aborted) return interruption.signal.reason;
    throw error;
  }
}

export function verifyCommand(): Command {
  return withMigrationOptions(new Command("verify"))
    .description("run nginx and bext side by side on spare ports, and report where their answers differ")
    .option("--only <sites>", "ids or domains, with commas between", repeated)
    .option("--access-log <file>", "also replay this log's GET and HEAD requests; may be repeated", repeated)
    .option("--log-limit <number>", "probes to take from each log", numberFlag(1, 100_000), DEFAULT_LOG_LIMIT)
    .option("--path <path>", "also ask each site for this; may be repeated", repeated)
    .option("--scripts", "also run sampled PHP files other than index.php")
    .option("--rate <number>", "requests a second, to both servers together", numberFlag(1, 10_000), DEFAULT_RATE)
    .option("--nginx-binary <file>", "the nginx to compare with (default: the installed one)")
    .option("--prefix <dir>", "the folder that relative paths start from, as nginx's -p")
    .option("-y, --yes", "do not ask before sending requests that reach the real backends")
    .addHelpText(
      "after",
      "\nExit status: 0 if nothing differs, 2 if something does, 3 if not all is proven, 1 if it could not run.",
    )
    .action(async (flags: VerifyFlags) => Deno.exit(await run(flags)));
}
