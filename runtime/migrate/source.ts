/** Reads a configuration for a survey: from its files or from `nginx -T`, and as much of it as can be read. */
import { readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import { systemPrefixOf } from "../config/nginx_file.ts";
import { parseNginx } from "../config/nginx_parser.ts";
import { plainText, readConfigText } from "../config/text_file.ts";
import { ConfigError, type ConfigTree, type Directive } from "../config/tree.ts";
import { readConfigOrVhost } from "../config/vhost_file.ts";
import { Dump, failureIn, parseDump } from "./source_dump.ts";
import { LenientIncluder, type SourceFault } from "./source_includes.ts";

export const STANDARD_INPUT = "-";

export interface Source {
  tree: ConfigTree;
  /** It may describe another machine, so nothing of this one may be consulted. */
  isDump: boolean;
  /** Includes that could not be followed, and syntax errors. The tree is what is left without them. */
  faults: SourceFault[];
}

export interface SourceOptions {
  /** As nginx's `-p` and `-g`. */
  prefix?: string;
  globals?: string;
}

function readInput(): string {
  if (Deno.stdin.isTerminal()) throw new UserError("nothing is piped in; try: sudo nginx -T | bext nginx preflight -");
  const text = plainText(readFileSync(0));
  if (!text.trim()) throw new UserError("standard input is empty; did nginx -T fail? It usually needs root");
  return text;
}

function dumpIn(text: string, file: string, isPiped: boolean): Dump | undefined {
  const dump = parseDump(text, file);
  if (dump) return dump;
  const failure = failureIn(text);
  if (failure) throw new UserError(`this is no dump, since nginx -T failed: ${decodeUtf8(failure)}`);
  if (!isPiped) return undefined;
  // What is piped in has no folder to include from, with a heading or without.
  const name = /^# configuration file (\/.+):$/m.exec(text)?.[1] ?? "/dev/stdin";
  return new Dump(new Map([[decodeUtf8(name), text]]));
}

function isLoneVhost(directives: readonly Directive[]): boolean {
  return directives.some(({ name }) => name === "server") && !directives.some(({ name }) => name === "http");
}

/** As `bext serve` would complete it. Undefined if that fails, and the faults are then those of the file as it is. */
function completedVhost(file: string): Source | undefined {
  try {
    const tree = readConfigOrVhost(file);
    const directives = new LenientIncluder(dirname(file)).expand(tree.directives);
    return { tree: { ...tree, directives }, isDump: false, faults: [] };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
  }
}

/** `path` is an nginx.conf, a vhost file, a dump or "-". Throws a UserError only if that itself is of no use. */
export function readSource(path: string, { prefix, globals = "" }: SourceOptions = {}): Source {
  const isPiped = path === STANDARD_INPUT;
  const given = resolve(path);
  const text = isPiped ? readInput() : readConfigText(given);
  const dump = dumpIn(text, given, isPiped);
  const file = dump?.mainFile ?? given;
  const includer = new LenientIncluder(dirname(file), dump);
  let directives = includer.read(file, 0, undefined, dump ? undefined : text);
  if (isLoneVhost(directives)) {
    const completed = dump ? undefined : completedVhost(file);
    if (completed) return completed;
    directives = [{ name: "http", args: [], file, line: 0, block: directives }];
  }
  if (directives.length === 0 && includer.faults.length === 0) throw new UserError(`${file} holds no directives`);
  directives.unshift(...parseNginx(encodeUtf8(globals), "-g"));
  const tree = { file, prefix: prefix ?? systemPrefixOf(file), directives };
  return { tree, isDump: dump !== undefined, faults: includer.faults };
}
