/** What every `bext nginx <command>` has in common. */
import { resolve } from "node:path";
import type { Command } from "commander";
import { findSystemNginxConfig } from "../../config/nginx_file.ts";
import { printableJson } from "../../common/table.ts";

/** The same for every command. One that cannot run throws, and exits with 1 as all of bext's commands do. */
export const EXIT = { ok: 0, foundFault: 2, unproven: 3, stuck: 4 } as const;

export interface MigrationFlags {
  nginxConfig?: string;
  json?: boolean;
}

export function withMigrationOptions(command: Command): Command {
  return command
    .option("--nginx-config <file>", "the nginx.conf (default: the system's)")
    .option("--json", "print the result as JSON");
}

/** The absolute path of the configuration that the flags select. */
export function nginxConfigOf({ nginxConfig }: MigrationFlags): string {
  return resolve(nginxConfig ?? findSystemNginxConfig());
}

/** Prints `result` on standard output, as JSON or as `describe` puts it. */
export function printResult<T>({ json }: MigrationFlags, result: T, describe: (result: T) => string): void {
  console.log(json ? printableJson(result) : describe(result));
}
