import { basename } from "node:path";
import process from "node:process";
import { Command } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { UserError } from "../common/errors.ts";
import { EMBEDDED_INSTANCE } from "../php/engine.ts";
import { SERVING_CHILD } from "../process/messages.ts";
import { withDefaultCommand } from "./embedded.ts";
import { explainMigrationFailure, isMigrationCommand, migrationCommand } from "./migrate/mod.ts";

/** In the order of the help. Only the one that is named is loaded. */
const COMMANDS: Record<string, (next: string | undefined) => Promise<Command>> = {
  init: async () => (await import("./init.ts")).initCommand(),
  dev: async () => (await import("./dev.ts")).devCommand(),
  serve: async () => (await import("./serve.ts")).serveCommand(),
  check: async () => (await import("./check.ts")).checkCommand(),
  config: async () => (await import("./config.ts")).configCommand(),
  status: async () => (await import("./status.ts")).statusCommand(),
  explain: async () => (await import("./explain.ts")).explainCommand(),
  certs: async () => (await import("./certs.ts")).certsCommand(),
  routes: async () => (await import("./routes.ts")).routesCommand(),
  cache: async () => (await import("./cache.ts")).cacheCommand(),
  build: async () => (await import("./build.ts")).buildCommand(),
  sentinel: async () => (await import("./sentinel.ts")).sentinelCommand(),
  fleet: async () => (await import("./fleet.ts")).fleetCommand(),
  login: async () => (await import("./login.ts")).loginCommand(),
  logout: async () => (await import("./login.ts")).logoutCommand(),
  nginx: async (next) =>
    next && isMigrationCommand(next) ? migrationCommand(next) : (await import("./nginx.ts")).nginxCommand(),
};

async function runNginx(args: string[]): Promise<void> {
  await (await import("./nginx.ts")).runNginx(args);
}

export async function main(args: string[]): Promise<void> {
  if (args[0] === SERVING_CHILD) return (await import("../process/serving_child.ts")).runServingChild(args.slice(1));
  if (args[0] === EMBEDDED_INSTANCE) {
    return await (await import("../php/embedded_instance.ts")).runEmbeddedInstance(args[1], Number(args[2]));
  }
  if (Deno.build.standalone && basename(process.argv0) === "nginx") return await runNginx(args);
  if (args[0] === "nginx" && !isMigrationCommand(args[1])) return await runNginx(args.slice(1));
  const words = withDefaultCommand(args);
  const program = new Command("bext").description(manifest.description).version(manifest.version);
  for (const load of Object.hasOwn(COMMANDS, words[0]) ? [COMMANDS[words[0]]] : Object.values(COMMANDS)) {
    program.addCommand(await load(words[1]));
  }
  try {
    await program.parseAsync(words, { from: "user" });
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    console.error(`bext: ${error.message}`);
    if (args[0] === "nginx") explainMigrationFailure(error, args);
    Deno.exit(1);
  }
}
