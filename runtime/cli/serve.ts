import { Command } from "commander";
import type { ConfigTree } from "../config/tree.ts";
import { bindingName } from "../http/binding.ts";
import { MAX_WORKERS } from "../modules/process.ts";
import { ConfigWatcher } from "../process/config_watcher.ts";
import type { SiteBinding } from "../pipeline/sites.ts";
import { obeySignals } from "../process/signals.ts";
import { Supervisor } from "../process/supervisor.ts";
import { configReader, numberFlag, portOption, type SourceFlags, withSourceOptions } from "./options.ts";

/** If the start fails, it is tried again once `onFailure` resolves. */
export async function startServing(
  read: () => ConfigTree | Promise<ConfigTree>,
  workers?: number,
  onFailure: (error: unknown) => Promise<void> = (error) => Promise.reject(error),
): Promise<Supervisor> {
  const supervisor = new Supervisor(read, { workers });
  obeySignals(supervisor);
  const start = (): Promise<SiteBinding[]> =>
    supervisor.start((warning) => console.error(`bext: warning: ${warning}`))
      .catch((error) => onFailure(error).then(start));
  const bindings = await start();
  for (const { hostname, port, isTls, isAdmin } of bindings) {
    const isEverywhere = hostname === "::" || hostname === "0.0.0.0";
    const place = isEverywhere ? `localhost:${port} (all addresses)` : bindingName({ hostname, port });
    console.log(
      `bext: ${isAdmin ? "the admin listener is" : "listening"} on ${
        port === 0 ? "" : isTls ? "https://" : "http://"
      }${place}`,
    );
  }
  if (bindings.length === 0) console.log("bext: running, but the configuration has no server");
  return supervisor;
}

async function serveWatching(read: () => ConfigTree | Promise<ConfigTree>, workers?: number): Promise<void> {
  const watcher = new ConfigWatcher();
  const supervisor = await startServing(watcher.following(read), workers);
  await watcher.watch(async () => {
    if (await supervisor.reload((failure) => console.error(`bext: ${failure}`))) console.log("bext: reloaded");
  });
}

type ServeFlags = SourceFlags & { workers?: number; watch?: boolean };

export function serveCommand(): Command {
  return withSourceOptions(new Command("serve"))
    .description("serve a project or an nginx.conf, in the foreground")
    .option("--host <address>", "the address to listen on (default: all)")
    .addOption(portOption())
    .option("--workers <number>", "worker threads (default: one a core)", numberFlag(1, MAX_WORKERS))
    .option("--watch", "reload when the configuration, or a file that it includes, changes")
    .action(async (dir: string | undefined, { workers, watch, ...flags }: ServeFlags) => {
      await (watch ? serveWatching : startServing)(configReader(dir, flags), workers);
    });
}
