/** The `embedded` engine: PHP in WebAssembly, on threads of its own that start when they are first needed. */
import { Worker } from "node:worker_threads";
import { ignore } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import { type Engine, PhpFailure, type PhpHost, type PhpOptions } from "./engine.ts";
import type { Framework } from "./framework.ts";
import { Pool } from "./pool.ts";
import { frameworkVariables, newSecret, withReport } from "./sapi.ts";
import type { Instance } from "./slot.ts";

/** Each takes some 200 MB. With two, one slow request does not hold up the rest. */
const DEFAULT_WORKERS = 2;

export interface ThreadData {
  folder: string;
  maxRequests: number;
}

function launch(workerData: ThreadData, host: PhpHost): Instance {
  const thread = new Worker(new URL("./embedded_thread.ts", import.meta.url), { workerData });
  thread.on("message", (text: string) => host.report("warn", text));
  const ended = new Promise<string>((resolve) => {
    thread.on("error", (error) => resolve(messageOf(error)));
    thread.on("exit", (code) => resolve(`its thread ended with code ${code}`));
  });
  thread.unref();
  return { ended, stop: () => void thread.terminate().catch(ignore) };
}

/** Runs the script that SCRIPT_FILENAME names. A server's plain scripts and routes all share these instances. */
export function embeddedScripts(options: PhpOptions, host: PhpHost): Engine {
  return new Pool({
    key: `${options.poolId} embedded`,
    size: options.workers ?? DEFAULT_WORKERS,
    queue: options.queue,
    maxBatch: 1,
    launch: (folder) => launch({ folder, maxRequests: options.maxRequests }, host),
  }, host);
}

export function embeddedEngine(framework: Framework, options: PhpOptions, host: PhpHost): Engine {
  const scripts = embeddedScripts(options, host);
  return {
    async run({ task, server, body }) {
      const secret = newSecret();
      const variables = [...server, ...frameworkVariables(framework, task, secret)];
      const answer = await scripts.run({ task, server: variables, body });
      const reported = withReport(answer, secret);
      if (reported) return reported;
      throw new PhpFailure(500, answer.report.error ?? "the route did not run to its end; see the error log");
    },
    close: () => scripts.close(),
  };
}
