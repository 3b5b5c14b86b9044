import { Command, Option } from "commander";
import { type SourceFlags, withSourceOptions } from "./options.ts";
import { printableJson } from "../common/table.ts";

export interface StatusFlags extends SourceFlags {
  url?: string;
  token?: string;
  tokenFile?: string;
  certificate?: string;
  json?: boolean;
}

/** The flags of every command that asks an admin listener with an admin token. */
export function withListenerOptions(command: Command): Command {
  return withSourceOptions(command)
    .addOption(new Option("--url <url>", "the admin listener (default: the configuration's)").env("BEXT_ADMIN_URL"))
    .addOption(new Option("--token <token>", "a token (default: the configuration's)").env("BEXT_ADMIN_TOKEN"))
    .option("--token-file <file>", "a file with the token, which keeps it out of the process list")
    .option("--certificate <file>", "trust the listener if it shows exactly this certificate")
    .option("--json", "print JSON");
}

export function statusCommand(): Command {
  return withListenerOptions(new Command("status"))
    .description("print a running server's summary, from its admin listener; exit 1 unless it is ready")
    .action(async (dir: string | undefined, flags: StatusFlags) => {
      const [{ findListener }, { fetchStatus }, { statusAsText }] = await Promise.all([
        import("./status_listener.ts"),
        import("./status_fetch.ts"),
        import("./status_text.ts"),
      ]);
      const status = await fetchStatus(await findListener(dir, flags));
      console.log(flags.json ? printableJson(status) : statusAsText(status));
      Deno.exit(status.isReady ? 0 : 1);
    });
}
