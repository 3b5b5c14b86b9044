/**
 * The serving process under a root parent. The parent hears whether an order worked, gets lines for the logs that the
 * configuration names, and takes one request, which has no arguments: to reload. So the child can name no file to it.
 */
import process from "node:process";
import { ignore } from "../common/async.ts";
import { stackOf, UserError } from "../common/errors.ts";
import { onSigusr1 } from "../common/sigusr1.ts";
import type { ConfigTree } from "../config/tree.ts";
import { ALL_FEATURES } from "../modules/features.ts";
import { type Account, become } from "./account.ts";
import { Crew } from "./crew.ts";
import type { FileEntry } from "./followed_files.ts";
import { trimHeapSoon } from "./heap_trimming.ts";
import { type Report, SERVING_CHILD } from "./messages.ts";
import type { Plan } from "./plan.ts";
import { type ReloadAnswer, type ReloadRequest, ReloadRequests } from "./reload_requests.ts";

export type ChildOrder =
  | { kind: "check"; tree: ConfigTree; account: Account }
  | {
    kind: "serve";
    plan: Plan;
    account: Account;
  }
  | { kind: "stop"; cutsRequests: boolean; sharesSockets: boolean }
  | { kind: "failed reload" }
  | { kind: "files"; files: FileEntry[] };
export type ChildReport = Report | ReloadRequest | { kind: "alert"; message: string };

function report(message: ChildReport): void {
  if (process.connected) process.send?.(message);
}

async function checkServices(tree: ConfigTree, account: Account): Promise<void> {
  const { compileDryRun } = await import("./dry_run.ts");
  const { services } = compileDryRun(tree).load;
  become(account);
  for (const service of services) await service.check?.();
}

/** Its arguments are for the warm-up. */
export function runServingChild([workers, ...features]: string[]): void {
  if (!process.send) throw new UserError(`"${SERVING_CHILD}" is started by bext itself; use "bext serve"`);
  // A service manager signals every process of a service, and the parent decides what follows.
  for (const signal of ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR2"] as const) {
    Deno.addSignalListener(signal, ignore);
  }
  onSigusr1(ignore);
  const reloads = new ReloadRequests(report);
  const crew = new Crew({
    reload: reloads.ask,
    onLog: (path, lines) => report({ kind: "log", path, lines }),
    alert: (message) => report({ kind: "alert", message }),
  });
  crew.warmUp(Number(workers), ALL_FEATURES.filter((feature) => features.includes(feature)));
  process.on("disconnect", () => Deno.exit(1));
  process.on("message", async (order: ChildOrder | ReloadAnswer) => {
    if (order.kind === "reloaded") return reloads.hear(order);
    let failure: string | undefined;
    try {
      if (order.kind === "stop") await crew.stop(order.cutsRequests, order.sharesSockets);
      else if (order.kind === "files") crew.replaceFiles(order.files);
      else if (order.kind === "failed reload") crew.noteFailedReload();
      else if (order.kind === "check") await checkServices(order.tree, order.account);
      else await crew.serve(order.plan, order.account);
    } catch (error) {
      failure = error instanceof UserError ? error.message : stackOf(error);
    }
    if (order.kind === "serve") trimHeapSoon();
    report({ kind: "done", failure });
  });
}
