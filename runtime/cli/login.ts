import { Command } from "commander";
import type { LoginFlags } from "./login_actions.ts";
import { withHubOptions } from "./login_options.ts";

export function loginCommand(): Command {
  return withHubOptions(new Command("login"))
    .description("check a key with a fleet's hub and store it; the key is asked for, or read from standard input")
    .argument("<url>", "the hub's admin listener")
    .option("--json", "print JSON")
    .action(async (url: string, flags: LoginFlags) => (await import("./login_actions.ts")).logIn(url, flags));
}

export function logoutCommand(): Command {
  return new Command("logout")
    .description("forget the stored key of a hub")
    .argument("[url]", "the hub (default: all of them)")
    .option("--json", "print JSON")
    .action(async (url: string | undefined, flags: LoginFlags) =>
      (await import("./login_actions.ts")).logOut(url, flags)
    );
}
