/** How `list` and `preflight` are told what to read. */
import type { Command } from "commander";
import { UserError } from "../../common/errors.ts";
import { readSource, type Source, STANDARD_INPUT } from "../../migrate/source.ts";
import { printable } from "../../common/table.ts";
import { type MigrationFlags, nginxConfigOf, withMigrationOptions } from "./options.ts";

export function withSourceArgument(command: Command): Command {
  return withMigrationOptions(command)
    .argument("[file]", 'an nginx.conf or the output of nginx -T; "-" reads standard input');
}

export function sourceOf(file: string | undefined, flags: MigrationFlags): Source {
  if (file !== undefined && flags.nginxConfig !== undefined) {
    throw new UserError("give a file or --nginx-config, not both");
  }
  const nginxConfig = file ?? flags.nginxConfig;
  try {
    return readSource(nginxConfig === STANDARD_INPUT ? nginxConfig : nginxConfigOf({ nginxConfig }));
  } catch (error) {
    throw error instanceof UserError ? new UserError(printable(error.message)) : error;
  }
}
