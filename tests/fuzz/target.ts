/** What the short run in CI and `deno task fuzz` share: a target, and one seeded round of it. */
import { fc } from "../support/property.ts";

/**
 * A target has:
 * - `input`, an arbitrary of plain data, and `runs`, the cases in one round;
 * - `check(input, context)`, which throws on a find, and otherwise names how the case ended;
 * - `reaches`, the endings that every round must meet, so that a generator gone stale fails;
 * - optionally `needs`, as for `test`, and `start(stack)`, which gives the context.
 */
export async function runRound(target, context, seed, { endings = {}, onCase } = {}) {
  let smallestFind;
  const property = fc.asyncProperty(target.input, async (input) => {
    onCase?.(input);
    try {
      for (const ending of [await target.check(input, context)].flat()) endings[ending] = (endings[ending] ?? 0) + 1;
    } catch (error) {
      throw smallestFind = new Error(`seed ${seed}, shrunk to ${show(input)}\n${error.stack}`);
    }
  });
  await fc.assert(property, { seed, numRuns: target.runs }).catch((error) => Promise.reject(smallestFind ?? error));
  return endings;
}

export function show(input) {
  const escape = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(input).replace(/[^ -~]/g, escape);
}

export const REFUSED = "refused";

/** Any error but the parser's own is a crash. */
export function orRefused(OwnError, parse) {
  try {
    return parse();
  } catch (error) {
    if (error instanceof OwnError) return REFUSED;
    throw error;
  }
}
