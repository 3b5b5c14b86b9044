/** Follows includes on disk or in a dump, and notes what goes wrong where serving would stop at it. */
import { resolve } from "node:path";
import { decodeUtf8 } from "../common/bytes.ts";
import { systemCause } from "../common/errors.ts";
import { expandGlob, isGlob } from "../config/glob.ts";
import { MAX_DIRECTIVES } from "../config/nginx_file.ts";
import { MAX_NESTING } from "../config/nginx_parser.ts";
import { readConfigText } from "../config/text_file.ts";
import { ConfigError, type Directive, type Position } from "../config/tree.ts";
import type { Dump } from "./source_dump.ts";
import { type Parsed, parseLeniently } from "./source_repair.ts";

export interface SourceFault extends Position {
  kind: "syntax" | "include";
  /** Unicode. A mend may follow a semicolon. */
  cause: string;
  /** The block that the file was to be part of. */
  within: Directive | undefined;
  /** The include is a pattern, whose files are usually a site each. */
  isPattern?: boolean;
}

/** Every directive of its result is an object of its own, so a snippet's line tells which site included it. */
export class LenientIncluder {
  readonly faults: SourceFault[] = [];
  readonly #parsed = new Map<string, Parsed>();
  readonly #open = new Set<string>();
  #count = 0;

  constructor(readonly folder: string, readonly dump?: Dump) {}

  /** `text` is for a file that has been read already. */
  read(file: string, depth = 0, within?: Directive, text?: string): Directive[] {
    const parsed = this.#parsed.get(file) ?? parseLeniently(text ?? this.#textOf(file), file);
    this.#parsed.set(file, parsed);
    for (const error of parsed.errors) this.faults.push({ kind: "syntax", file, ...error, within });
    this.#open.add(file);
    const directives = this.expand(parsed.directives, depth, within);
    this.#open.delete(file);
    return directives;
  }

  expand(directives: readonly Directive[], depth = 0, within?: Directive): Directive[] {
    return directives.flatMap((directive) => {
      if (++this.#count > MAX_DIRECTIVES) throw ConfigError.at(directive, `more than ${MAX_DIRECTIVES} directives`);
      if (depth > MAX_NESTING) throw ConfigError.at(directive, `nested more than ${MAX_NESTING} deep`);
      if (directive.name === "include") return this.#include(directive, depth + 1, within);
      const copy = { ...directive };
      if (directive.block) copy.block = this.expand(directive.block, depth + 1, copy);
      return copy;
    });
  }

  #include({ args, block, file, line }: Directive, depth: number, within?: Directive): Directive[] {
    const isPattern = isGlob(args[0] ?? "");
    const fail = (
      cause: string,
    ): [] => (this.faults.push({ kind: "include", file, line, cause, within, isPattern }), []);
    if (args.length !== 1 || block) return fail('"include" takes one file or pattern; is a ";" missing?');
    const pattern = resolve(this.folder, decodeUtf8(args[0]));
    let paths = [pattern];
    try {
      if (isPattern) paths = this.dump?.matching(pattern) ?? expandGlob(pattern);
    } catch (error) {
      return fail(`cannot list "${pattern}" (${systemCause(error)})${mendFor(error)}`);
    }
    return paths.flatMap((path) => {
      if (this.#open.has(path)) return fail(`"${path}" includes itself; remove this "include" or narrow it`);
      if (this.dump?.texts.has(path) === false) return fail(`"${path}" is not in the dump; take a whole one again`);
      let text: string | undefined;
      try {
        if (!this.#parsed.has(path)) text = this.#textOf(path);
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        if (!error.cause) return fail(error.message);
        return fail(`cannot read "${path}" (${systemCause(error.cause)})${mendFor(error.cause)}`);
      }
      return this.read(path, depth, within, text);
    });
  }

  #textOf(file: string): string {
    return this.dump?.texts.get(file) ?? readConfigText(file);
  }
}

function mendFor(error: unknown): string {
  return error instanceof Deno.errors.PermissionDenied
    ? "; run this as root, or on the output of sudo nginx -T"
    : "; restore the file, or remove the include or link that leads to it";
}
