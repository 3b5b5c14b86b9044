import { ignore } from "../common/async.ts";
import type { ConfigTree } from "../config/tree.ts";
import { servingAccount } from "./account.ts";
import { ChildHandle } from "./child_handle.ts";
import { compileDryRun } from "./dry_run.ts";
import { codeFor } from "./readable_code.ts";
import { warnOfUnreadableRoots } from "./unreadable_roots.ts";

/** Throws the configuration's problems, or returns its warnings. */
export async function checkTree(tree: ConfigTree): Promise<string[]> {
  const { load } = compileDryRun(tree);
  const { services, warnings } = load;
  const account = servingAccount(tree);
  warnOfUnreadableRoots(load, account);
  if (!account) {
    for (const service of services) await service.check?.();
  } else if (services.some((service) => service.check)) {
    // Checks import an app's code, which whoever can write it must not get to run as root.
    const code = await codeFor(account);
    const reload = (): Promise<string> => Promise.resolve("this is only a check");
    const child = new ChildHandle({ onLog: ignore, alert: ignore, onDeath: ignore, reload }, account, code.command);
    await child.check(tree).finally(code.remove);
  }
  return warnings;
}
