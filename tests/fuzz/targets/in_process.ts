/** What is asked of every parser: one result however the input is cut, linear work, and bounded memory. */
import assert from "node:assert/strict";
import { cut, cuts, fc } from "../../support/property.ts";
import { PARSERS } from "../parsers.ts";
import { REFUSED } from "../target.ts";
import { mutated, place } from "../text.ts";
import { growsTooFast, retainedBytes } from "../work.ts";

function resultOf(parser, pieces) {
  let output = "";
  const result = parser.read(pieces, (text) => output += text);
  return { result, output };
}

const mutations = (parser) => ({
  runs: 150,
  reaches: ["read"],
  input: fc.tuple(mutated(parser.grammar, parser.tokens), cuts),
  check([text, sizes]) {
    const whole = resultOf(parser, [text]);
    if (parser.isStreamed) {
      for (const each of [sizes, [1]]) assert.deepEqual(resultOf(parser, cut(text, each)), whole);
    }
    return whole.result === REFUSED ? REFUSED : "read";
  },
});

/** A text with a place where a token, or a stretch of the text, is repeated, and what then breaks the run. */
function pumped(name) {
  const { grammar, tokens } = PARSERS[name];
  const token = fc.noBias(fc.constantFrom(...tokens));
  return fc.tuple(
    grammar,
    place,
    fc.oneof(token, token, fc.integer({ min: 1, max: 12 })),
    fc.option(token, { freq: 2 }),
  )
    .map(([text, position, unit, stop]) => {
      const seams = Array.from(text.matchAll(/(?<![a-z])|(?![a-z])/gi), ({ index }) => index);
      const at = seams[position % seams.length];
      const repeated = typeof unit === "string" ? unit : text.slice(at, at + unit) || "a";
      return { name, before: text.slice(0, at), repeated, after: (stop ?? "") + text.slice(at) };
    });
}

const anyPumped = (names) => fc.noBias(fc.constantFrom(...names)).chain(pumped);

export const growth = {
  runs: 100,
  reaches: ["linear"],
  input: fc.tuple(anyPumped(Object.keys(PARSERS)), fc.constantFrom(Infinity, Infinity, 4)),
  check([{ name, before, repeated, after }, pieceSize]) {
    const parser = PARSERS[name];
    const taskOf = (size) => {
      const text = before + repeated.repeat(size / repeated.length) + after;
      const pieces = parser.isStreamed ? cut(text, [pieceSize]) : [text];
      return () => parser.read(pieces);
    };
    // The small size comes first, so that worse than quadratic work is a find and not a hang.
    for (const size of [1024, 32_768]) assert.ok(!growsTooFast(taskOf, size), `${name} is not linear at ${size} bytes`);
    return "linear";
  },
};

const ENDLESS_BYTES = 1024 * 1024;

const memory = {
  runs: 8,
  reaches: [],
  input: anyPumped(Object.keys(PARSERS).filter((name) => PARSERS[name].isStreamed)),
  check({ name, before, repeated }) {
    let ending = "stopped reading";
    // It is measured from within the input, while the parser is alive.
    function* endless() {
      yield before;
      let halfway;
      for (let sent = 0; sent < 2 * ENDLESS_BYTES; sent += 16_384) {
        if (sent === ENDLESS_BYTES) halfway = retainedBytes();
        yield repeated.repeat(16_384 / repeated.length);
      }
      const added = retainedBytes() - halfway;
      assert.ok(added < ENDLESS_BYTES / 2, `${name} kept ${added} bytes of a further ${ENDLESS_BYTES}`);
      ending = "flat";
    }
    PARSERS[name].read(endless());
    return ending;
  },
};

export const IN_PROCESS = {
  ...Object.fromEntries(Object.entries(PARSERS).map(([name, parser]) => [name, mutations(parser)])),
  growth,
  memory,
};
