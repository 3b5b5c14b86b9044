import { basename } from "node:path";
import process from "node:process";
import { Command } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { UserError } from "../common/errors.ts";
import { EMBEDDED_INSTANCE } from "../php/engine.ts";
import { runServingChild, SERVING_CHILD } from "../process/serving_child.ts";
import { buildCommand } from "./build.ts";
import { certsCommand } from "./certs.ts";
import { cacheCommand } from "./cache.ts";
import { checkCommand } from "./check.ts";
import { configCommand } from "./config.ts";
import { devCommand } from "./dev.ts";
import { withDefaultCommand } from "./embedded.ts";
import { explainCommand } from "./explain.ts";
import { initCommand } from "./init.ts";
import { isMigrationCommand, migrationCommand } from "./migrate/mod.ts";
import { nginxCommand, runNginx } from "./nginx.ts";
import { routesCommand } from "./routes.ts";
import { sentinelCommand } from "./sentinel.ts";
import { serveCommand } from "./serve.ts";
import { statusCommand } from "./status.ts";

export async function main(args: string[]): Promise<void> {
  if (args[0] === SERVING_CHILD) return runServingChild(Number(args[1]));
  if (args[0] === EMBEDDED_INSTANCE) {
    return await (await import("../php/embedded_instance.ts")).runEmbeddedInstance(args[1], Number(args[2]));
  }
  if (Deno.build.standalone && basename(process.argv0) === "nginx") return await runNginx(args);
  const isMigration = args[0] === "nginx" && isMigrationCommand(args[1]);
  if (args[0] === "nginx" && !isMigration) return await runNginx(args.slice(1));
  const program = new Command("bext").description(manifest.description).version(manifest.version)
    .addCommand(initCommand())
    .addCommand(devCommand())
    .addCommand(serveCommand())
    .addCommand(checkCommand())
    .addCommand(configCommand())
    .addCommand(statusCommand())
    .addCommand(explainCommand())
    .addCommand(certsCommand())
    .addCommand(routesCommand())
    .addCommand(cacheCommand())
    .addCommand(buildCommand())
    .addCommand(sentinelCommand())
    .addCommand(isMigration ? await migrationCommand(args[1]) : nginxCommand());
  try {
    await program.parseAsync(withDefaultCommand(args), { from: "user" });
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    console.error(`bext: ${error.message}`);
    Deno.exit(1);
  }
}
