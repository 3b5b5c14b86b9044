import { STARTED_AS_ROOT } from "../common/started_as_root.ts";
import { type ConfigTree, InvalidValue } from "../config/tree.ts";
import { duration, flag, within } from "../config/values.ts";
import { between, defineModule, one } from "../pipeline/module.ts";

export const MAX_WORKERS = 256;
export const DEFAULT_USER = "nobody";

function workerCount(value: string): number {
  return value === "auto" ? navigator.hardwareConcurrency : within(1, MAX_WORKERS)(value);
}

/** Below a second, a collection of garbage would count as a loop. */
function stuckTimeout(value: string): number {
  const ms = duration(value);
  if (ms > 0 && ms < 1000) throw new InvalidValue(`"${value}" is too short; give 1s or more, or 0 for no limit`);
  return ms;
}

/** A bad value counts as one, and is reported when the tree is read. */
export function workerCountOf({ directives }: ConfigTree): number {
  try {
    return workerCount(directives.find(({ name }) => name === "worker_processes")?.args[0] ?? "auto");
  } catch {
    return 1;
  }
}

/** What the supervisor acts on. It finds the first three in the tree, since it needs them before all else. */
export const processSettings = defineModule({
  name: "process",
  directives: {
    user: {
      contexts: ["main"],
      args: between(1, 2, (_, { directive, load }) => {
        if (STARTED_AS_ROOT || directive.line === 0) return;
        load.warn(directive, '"user" takes effect only when bext starts as root');
      }),
      default: DEFAULT_USER,
      approximated: "A change needs a restart.",
    },
    daemon: { contexts: ["main"], args: one(flag), default: "on", approximated: "Only `bext nginx` heeds it." },
    worker_processes: {
      contexts: ["main"],
      args: one(workerCount),
      default: "auto",
      approximated: "Workers are threads, and the default is one a core, except under `bext nginx`.",
    },
    worker_shutdown_timeout: {
      contexts: ["main"],
      args: one(duration),
      approximated: "Without it, a stop waits 60 s for requests, where nginx waits for ever.",
    },
    bext_worker_stuck_timeout: { contexts: ["main"], args: one(stuckTimeout), default: "15s" },
    pid: { contexts: ["main"], args: one((path, { load, directive }) => ({ path: load.filePath(path), directive })) },
  },
});
