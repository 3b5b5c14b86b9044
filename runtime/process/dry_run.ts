/** Looks at a configuration without serving it, for `bext check`, `nginx -t` and `bext explain`. */
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { ignore } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { type ConfigTree, InvalidValue } from "../config/tree.ts";
import { registry } from "../modules/mod.ts";
import { type Host, Load } from "../pipeline/load.ts";
import { Sites } from "../pipeline/sites.ts";
import { readNamedFile } from "./run_files.ts";

/** Creates nothing, and shares no memory with a running server. */
const DRY_HOST: Host = {
  isDryRun: true,
  openLog(path) {
    if (existsSync(dirname(path))) return ignore;
    throw new InvalidValue(encodeUtf8(`cannot open the log "${path}"; create its folder`));
  },
  readFile: readNamedFile,
  sharedMemory: (_, bytes) => new SharedArrayBuffer(bytes),
};

export function compileDryRun(tree: ConfigTree, host?: Partial<Host>): Sites {
  return new Sites(tree, registry, { ...DRY_HOST, ...host });
}

/** The directives alone. Their problems are not thrown, and no file that a server needs is opened. */
export function readDryRun(tree: ConfigTree): Load {
  const load = new Load(tree, registry, DRY_HOST);
  load.read(load.main);
  return load;
}
