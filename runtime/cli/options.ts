/** Flags that several commands share, and the configuration that they select. */
import { type Command, InvalidArgumentError, Option } from "commander";
import { messageOf, UserError } from "../common/errors.ts";
import { findSystemNginxConfig } from "../config/nginx_file.ts";
import type { ProjectOptions } from "../config/project.ts";
import type { ConfigTree } from "../config/tree.ts";
import { within } from "../config/values.ts";
import { freePort } from "../process/sockets.ts";
import { defaultProject } from "./embedded.ts";

export interface SourceFlags extends Omit<ProjectOptions, "dir"> {
  nginxConfig?: string;
  nginxCompat?: boolean;
}

/** Makes the reader of a directive's value read a flag's. */
export function flagReader<T>(read: (value: string) => T): (value: string) => T {
  return (value) => {
    try {
      return read(value);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error).replace(/^.*; expected/, "Expected"));
    }
  };
}

export function numberFlag(min: number, max: number): (value: string) => number {
  return flagReader(within(min, max));
}

export function portOption(): Option {
  return new Option("--port <number>", "the port (default: 3000; 0 picks a free one)").argParser(numberFlag(0, 65535));
}

export function withSourceOptions(command: Command): Command {
  const projectOnly = ["config", "host", "port"];
  return command
    .argument("[dir]", "a folder with app/ or public/ (default: .)")
    .option("--config <file>", "a TOML file to use instead of the folder's bext.config.toml")
    .addOption(new Option("--nginx-config <file>", "an nginx.conf, or one vhost file").conflicts(projectOnly))
    .addOption(new Option("--nginx-compat", "find the system's nginx.conf").conflicts([...projectOnly, "nginxConfig"]));
}

/** The way to read the configuration, at the start and on each reload. */
export function configReader(dir: string | undefined, flags: SourceFlags): () => ConfigTree | Promise<ConfigTree> {
  const nginxFile = flags.nginxCompat ? findSystemNginxConfig() : flags.nginxConfig;
  if (nginxFile === undefined) {
    let chosenPort: number | undefined;
    const options = { ...flags, dir: dir ?? defaultProject(), choosePort: () => chosenPort ??= freePort() };
    return async () => await (await import("../config/project.ts")).readProject(options);
  }
  if (dir !== undefined) throw new UserError("give either a folder or an nginx.conf, not both");
  return async () => (await import("../config/vhost_file.ts")).readConfigOrVhost(nginxFile);
}
