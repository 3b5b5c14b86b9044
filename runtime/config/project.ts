/** Translates a project folder, its bext.config.toml and the command's flags to a directive tree. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { UserError } from "../common/errors.ts";
import { projectOf, projectTree } from "./project_tree.ts";
import { noteSource } from "./sources.ts";
import type { ProjectFile } from "./toml_file.ts";
import type { ConfigTree } from "./tree.ts";

export const PROJECT_FILE = "bext.config.toml";

export interface ProjectOptions {
  dir: string;
  /** Default: bext.config.toml in `dir`, if there is one. */
  config?: string;
  host?: string;
  port?: number;
  isDev?: boolean;
  /** Turns port 0 into a free port. */
  choosePort?(): number;
}

export async function readProject(given: ProjectOptions): Promise<ConfigTree> {
  const options = { ...given, dir: resolve(given.dir) };
  const { dir, config } = options;
  if (!existsSync(dir)) throw new UserError(`${dir} does not exist`);
  const file = resolve(config ?? join(dir, PROJECT_FILE));
  noteSource("file", file);
  // A project without the file does not wait for the libraries that read it.
  if (config || existsSync(file)) return (await import("./toml/document.ts")).readDocument(file, options);
  const none: ProjectFile = {
    settings: {},
    locate: () => ({ file: dir, line: 0 }),
    isSecret: () => false,
    secrets: [],
  };
  return projectTree(options, none, [], [projectOf(options, none).server]);
}
