import { Command } from "commander";
import { checkTree } from "../process/check_tree.ts";
import { configReader, type SourceFlags, withSourceOptions } from "./options.ts";

export function checkCommand(): Command {
  return withSourceOptions(new Command("check"))
    .description("validate a project or an nginx.conf without serving it")
    .action(async (dir: string | undefined, flags: SourceFlags) => {
      const tree = await configReader(dir, flags)();
      for (const warning of await checkTree(tree)) console.error(`bext: warning: ${warning}`);
      console.log(`bext: ${tree.dumpFile ?? tree.file} is ok`);
      // The app's code may have left timers running.
      Deno.exit(0);
    });
}
