import { type Command, Option } from "commander";

/** The flags of every command that asks a hub. They fill a `HubOptions`. */
export function withHubOptions(command: Command): Command {
  const key = new Option("--cloud-api-key <key>", "a machine's key or an admin token").env("BEXT_CLOUD_API_KEY");
  return command
    .addOption(key)
    .option("--machine <name>", "with an admin token: which machine this is")
    .option("--certificate <file>", "trust the hub if it shows exactly this certificate")
    .option("--allow-http", "send the key in the clear to a hub that is not on loopback");
}
