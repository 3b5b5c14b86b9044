/** `bext nginx <command>`: the steps of a move from nginx. Anything else after `bext nginx` is nginx's own flags. */
import { Command } from "commander";
import { printableJson } from "../../common/table.ts";

/** In the order of use. Each is loaded only when it is named. */
const COMMANDS: Record<string, () => Promise<Command>> = {
  list: async () => (await import("./list.ts")).listCommand(),
  preflight: async () => (await import("./preflight.ts")).preflightCommand(),
  verify: async () => (await import("./verify.ts")).verifyCommand(),
  takeover: async () => (await import("./takeover.ts")).takeoverCommand(),
  rollback: async () => (await import("./rollback.ts")).rollbackCommand(),
  masquerade: async () => (await import("./masquerade.ts")).masqueradeCommand(),
  diff: async () => (await import("./diff.ts")).diffCommand(),
  "sync-cloud": async () => (await import("./sync_cloud.ts")).syncCloudCommand(),
};

export function isMigrationCommand(name: string | undefined): boolean {
  return name === "help" || Object.hasOwn(COMMANDS, name ?? "");
}

/** `bext nginx`, with the command that is named, or with all of them for `help`. */
export async function migrationCommand(name: string): Promise<Command> {
  const parent = new Command("nginx").description("move from nginx; for nginx's own flags, see bext nginx -h");
  for (const load of name === "help" ? Object.values(COMMANDS) : [COMMANDS[name]]) parent.addCommand(await load());
  return parent;
}

/** What every command adds to the message of an error that ends it. */
export function explainMigrationFailure({ message }: Error, args: readonly string[]): void {
  const lacksRoot = Deno.uid() !== 0 && message.includes("Permission denied") && !message.includes("sudo");
  if (lacksRoot) console.error("Run this as root, as nginx is.");
  if (args.includes("--json")) console.log(printableJson({ version: 1, error: message }));
}
