import * as fc from "fast-check";

export { fc };

/** Seeded, so that a failure repeats. BEXT_TEST_SEED tries another seed. */
export const SEEDED = { seed: Number(Deno.env.get("BEXT_TEST_SEED") ?? 1), numRuns: 400 };

export function forAll(...generatorsAndCheck) {
  return fc.assert(fc.property(...generatorsAndCheck), SEEDED);
}

export const madeOf = (pieces, maxLength = 12) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: "max" }).map((all) => all.join(""));
export const byteString = (maxLength = 40) =>
  fc.uint8Array({ maxLength, size: "max" }).map((bytes) => String.fromCharCode(...bytes));
export const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

/** Splits a string or array into pieces of the given sizes, taken in turn. */
export function cut(whole, sizes) {
  const pieces = [];
  for (let at = 0; at < whole.length; at += pieces.at(-1).length) {
    pieces.push(whole.slice(at, at + sizes[pieces.length % sizes.length]));
  }
  return pieces;
}
