import { Command } from "commander";
import { diffWithHub } from "../../migrate/fleet/sync.ts";
import { describeDiff } from "./diff_text.ts";
import { type FleetFlags, readBothSides, withFleetOptions } from "./diff_options.ts";
import { printResult } from "./options.ts";

export function diffCommand(): Command {
  return withFleetOptions(new Command("diff"))
    .description("compare this machine's sites with what the fleet's hub has: synced, new, drift or stale")
    .action(async (flags: FleetFlags) => printResult(flags, await diffWithHub(...readBothSides(flags)), describeDiff));
}
