import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { systemCause, UserError } from "../common/errors.ts";
import { expandGlob, isGlob } from "./glob.ts";
import { MAX_NESTING, parseNginx } from "./nginx_parser.ts";
import { takeDumpOrigin } from "./printer.ts";
import { noteSource } from "./sources.ts";
import { readConfigText } from "./text_file.ts";
import { ConfigError, type ConfigTree, type Directive } from "./tree.ts";

export const MAX_DIRECTIVES = 2_000_000;

/** Where packages put nginx.conf, and the prefix that their nginx is built with. */
const SYSTEM_PREFIXES = new Map([
  ["/etc/nginx/nginx.conf", "/usr/share/nginx"],
  ["/usr/local/nginx/conf/nginx.conf", "/usr/local/nginx"],
  ["/usr/local/etc/nginx/nginx.conf", "/usr/local/etc/nginx"],
  ["/opt/homebrew/etc/nginx/nginx.conf", "/opt/homebrew/opt/nginx"],
]);

export const SYSTEM_CONFIGS: readonly string[] = [...SYSTEM_PREFIXES.keys()];

export function systemNginxConfig(): string | undefined {
  return SYSTEM_CONFIGS.find((file) => existsSync(file));
}

export function systemPrefixOf(file: string): string {
  return SYSTEM_PREFIXES.get(file) ?? dirname(file);
}

export function findSystemNginxConfig(): string {
  const found = systemNginxConfig();
  if (found) return found;
  throw new UserError(`found no nginx.conf at ${SYSTEM_CONFIGS.join(", ")}; name yours with --nginx-config`);
}

/** A file that cannot be looked at may hold access rules, so it does not count as absent. */
function isAbsent(path: string): boolean {
  try {
    Deno.lstatSync(path);
    return false;
  } catch (error) {
    return error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory;
  }
}

export interface IncludeOptions {
  /** Is filled with the text of each file that is read. */
  texts?: Map<string, string>;
  /** Files that are parsed already. A snippet that a thousand sites include is parsed once. */
  parsed?: Map<string, Directive[]>;
  /** The text of files that may be absent, by the end of their path. */
  stock?: ReadonlyMap<string, string>;
}

export class Includer {
  readonly #parsed: Map<string, Directive[]>;
  readonly #open = new Set<string>();
  #count = 0;

  /** A relative name is taken from the first of `folders` that has it. */
  constructor(readonly folders: readonly string[], readonly options: IncludeOptions) {
    this.#parsed = options.parsed ?? new Map();
  }

  read(file: string, depth: number, include?: Directive): Directive[] {
    if (include && this.#open.has(file)) {
      throw ConfigError.at(include, encodeUtf8(`"${file}" includes itself; remove this "include" or narrow it`));
    }
    const directives = this.#parsed.get(file) ?? this.#parse(file, include);
    this.#parsed.set(file, directives);
    this.#open.add(file);
    const expanded = this.expand(directives, depth);
    this.#open.delete(file);
    return expanded;
  }

  #parse(file: string, include?: Directive): Directive[] {
    const { texts, stock = [] } = this.options;
    const standIn = [...stock].find(([name]) => file.endsWith(`/${name}`) && isAbsent(file));
    if (standIn) return parseNginx(standIn[1], `built-in ${standIn[0]}`);
    const text = readConfigText(file, include);
    texts?.set(file, text);
    return parseNginx(text, file);
  }

  expand(directives: Directive[], depth: number): Directive[] {
    return directives.flatMap((directive) => {
      if (++this.#count > MAX_DIRECTIVES) throw ConfigError.at(directive, `more than ${MAX_DIRECTIVES} directives`);
      if (depth > MAX_NESTING) throw ConfigError.at(directive, `nested more than ${MAX_NESTING} deep`);
      if (directive.name === "include") {
        return this.#filesOf(directive).flatMap((file) => this.read(file, depth + 1, directive));
      }
      return directive.block ? { ...directive, block: this.expand(directive.block, depth + 1) } : directive;
    });
  }

  #filesOf(include: Directive): string[] {
    if (include.args.length !== 1 || include.block) {
      throw ConfigError.at(include, '"include" takes one file or pattern, then ";"');
    }
    const paths = this.folders.map((folder) => resolve(folder, decodeUtf8(include.args[0])));
    for (const path of paths) noteSource(isGlob(include.args[0]) ? "pattern" : "file", path);
    if (!isGlob(include.args[0])) return [paths.length > 1 && paths.find((path) => !isAbsent(path)) || paths[0]];
    for (const path of paths) {
      try {
        const matches = expandGlob(path);
        if (matches.length > 0) return matches;
      } catch (error) {
        throw ConfigError.at(include, encodeUtf8(`cannot list "${path}" (${systemCause(error)})`));
      }
    }
    return [];
  }
}

export interface NginxOptions extends IncludeOptions {
  prefix?: string;
  /** Directives that come before the file's own. */
  globals?: string;
}

/** Reads an nginx.conf with all that it includes. */
export function readNginxConfig(path: string, { prefix, globals = "", ...options }: NginxOptions = {}): ConfigTree {
  const file = resolve(path);
  const directives = [
    ...parseNginx(encodeUtf8(globals), "-g"),
    ...new Includer([dirname(file)], options).read(file, 0),
  ];
  const origin = takeDumpOrigin(directives)?.args.map(decodeUtf8);
  if (origin) return { file: origin[0], prefix: origin[1], directives, dumpFile: file };
  return { file, prefix: prefix ?? systemPrefixOf(file), directives };
}
