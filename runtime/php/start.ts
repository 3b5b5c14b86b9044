import { UserError } from "../common/errors.ts";
import { embeddedEngine } from "./embedded.ts";
import type { Engine, PhpHost, PhpOptions } from "./engine.ts";
import { FpmEngine } from "./fpm.ts";
import { type Framework, frameworkFor, type PhpApp } from "./framework.ts";
import { findSystemPhp, workerEngine } from "./worker.ts";

/** Chooses the engine for an app's routes. No PHP runs until the first request. */
export async function startEngine(
  app: PhpApp,
  options: PhpOptions,
  host: PhpHost,
): Promise<{ engine: Engine; framework: Framework }> {
  const wanted = options.engine === "auto" && options.fpm ? "fpm" : options.engine;
  const framework = frameworkFor(app, options, host.timeoutMs, wanted === "fpm");
  if (wanted === "fpm" && options.fpm) return { engine: new FpmEngine(framework, options.fpm, host), framework };
  const php = wanted === "embedded" ? undefined : await findSystemPhp();
  if (php) return { engine: workerEngine(php, framework, options, host), framework };
  if (wanted !== "worker") return { engine: embeddedEngine(framework, options, host), framework };
  throw new UserError(
    'the "worker" engine needs PHP 8.2 or later, with its tokenizer, on PATH; install it or use "auto"',
  );
}
