import { resolve } from "node:path";
import { Command } from "commander";
import { sleep } from "../common/async.ts";
import { explainingFileErrors } from "../common/file_errors.ts";
import type { ConfigTree } from "../config/tree.ts";
import { TreeBuilder } from "../config/tree_builder.ts";
import { reloadBrowsers } from "../modules/live_reload.ts";
import type { Supervisor } from "../process/supervisor.ts";
import { StuckError } from "../process/worker_watchdog.ts";
import { configReader, portOption } from "./options.ts";
import { startServing } from "./serve.ts";

/** How long a save waits for the reload before it. */
const PATIENCE_MS = 2000;

function withLiveReload(tree: ConfigTree): ConfigTree {
  const b = new TreeBuilder({ file: tree.file, line: 0 });
  tree.directives.find(({ name }) => name === "http")?.block?.push(
    b.line("bext_live_reload", "on"),
    // A kept connection would take its next request to the worker that still has the old code.
    b.line("keepalive_timeout", 0),
  );
  return tree;
}

/** Top-level code that never finishes must not hold up the save that mends it. */
function reloader(started: Promise<Supervisor>): () => Promise<void> {
  let last: Promise<unknown> = Promise.resolve();
  return async () => {
    const supervisor = await started;
    await Promise.race([last, sleep(PATIENCE_MS)]);
    supervisor.giveUpReload("the app's top-level code had not finished by the next save");
    last = supervisor.reload().then((isServing) => isServing && console.log("bext: reloaded"));
  };
}

export function devCommand(): Command {
  return new Command("dev")
    .description("serve a project on loopback: reloads on save, shows errors, caches nothing")
    .argument("[dir]", "a folder with app/ or public/", ".")
    .addOption(portOption())
    .action(async (dir: string, { port }: { port?: number }) => {
      const { watchCode, watchPublic } = await import("../process/code_watcher.ts");
      const { usesEditorTypes, writeEditorTypes } = await import("../init/editor_types.ts");
      // They are not committed, and follow bext's version.
      if (usesEditorTypes(dir)) await explainingFileErrors(() => writeEditorTypes(resolve(dir)));
      const read = configReader(dir, { port, isDev: true });
      let saved = Promise.withResolvers<void>();
      const started = startServing(async () => withLiveReload(await read()), undefined, async (error) => {
        if (!(error instanceof StuckError)) throw error;
        console.error(`bext: ${error.message}\nbext: waiting for the next save`);
        await saved.promise;
        saved = Promise.withResolvers();
      });
      const reload = reloader(started);
      // Watching starts first, so that a save during start-up is not missed.
      const watching = watchCode(resolve(dir), () => (saved.resolve(), reload()));
      await Promise.all([started, watching, watchPublic(resolve(dir), reloadBrowsers)]);
    });
}
