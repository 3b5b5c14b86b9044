/** Looks at a configuration without serving it, for `bext check`, `nginx -t` and `bext explain`. */
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { ignore } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { type ConfigTree, InvalidValue } from "../config/tree.ts";
import { registry } from "../modules/mod.ts";
import type { Host } from "../pipeline/load.ts";
import { Sites } from "../pipeline/sites.ts";
import { become, servingAccount } from "./account.ts";
import { canReadOwnCode } from "./readable_code.ts";
import { readNamedFile } from "./run_files.ts";

/** Creates nothing, and shares no memory with a running server. */
const DRY_HOST: Host = {
  isDryRun: true,
  openLog(path) {
    if (existsSync(dirname(path))) return ignore;
    throw new InvalidValue(encodeUtf8(`cannot open the log "${path}"; create its folder`));
  },
  readFile: readNamedFile,
  sharedMemory: (_, bytes) => new SharedArrayBuffer(bytes),
};

export function compileDryRun(tree: ConfigTree, host?: Partial<Host>): Sites {
  return new Sites(tree, registry, { ...DRY_HOST, ...host });
}

/** Gives up root as a server would. False if it is still root, because the serving user could not load bext's code. */
export function becomeServingUser(tree: ConfigTree): boolean {
  const account = servingAccount(tree);
  if (account && !canReadOwnCode(account)) return false;
  if (account) become(account);
  return true;
}

/** Throws the configuration's problems, or returns its warnings. Afterwards the process may no longer be root. */
export async function checkTree(tree: ConfigTree): Promise<string[]> {
  const { load } = compileDryRun(tree);
  const services = load.services.filter((service) => service.check);
  if (services.length === 0) servingAccount(tree);
  // Checks import an app's code, which whoever can write it must not get to run as root.
  else if (becomeServingUser(tree)) { for (const service of services) await service.check?.(); }
  else load.warn(load.main.directive, "the apps were not checked, since the serving user cannot read bext's own files");
  return load.warnings;
}
