/** A pattern that bext accepts captures what PCRE captures. PHP lends its PCRE. */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { compilePcre } from "../../../runtime/config/pcre.ts";
import { InvalidValue } from "../../../runtime/config/tree.ts";
import { PHP } from "../../support/packages.ts";
import { fc, madeOf } from "../../support/property.ts";
import { orRefused, REFUSED } from "../target.ts";
import { any, mostly, mutated, seq, some, words } from "../text.ts";

/** PCRE's optimisers have faults of their own, so they are off. */
const ORACLE = `
  while ($line = fgets(STDIN)) {
    $subjects = array_map('base64_decode', json_decode($line));
    $pattern = "\\x01(*NO_AUTO_POSSESS)(*NO_START_OPT)(*NO_DOTSTAR_ANCHOR)" . array_shift($subjects) . "\\x01";
    echo json_encode(array_map(function (string $subject) use ($pattern): array|false|null {
      $found = @preg_match($pattern, $subject, $groups, PREG_UNMATCHED_AS_NULL);
      $numbered = array_values(array_filter($groups ?? [], 'is_int', ARRAY_FILTER_USE_KEY));
      return $found ? array_map(fn (?string $group): string => base64_encode($group ?? ''), $numbered) : ($found === 0 ? null : false);
    }, $subjects)), "\\n";
  }`;

function startPcre(stack) {
  const php = spawn(PHP, ["-n", "-d", "pcre.jit=0", "-r", ORACLE], { stdio: ["pipe", "pipe", "inherit"] });
  stack.defer(() => new Promise((resolve) => php.on("close", resolve).stdin.end()));
  const lines = createInterface({ input: php.stdout })[Symbol.asyncIterator]();
  /** For each subject: the groups, null for no match, or false for an error. */
  return async (source, subjects) => {
    php.stdin.write(`${JSON.stringify([source, ...subjects].map(btoa))}\n`);
    return JSON.parse((await lines.next()).value).map((groups) => groups && groups.map(atob));
  };
}

const member = words(
  String
    .raw`a b A a-c - ] ^ \d \W \s \b \n \1 \8 \xe9 \Qa-]\E \E [ [:upper:] [:^lower:] [:alpha:] [:<:] [.a.] \p{Lu} \PL`,
);
const rareAtom = any(
  words(
    String.raw`A \w \W \d \s \S \h \v \N \R \n \x41 \x{e9} \xc9 \0 \101 \o{101} \cA \e \pL \p{Ll} \P{Lu} \p{Latin}`,
  ),
  words(
    String.raw`\1 \1 \2 \g1 \g{1} \g{-1} \k<n> (?P=n) \11 \Qa.\E \Q\E \E { } ] {1 {,2} - # \# (?#c) [[:<:]] [[:>:]]`,
  ),
  words(String.raw`^ $ \A \z \Z \b \B (?i) (?i) (?-i) (?s) (?m) (?x) (?xx) (?U) (?^) (?n) (?<=a) (?<!b) (?<=a|bb)`),
  seq(any("[", "[^"), some(member, 3, 1), "]"),
  any(" ", "\n", "\xe9", "\x85"),
);
const repeat = mostly(
  seq(any("", "", words("? * + {2} {0} {1,2} {0,2} {2,}")), mostly("", ["?", "+"], 4)).filter((text) => text !== "+"),
  ["{2}{2}", "+{2}", "+ ?", "+\\E?", "+(?#c)+", " +"],
  30,
);
const opening = mostly(any("(", "(", "(?:"), [words("(?i: (?> (?= (?! (?<= (?<! (?<n> (?x: (?-i:")], 3);

const { pattern } = fc.letrec((tie) => ({
  pattern: some(some(tie("term"), 3), 2, 1, "|"),
  term: fc.oneof(
    { maxDepth: 2, withCrossShrink: true },
    { weight: 2, arbitrary: seq(mostly(words("a a b . [ab]"), [rareAtom], 2), repeat) },
    seq(opening, tie("pattern"), ")", repeat),
  ),
}));

const subject = any(madeOf(["a", "b"], 5), madeOf([..."aabAB1 -]{2}\n\x85\xe9\xc9"], 5));

export const regex = {
  needs: ["php-cli"],
  runs: 600,
  reaches: ["matched", "not matched", REFUSED],
  input: fc.tuple(
    seq(mostly("", ["(?i)", "(?x)", "^"], 3), mostly(pattern, [mutated(pattern, [..."()[]{}?*+|\\^$-"])], 3)),
    fc.array(subject, { minLength: 1, maxLength: 8, size: "max" }),
  ),
  start: startPcre,
  async check([source, subjects], pcre) {
    const compiled = orRefused(InvalidValue, () => compilePcre(source));
    if (compiled === REFUSED) return REFUSED;
    const expected = await pcre(source, subjects);
    if (expected.includes(false)) return "refused by PCRE alone";
    subjects.forEach((text, index) => {
      for (const matcher of ["exec", "execWithLimit"]) {
        const groups = compiled[matcher](text);
        const ours = groups && Array.from(groups, (group) => group ?? "");
        assert.deepEqual({ text, matcher, groups: ours }, { text, matcher, groups: expected[index] });
      }
    });
    return expected.some(Boolean) ? "matched" : "not matched";
  },
};
