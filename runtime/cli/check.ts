import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { Command } from "commander";
import { ignore } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { type ConfigTree, InvalidValue } from "../config/tree.ts";
import { registry } from "../modules/mod.ts";
import { processSettings } from "../modules/process.ts";
import type { Host } from "../pipeline/load.ts";
import { Sites } from "../pipeline/sites.ts";
import { findAccount } from "../process/account.ts";
import { configReader, type SourceFlags, withSourceOptions } from "./options.ts";

/** Creates nothing, so that a check as root leaves no files that the server could not write. */
const CHECKING_HOST: Host = {
  openLog(path) {
    if (existsSync(dirname(path))) return ignore;
    throw new InvalidValue(encodeUtf8(`cannot open the log "${path}"; create its folder`));
  },
  sharedMemory: (_, bytes) => new SharedArrayBuffer(bytes),
};

/** Throws the configuration's problems, or returns its warnings. */
export async function checkTree(tree: ConfigTree): Promise<string[]> {
  const { load } = new Sites(tree, registry, CHECKING_HOST);
  const { user } = load.main.settings(processSettings);
  if (Deno.uid() === 0) findAccount(user.name, user.group, user.directive);
  for (const service of load.services) await service.check?.();
  return load.warnings;
}

export function checkCommand(): Command {
  return withSourceOptions(new Command("check"))
    .description("validate a project or an nginx.conf without serving it")
    .action(async (dir: string | undefined, flags: SourceFlags) => {
      const tree = await configReader(dir, flags)();
      for (const warning of await checkTree(tree)) console.error(`bext: warning: ${warning}`);
      console.log(`bext: ${tree.file} is ok`);
      // The app's code may have left timers running.
      Deno.exit(0);
    });
}
