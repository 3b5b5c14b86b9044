import { resolve } from "node:path";
import { Command } from "commander";
import { configReader, portOption } from "./options.ts";
import { startServing } from "./serve.ts";

export function devCommand(): Command {
  return new Command("dev")
    .description("serve a project on loopback: reloads on save, shows errors, caches nothing")
    .argument("[dir]", "a folder with app/ or public/", ".")
    .addOption(portOption())
    .action(async (dir: string, { port }: { port?: number }) => {
      const { watchCode } = await import("../process/code_watcher.ts");
      const started = startServing(configReader(dir, { port, isDev: true }));
      // Watching starts first, so that a save during start-up is not missed.
      const watching = watchCode(resolve(dir), async () => {
        if (await (await started).reload()) console.log("bext: reloaded");
      });
      await Promise.all([started, watching]);
    });
}
