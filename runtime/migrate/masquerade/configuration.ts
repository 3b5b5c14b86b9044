/** Loads the configuration that the service would start with. */
import { dirname, resolve } from "node:path";
import { ignore } from "../../common/async.ts";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { UserError } from "../../common/errors.ts";
import { Includer, readNginxConfig, systemPrefixOf } from "../../config/nginx_file.ts";
import { parseNginx } from "../../config/nginx_parser.ts";
import type { ConfigTree, Directive } from "../../config/tree.ts";
import { checkTree } from "../../process/check_tree.ts";
import { compileDryRun } from "../../process/dry_run.ts";
import { readNamedFile } from "../../process/run_files.ts";
import type { Root } from "./root.ts";

/** nginx's -c, -p and -g. */
export interface Start {
  config: string;
  prefix?: string;
  globals?: string;
}

/** Takes absolute names and links as they would be inside the root. */
class RootedIncluder extends Includer {
  constructor(readonly root: Root, readonly folder: string) {
    super([folder], {});
  }

  override read(file: string, depth: number, include?: Directive): Directive[] {
    const path = this.root.follow(this.root.inner(file));
    // A copy of Debian's /etc/nginx has links to these, which hold nothing but load_module.
    if (path.startsWith("/usr/share/nginx/modules-available/") && !this.root.has(path)) return [];
    return super.read(this.root.target(path), depth, include);
  }

  override expand(directives: Directive[], depth: number): Directive[] {
    const rooted = (name: string): string =>
      encodeUtf8(this.root.target(this.root.inner(resolve(this.folder, decodeUtf8(name)))));
    return super.expand(
      directives.map((each) => each.name === "include" ? { ...each, args: each.args.map(rooted) } : each),
      depth,
    );
  }
}

function checkInside(root: Root, { config, prefix, globals = "" }: Start): ConfigTree {
  const directives = [
    ...parseNginx(encodeUtf8(globals), "-g"),
    ...new RootedIncluder(root, dirname(config)).read(config, 0),
  ];
  const tree = { file: config, prefix: prefix ?? systemPrefixOf(config), directives };
  compileDryRun(tree, { openLog: () => ignore, readFile: (path) => readNamedFile(root.target(root.inner(path))) });
  return tree;
}

async function checkOnMachine({ config, prefix, globals }: Start): Promise<ConfigTree> {
  const tree = readNginxConfig(config, { prefix, globals });
  await checkTree(tree);
  return tree;
}

/** Resolves to the pid file that it names, if any. */
export async function checkConfiguration(root: Root, start: Start): Promise<string | undefined> {
  try {
    const { directives, prefix } = root.isMachine ? await checkOnMachine(start) : checkInside(root, start);
    const pid = directives.find(({ name }) => name === "pid");
    return pid && resolve(prefix, decodeUtf8(pid.args[0]));
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw new UserError(`bext cannot load ${start.config}, so nothing was done:\n${error.message}`);
  }
}
