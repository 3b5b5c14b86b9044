import { Command, InvalidArgumentError } from "commander";
import { type SyncOptions, syncToHub } from "../../migrate/fleet/sync.ts";
import { type FleetFlags, readBothSides, withFleetOptions } from "./diff_options.ts";
import { describeSync } from "./diff_text.ts";
import { printResult } from "./options.ts";

/** An empty list, as from an unset shell variable, must not mean all sites. */
function readIds(text: string, earlier: string[] = []): string[] {
  const ids = text.toLowerCase().split(/[\s,]+/).filter(Boolean);
  if (ids.length > 0 && ids.every((id) => /^[\da-f]{4,64}$/.test(id))) return [...earlier, ...ids];
  throw new InvalidArgumentError('Expected ids from "bext nginx list", such as a282,5427.');
}

export function syncCloudCommand(): Command {
  return withFleetOptions(new Command("sync-cloud"))
    .description("send a summary of each site to the fleet's hub; no keys and no configuration text")
    .option("--only <ids>", "just these sites, such as a282,5427", readIds)
    .option("--client <name>", 'assign the sites that are sent to this client; "" undoes that')
    .option("--prune", "remove stale sites from the hub, which otherwise keeps them marked")
    .action(async (flags: FleetFlags & SyncOptions) => {
      printResult(flags, await syncToHub(...readBothSides(flags), flags), describeSync);
    });
}
