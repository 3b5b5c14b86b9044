import { encodeUtf8 } from "../common/bytes.ts";
import type { Directive, Position } from "./tree.ts";

/** Falsy entries are left out, so that a directive can stand behind a condition. */
export type Entries = readonly (Directive | Entries | false | undefined)[];

export function flatten(entries: Entries): Directive[] {
  return entries.flatMap((entry) => !entry ? [] : "name" in entry ? [entry] : flatten(entry));
}

/** Makes directives from Unicode text, and blames `position` for whatever is wrong with them. */
export class TreeBuilder {
  constructor(readonly position: Position) {}

  line(name: string, ...args: (string | number)[]): Directive {
    return { name, args: args.map((arg) => encodeUtf8(String(arg))), ...this.position };
  }

  block(name: string, args: string[], entries: Entries): Directive {
    return { ...this.line(name, ...args), block: flatten(entries) };
  }
}
