/** Works out, without a request, where a `*_pass` directive can lead. */
import { directivesIn } from "../admin/blocks.ts";
import type { Directive } from "../config/tree.ts";

const VARIABLE = /\$(?:(\w+)|\{(\w+)\})/;
const MAX_VALUES = 32;
const MAX_STEPS = 8;

export class Targets {
  readonly #upstreams = new Map<string, Directive>();
  readonly #maps = new Map<string, string[]>();

  constructor(http: Directive | undefined) {
    for (const directive of http?.block ?? []) {
      const { name, args, block = [] } = directive;
      if (name === "upstream" && args[0]) this.#upstreams.set(args[0].toLowerCase(), directive);
      if (name !== "map" || !args[1]) continue;
      const defaultFirst = block.toSorted((a, b) => Number(b.name === "default") - Number(a.name === "default"));
      this.#maps.set(args[1].slice(1).toLowerCase(), defaultFirst.flatMap((entry) => entry.args));
    }
  }

  /** `text` with each value that `set` or `map` can give its variables, the usual one first. Others stay as they are. */
  valuesOf(text: string, server: Directive, steps = MAX_STEPS): string[] {
    for (const match of steps > 0 ? text.matchAll(new RegExp(VARIABLE, "g")) : []) {
      const name = (match[1] ?? match[2]).toLowerCase();
      const sets = directivesIn(server).filter((d) => d.name === "set" && d.args[0]?.toLowerCase() === `$${name}`);
      const values = sets.length > 0 ? sets.map(({ args }) => args[1] ?? "") : this.#maps.get(name);
      if (!values) continue;
      const [before, after] = [text.slice(0, match.index), text.slice(match.index + match[0].length)];
      const found = new Set<string>();
      for (const value of new Set(values.filter(Boolean))) {
        if (found.size >= MAX_VALUES) break;
        for (const each of this.valuesOf(before + value + after, server, steps - 1)) found.add(each);
      }
      return [...found];
    }
    return [text];
  }

  /** The `server` lines that are in use, if `name` is an upstream block's. Backups come last. */
  membersOf(name: string): Directive[] | undefined {
    const isBackup = ({ args }: Directive): number => Number(args.includes("backup"));
    return this.#upstreams.get(name.toLowerCase())?.block
      ?.filter(({ name, args }) => name === "server" && args.length > 0 && !args.includes("down"))
      .sort((a, b) => isBackup(a) - isBackup(b));
  }
}
