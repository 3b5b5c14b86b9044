import { duration, within } from "../config/values.ts";
import { between, defineModule, one } from "../pipeline/module.ts";

export const MAX_WORKERS = 256;

function workerCount(value: string): number {
  return value === "auto" ? navigator.hardwareConcurrency : within(1, MAX_WORKERS)(value);
}

/** What the supervisor acts on. */
export const processSettings = defineModule({
  name: "process",
  directives: {
    user: {
      contexts: ["main"],
      args: between(1, 2, ([name, group], { directive }) => ({ name, group: group as string | undefined, directive })),
      default: "nobody",
      approximated: "The whole process becomes this user once its ports and logs are open. A change needs a restart.",
    },
    worker_processes: {
      contexts: ["main"],
      args: one(workerCount),
      default: "auto",
      approximated: "Workers are threads, and the default is one a core.",
    },
    worker_shutdown_timeout: {
      contexts: ["main"],
      args: one(duration),
      default: "60s",
      approximated: "nginx's default is to wait for ever.",
    },
    pid: { contexts: ["main"], args: one((path, { load, directive }) => ({ path: load.filePath(path), directive })) },
  },
});
