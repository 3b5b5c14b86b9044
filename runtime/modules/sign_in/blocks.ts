/** Policies that an http block declares by name, and that its servers and locations refer to. */
import { didYouMean } from "../../common/suggest.ts";
import { type Directive, InvalidValue } from "../../config/tree.ts";
import type { Place, Syntax } from "../../pipeline/module.ts";

/** `repeats` makes a list of the line's values. */
type Lines = Record<string, Syntax<unknown> & { repeats?: true }>;

type ValueOf<S> = S extends Syntax<infer T> ? T : never;
export type Options<L> = {
  readonly [Name in keyof L]?: L[Name] extends { repeats: true } ? ValueOf<L[Name]>[] : ValueOf<L[Name]>;
};

export function repeated<T>(syntax: Syntax<T>): Syntax<T> & { repeats: true } {
  return { ...syntax, repeats: true };
}

function readLine(lines: Lines, options: Record<string, unknown>, place: Place): true {
  const { name, args, block } = place.directive;
  if (!Object.hasOwn(lines, name)) {
    throw new InvalidValue(`unknown setting "${name}"${didYouMean(name, Object.keys(lines))}`);
  }
  const { min, max, read, repeats } = lines[name];
  if (block || args.length < min || args.length > max) {
    throw new InvalidValue(`"${name}" takes ${min}${max > min ? " or more" : ""} value(s); is a ";" missing?`);
  }
  if (repeats) ((options[name] ??= []) as unknown[]).push(read(args, place));
  else if (name in options) throw new InvalidValue(`"${name}" is a duplicate; keep one of them`);
  else options[name] = read(args, place);
  return true;
}

/** Reads the block at `place`. Undefined if a line is at fault, which is then a problem of the load. */
export function readOptions<L extends Lines>(lines: L, place: Place): Options<L> | undefined {
  const options: Record<string, unknown> = {};
  const results = (place.directive.block ?? []).map((directive) =>
    place.load.attempt(directive, () => readLine(lines, options, { ...place, directive }))
  );
  return results.every(Boolean) ? options as Options<L> : undefined;
}

/** The first line of this name in the block, or else the block itself. */
export function lineOf({ directive }: Place, name: string): Directive {
  return directive.block?.find((line) => line.name === name) ?? directive;
}

/** A use of a policy, which may be declared further down. */
export interface Reference {
  name: string;
  place: Place;
}

export function readReference(name: string, place: Place): Reference | undefined {
  return name === "off" ? undefined : { name, place };
}

export class NamedPolicies<P> {
  /** Undefined for one that is at fault. */
  readonly #policies = new Map<string, P | undefined>();

  constructor(readonly declaringDirective: string) {}

  declare(name: string, read: () => P | undefined): void {
    if (name === "off" || this.#policies.has(name)) throw new InvalidValue(`the name "${name}" is taken; pick another`);
    // The name is known even if reading throws, so that its uses are not blamed as well.
    this.#policies.set(name, undefined).set(name, read());
  }

  /** Undefined only if the load has a problem. */
  find({ name, place: { load, directive } }: Reference): P | undefined {
    if (this.#policies.has(name)) return this.#policies.get(name);
    const mend = didYouMean(name, this.#policies.keys()) || `; declare it with "${this.declaringDirective}"`;
    load.complain(directive, `there is no policy "${name}"${mend}`);
  }
}
