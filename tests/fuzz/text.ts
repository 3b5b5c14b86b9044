/** Building blocks for grammars, and the damage done to what they produce. Texts are byte strings. */
import { fc } from "../support/property.ts";

const arbitraryOf = (part) => typeof part === "string" ? fc.constant(part) : part;

export const words = (text) => fc.constantFrom(...text.trim().split(/\s+/));
export const any = (...choices) => fc.oneof(...choices.map(arbitraryOf));
export const seq = (...parts) => fc.tuple(...parts.map(arbitraryOf)).map((all) => all.join(""));
export const some = (part, maxLength, minLength = 0, separator = "") =>
  fc.array(arbitraryOf(part), { minLength, maxLength, size: "max" }).map((all) => all.join(separator));

/** One of `odd` once in `ratio` times. A case with many oddities is refused at the first, and shows nothing. */
export const mostly = (usual, odd, ratio = 8) =>
  fc.noBias(fc.oneof({ withCrossShrink: true }, { weight: ratio - 1, arbitrary: arbitraryOf(usual) }, any(...odd)));

export const anyByte = fc.noBias(fc.nat(255)).map((code) => String.fromCharCode(code));
export const place = fc.noBias(fc.nat(9999));

const EDITS = {
  insert: (text, at, token) => text.slice(0, at) + token + text.slice(at),
  replace: (text, at, token) => text.slice(0, at) + token + text.slice(at + 1),
  remove: (text, at, _, size) => text.slice(0, at) + text.slice(at + size),
  repeat: (text, at, _, size) => text.slice(0, at + size) + text.slice(at),
  truncate: (text, at) => text.slice(0, at),
};

/** The grammar's texts, half of them with up to three edits. `tokens` are the bytes that mean something in it. */
export function mutated(grammar, tokens) {
  const token = mostly(fc.constantFrom(...tokens), [anyByte], 4);
  const edit = fc.tuple(fc.constantFrom(...Object.values(EDITS)), place, token, fc.integer({ min: 1, max: 8 }));
  return fc.tuple(grammar, fc.oneof(fc.constant([]), fc.array(edit, { maxLength: 3 }))).map(([whole, edits]) =>
    edits.reduce((text, [apply, at, ...rest]) => apply(text, at % (text.length + 1), ...rest), whole)
  );
}
