/** Gives a lone vhost file what the nginx.conf that includes it would. */
import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { Includer, readNginxConfig, systemNginxConfig, systemPrefixOf } from "./nginx_file.ts";
import { parseNginx } from "./nginx_parser.ts";
import { STOCK_FILES } from "./stock_files.ts";
import { readConfigText } from "./text_file.ts";
import type { ConfigTree, Directive } from "./tree.ts";

/** What may stand beside the servers, and goes outside the `http` block. */
const MAIN_DIRECTIVES = /^(user|pid|daemon|env|load_module|events|error_log|worker_\w+)$/;
const VHOST_FOLDER = /^sites|\.d$|^(servers|vhosts?)$/;
/** What Debian's nginx.conf sets, and a site would miss. */
const HTTP_DEFAULTS = { types: "include mime.types;", default_type: "default_type application/octet-stream;" };

function ownDirectives(file: string): Directive[] {
  return parseNginx(readConfigText(file), file);
}

/** Where relative includes are looked for: the nginx folder that the file lies in, beside the file, and the system's. */
function includeFolders(file: string): string[] {
  const own = [file, Deno.realPathSync(file)].map((path) => dirname(path));
  const above = own.filter((folder) => VHOST_FOLDER.test(basename(folder))).map((folder) => dirname(folder));
  const system = systemNginxConfig();
  return [...new Set([...above, ...own, ...system ? [dirname(system)] : []])];
}

/** PHP-FPM's socket and the site's files are set up for the user that nginx serves as. Root is never inherited. */
function inheritedUser(folders: readonly string[]): Directive[] {
  const parent = folders.map((folder) => join(folder, "nginx.conf")).find((path) => existsSync(path));
  if (!parent || Deno.uid() !== 0) return [];
  return ownDirectives(parent).filter(({ name, args }) => name === "user" && args[0] !== "root");
}

function readVhost(file: string, parsed: Map<string, Directive[]>): ConfigTree {
  const system = systemNginxConfig();
  const includer = new Includer(includeFolders(file), { parsed, stock: STOCK_FILES });
  const directives = includer.read(file, 0);
  const has = (name: string): boolean => directives.some((directive) => directive.name === name);
  const defaults = Object.entries(HTTP_DEFAULTS).filter(([name]) => !has(name))
    .flatMap(([, text]) => parseNginx(text, file).map((directive) => ({ ...directive, line: 0 })));
  const [main, http] = [true, false].map((isMain) => directives.filter((d) => MAIN_DIRECTIVES.test(d.name) === isMain));
  const block = [...includer.expand(defaults, 0), ...http];
  return {
    file,
    prefix: system && file.startsWith(`${dirname(system)}/`) ? systemPrefixOf(system) : dirname(file),
    directives: [...has("user") ? [] : inheritedUser(includer.folders), ...main, {
      name: "http",
      args: [],
      file,
      line: 0,
      block,
    }],
  };
}

/** Reads an nginx.conf, or a file of `server` blocks. */
export function readConfigOrVhost(path: string): ConfigTree {
  const file = resolve(path);
  const own = ownDirectives(file);
  const names = new Set(own.map(({ name }) => name));
  const parsed = new Map([[file, own]]);
  return names.has("server") && !names.has("http") ? readVhost(file, parsed) : readNginxConfig(file, { parsed });
}
