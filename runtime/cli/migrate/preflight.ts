import { resolve } from "node:path";
import { Command } from "commander";
import { UserError } from "../../common/errors.ts";
import { explainingFileErrors } from "../../common/file_errors.ts";
import { preflight } from "../../migrate/preflight/mod.ts";
import { reportPage } from "../../migrate/preflight/page.ts";
import { describeReport } from "../../migrate/preflight/text.ts";
import { numberFlag } from "../options.ts";
import { sourceOf, withSourceArgument } from "./list_source.ts";
import { EXIT, type MigrationFlags, printResult } from "./options.ts";

interface Flags extends MigrationFlags {
  html?: string;
  connect: boolean;
  days?: number;
  strict?: boolean;
}

export function preflightCommand(): Command {
  return withSourceArgument(new Command("preflight"))
    .description("give each site a verdict, with every problem that bext or nginx would have")
    .option("--html <file>", "also write the report as one HTML page")
    .option("--no-connect", "do not connect to sockets and backends")
    .option("--days <number>", "warn of certificates that expire this soon (default: 14)", numberFlag(0, 36500))
    .option("--strict", "exit with 2 for warnings too")
    .addHelpText("after", "\nExit status: 0 if nothing blocks a migration, 2 if something does, 1 if it could not run.")
    .action(async (file: string | undefined, flags: Flags) => {
      const { html } = flags;
      const input = file ?? flags.nginxConfig;
      if (html && input && resolve(html) === resolve(input)) {
        throw new UserError("--html would overwrite the input; name another file");
      }
      const report = await preflight(sourceOf(file, flags), flags);
      printResult(flags, report, describeReport);
      if (html !== undefined) await explainingFileErrors(() => Deno.writeTextFile(html, reportPage(report)));
      // A name lookup that timed out may still be running.
      Deno.exit(
        report.verdict === "blocked" || (flags.strict && report.verdict !== "ready") ? EXIT.foundFault : EXIT.ok,
      );
    });
}
