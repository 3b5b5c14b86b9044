/** Turns a project, or bext alone, into one executable. */
import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { UserError } from "../common/errors.ts";
import { PACKAGE_ROOT } from "../common/packaging.ts";
import { PROJECT_FILE } from "../config/project.ts";
import { type Project, writeBundle } from "./bundle.ts";
import { checkBundle, compile } from "./compile.ts";
import { writeSelfUnpacking } from "./self_unpacking.ts";

export interface BuildOptions {
  output?: string;
  offline?: boolean;
  plain?: boolean;
  target?: string;
  include?: string[];
}

export interface Build {
  output: string;
  hasApp: boolean;
}

function existing(path: string): string {
  if (!existsSync(path)) throw new UserError(`${resolve(path)} does not exist`);
  return path;
}

function projectIn(dir: string, { plain, include = [] }: BuildOptions): Project | undefined {
  if (plain || !["app", "public", PROJECT_FILE].some((name) => existsSync(join(dir, name)))) return undefined;
  return { dir, extras: include.map((path) => existing(resolve(dir, path))) };
}

export async function build(givenDir: string, options: BuildOptions): Promise<Build> {
  if (!existsSync(join(PACKAGE_ROOT, "bin"))) throw new UserError("building takes bext's npm package or a checkout");
  const dir = Deno.realPathSync(existing(givenDir));
  const project = projectIn(dir, options);
  const output = resolve(options.output ?? join(dir, "dist", project ? basename(dir) : "bext"));
  if (existsSync(output) && !Deno.statSync(output).isFile) {
    throw new UserError(`${output} is not a file; give --output the name of the executable`);
  }
  // Renaming the result into place spares a running copy, and keeps the old one if the build fails.
  const draft = join(dirname(output), `.${crypto.randomUUID()}`, basename(output));
  const bundle = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "bext-build-" }));
  try {
    writeBundle(bundle, project);
    if (project) await checkBundle(bundle, dir);
    Deno.mkdirSync(dirname(draft), { recursive: true });
    if (options.offline) writeSelfUnpacking(bundle, draft, project !== undefined);
    else await compile(bundle, draft, options.target);
    Deno.renameSync(draft, output);
  } finally {
    for (const folder of [bundle, dirname(draft)]) if (existsSync(folder)) Deno.removeSync(folder, { recursive: true });
  }
  return { output, hasApp: project !== undefined };
}
