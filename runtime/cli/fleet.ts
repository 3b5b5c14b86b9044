import { Command } from "commander";
import { type StatusFlags, withListenerOptions } from "./status.ts";

const actions = (): Promise<typeof import("./fleet_keys.ts")> => import("./fleet_keys.ts");

export function fleetCommand(): Command {
  const list = withListenerOptions(new Command("keys"))
    .description("list the machines' keys")
    .action(async (dir: string | undefined, flags: StatusFlags) => (await actions()).listKeys(dir, flags));
  const issue = withListenerOptions(new Command("issue").argument("<machine>", "its name; a new one adds a machine"))
    .description('print a new key, for "bext login" on that machine')
    .action(async (machine: string, dir: string | undefined, flags: StatusFlags) =>
      (await actions()).issueKey(machine, dir, flags)
    );
  const revoke = withListenerOptions(new Command("revoke").argument("<id>", 'from "bext fleet keys"'))
    .description("end a key at once")
    .action(async (id: string, dir: string | undefined, flags: StatusFlags) =>
      (await actions()).revokeKey(id, dir, flags)
    );
  return new Command("fleet").description("issue, list and revoke the keys of a fleet's hub")
    .addCommand(issue).addCommand(list).addCommand(revoke);
}
