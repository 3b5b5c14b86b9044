import type { Command } from "commander";
import { describeReport } from "../../migrate/preflight/text.ts";
import { takeover, type TakeoverOptions } from "../../migrate/takeover/mod.ts";
import { DEFAULT_RATE } from "../../migrate/verify/mod.ts";
import { describeResult } from "../../migrate/verify/text.ts";
import { numberFlag } from "../options.ts";
import { runSwitch, switchCommand, type SwitchFlags, tell } from "./takeover_run.ts";
import { progressBar } from "./verify_progress.ts";

interface TakeoverFlags extends SwitchFlags, Pick<TakeoverOptions, "skipVerify" | "acceptDifferences" | "rate"> {
  stopAndBind?: boolean;
  accessLog?: string[];
}

export function takeoverCommand(): Command {
  return switchCommand("takeover")
    .description("check, then take the ports over from a running nginx, and give them back if a site fails")
    .option("--accept-differences", "go on although verify finds differences")
    .option("--skip-verify", "do not compare the two servers first")
    .option("--access-log <file...>", "have verify replay these logs too")
    .option("--rate <number>", "verify's requests a second", numberFlag(1, 10_000), DEFAULT_RATE)
    .option("--stop-and-bind", "stop nginx first, without sharing its sockets; this may lose requests")
    .addHelpText(
      "after",
      "\nExit status: 0 if bext serves, 2 if a check kept nginx, 4 if the way back failed too, 1 if it could not run.",
    )
    .action((flags: TakeoverFlags) =>
      runSwitch(flags, (options, signal) =>
        takeover({
          ...flags,
          ...options,
          signal,
          accessLogs: flags.accessLog,
          onProgress: progressBar(),
          onPreflight: (report) => flags.json || tell(`${describeReport(report)}\n`),
          onVerified: (result) => flags.json || tell(`${describeResult(result)}\n`),
        }))
    );
}
