import { Command, Option } from "commander";
import { type SourceFlags, withSourceOptions } from "./options.ts";

export interface StatusFlags extends SourceFlags {
  url?: string;
  token?: string;
  tokenFile?: string;
  certificate?: string;
  json?: boolean;
}

export function statusCommand(): Command {
  return withSourceOptions(new Command("status"))
    .description("print a running server's summary, from its admin listener; exit 1 unless it is ready")
    .addOption(new Option("--url <url>", "the admin listener (default: the configuration's)").env("BEXT_ADMIN_URL"))
    .addOption(new Option("--token <token>", "a token (default: the configuration's)").env("BEXT_ADMIN_TOKEN"))
    .option("--token-file <file>", "a file with the token, which keeps it out of the process list")
    .option("--certificate <file>", "trust the listener if it shows exactly this certificate")
    .option("--json", "print JSON")
    .action(async (dir: string | undefined, flags: StatusFlags) => {
      const [{ findListener }, { fetchStatus }, { statusAsJson, statusAsText }] = await Promise.all([
        import("./status_listener.ts"),
        import("./status_fetch.ts"),
        import("./status_text.ts"),
      ]);
      const status = await fetchStatus(await findListener(dir, flags));
      console.log(flags.json ? statusAsJson(status) : statusAsText(status));
      Deno.exit(status.isReady ? 0 : 1);
    });
}
