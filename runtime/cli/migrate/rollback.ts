import type { Command } from "commander";
import { rollback } from "../../migrate/takeover/mod.ts";
import { runSwitch, switchCommand, type SwitchFlags } from "./takeover_run.ts";

export function rollbackCommand(): Command {
  return switchCommand("rollback")
    .description("give the ports back to nginx, after a takeover that finished or was interrupted")
    // The way back is short, and is not given up halfway.
    .action((flags: SwitchFlags) => runSwitch(flags, (options) => rollback(options)));
}
