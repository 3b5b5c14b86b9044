/**
 * The `embedded` engine: PHP in WebAssembly, in processes that start when they are first needed. Threads would not do,
 * since Deno cannot stop one that is in an endless loop.
 */
import { ownCommand } from "../common/packaging.ts";
import { EMBEDDED_INSTANCE, type Engine, PhpFailure, type PhpHost, type PhpOptions } from "./engine.ts";
import type { Framework } from "./framework.ts";
import { launch } from "./instance.ts";
import { Pool } from "./pool.ts";
import { frameworkVariables, newSecret, withReport } from "./sapi.ts";

/** Each takes some 200 MB. With two, one slow request does not hold up the rest. */
const DEFAULT_WORKERS = 2;

/** Runs the script that SCRIPT_FILENAME names. A server's plain scripts and routes all share these instances. */
export function embeddedScripts(options: PhpOptions, host: PhpHost): Engine {
  return new Pool({
    key: `${options.poolId} embedded`,
    size: options.workers ?? DEFAULT_WORKERS,
    queue: options.queue,
    maxBatch: 1,
    launch: (folder) =>
      launch(
        [...ownCommand(), EMBEDDED_INSTANCE, folder, `${options.maxRequests}`],
        folder,
        (text) => host.report("warn", text),
      ),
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
