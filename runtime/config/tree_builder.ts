import { encodeUtf8 } from "../common/bytes.ts";
import type { Directive, Position } from "./tree.ts";

/** Falsy entries are left out, so that a directive can stand behind a condition. */
export type Entries = readonly (Directive | Entries | false | undefined)[];

/** Directives that may stand once for each name that they give as their first argument. */
const NAMES_A_FIELD = /^(proxy_set_header|fastcgi_param)$/;

export function flatten(entries: Entries): Directive[] {
  return entries.flatMap((entry) => !entry ? [] : "name" in entry ? [entry] : flatten(entry));
}

function subjectOf({ name, args }: Directive): string {
  if (name === "root" || name === "bext_mount") return "root";
  return NAMES_A_FIELD.test(name) ? `${name} ${args[0].toLowerCase()}` : name;
}

/** `chosen`, after those of the defaults that it does not set itself. */
export function withDefaults(defaults: Entries, chosen: Entries): Directive[] {
  const own = flatten(chosen);
  const subjects = new Set(own.map(subjectOf));
  return [...flatten(defaults).filter((directive) => !subjects.has(subjectOf(directive))), ...own];
}

/** Makes directives from Unicode text, and blames `position` for whatever is wrong with them. */
export class TreeBuilder {
  constructor(readonly position: Position, readonly isSecret = false) {}

  /** A builder of directives whose arguments are not to be shown. */
  secret(): TreeBuilder {
    return new TreeBuilder(this.position, true);
  }

  line(name: string, ...args: (string | number)[]): Directive {
    const directive = { name, args: args.map((arg) => encodeUtf8(String(arg))), ...this.position };
    return this.isSecret ? { ...directive, secret: true } : directive;
  }

  block(name: string, args: string[], entries: Entries): Directive {
    return { ...this.line(name, ...args), block: flatten(entries) };
  }
}
