import { Command } from "commander";
import { installPlugin } from "./cache_plugin.ts";
import { purgeCaches, type PurgeFlags } from "./cache_purge.ts";
import { configReader, type SourceFlags, withSourceOptions } from "./options.ts";

function collect(value: string, all: string[] = []): string[] {
  return [...all, value];
}

function purgeCommand(): Command {
  return withSourceOptions(new Command("purge"))
    .description("clear cached pages, whether or not the server runs; options other than --all can be repeated")
    .option("--tag <tag>", 'pages with this tag; "products" covers "products:7"', collect)
    .option("--url <url>", "one page; a /path alone covers every host and query", collect)
    .option("--prefix <url>", "pages whose URL starts so; a /path alone covers every host", collect)
    .option("--all", "every page")
    .option("--site <name>", "only the site with this server_name (default: all sites)", collect)
    .option("--nginx-prefix <dir>", 'the folder that "bext nginx" was given with -p')
    .action(async (dir: string | undefined, flags: SourceFlags & PurgeFlags) => {
      console.log(`bext: ${await purgeCaches(configReader(dir, flags), flags)}`);
    });
}

function pluginCommand(): Command {
  return new Command("install-plugin")
    .description("install or update the must-use plugin with which WordPress clears the pages that change")
    .argument("<dir>", "WordPress's folder, or its wp-content")
    .action((dir: string) => console.log(`bext: ${installPlugin(dir)}`));
}

export function cacheCommand(): Command {
  return new Command("cache").description("purge cached pages, or install the WordPress plugin")
    .addCommand(purgeCommand())
    .addCommand(pluginCommand());
}
