import assert from "node:assert/strict";
import { compilePcre } from "../../runtime/config/pcre.ts";
import { InvalidValue } from "../../runtime/config/tree.ts";
import { PHP, test } from "../support/packages.ts";
import { fc, forAll, madeOf, SEEDED } from "../support/property.ts";
import { Sandbox } from "../support/sandbox.ts";

const ATOMS = String
  .raw`a b A . \. \d \w \W \s \S \h \n \x41 \xe9 [ab] [^a] [a-c] []a] [[:upper:]] [^[:alpha:]\d] [\w-] \Qa.\E }`.split(
    " ",
  );
const ASSERTIONS = String.raw`^ $ \A \z \Z \b (?i) (?-i) (?s) (?m) (?#c) (?<=a) (?<!b)`.split(" ");
const REPEATS = ["", "", "", "?", "*", "+", "{2}", "{1,2}", "*?", "+?", "*+", "++", "?+"];

const { pattern } = fc.letrec((tie) => ({
  pattern: fc.array(fc.array(tie("term"), { minLength: 1, maxLength: 3 }).map((terms) => terms.join("")), {
    minLength: 1,
    maxLength: 2,
  })
    .map((branches) => branches.join("|")),
  term: fc.oneof(
    { maxDepth: 2 },
    {
      weight: 4,
      arbitrary: fc.tuple(fc.constantFrom(...ATOMS), fc.constantFrom(...REPEATS)).map((parts) => parts.join("")),
    },
    fc.constantFrom(...ASSERTIONS),
    fc.tuple(fc.constantFrom("(", "(", "(?:", "(?i:", "(?>", "(?=", "(?!"), tie("pattern")).map(([open, inner]) =>
      `${open}${inner})`
    ),
  ),
}));

const BY_HAND = [
  [String.raw`^/(?P<y>\d{4})/(?<m>\d+)(?'d'/\d+)?$`, "/2020/12"],
  [String.raw`^(\w+)-\1$`, "ab-ab"],
  [String.raw`(?i)^(?<w>\w+)-(?P=w)$`, "ab-AB"],
  ["(?x) a \\  b # comment", "a b"],
  ["(?U)(a+)", "aaa"],
  ["a{,2}", "a{,2}"],
  [String.raw`\.php$`, "/a.php\n"],
  [String.raw`^/([_0-9a-zA-Z-]+/)?(wp-(content|admin).*)`, "/wp-admin/a"],
];

test("translated patterns capture what PCRE captures", ["php-cli"], async () => {
  const subject = madeOf(["a", "a", "b", "A", "B", ".", "1", " ", "\n", "\r", "\xa0", "\xe9", "\xc9"], 6);
  const cases = [...BY_HAND, ...await fc.sample(fc.tuple(pattern, subject), { ...SEEDED, numRuns: 5000 })];
  await using sandbox = new Sandbox({
    "cases.json": JSON.stringify(cases.map((pair) => pair.map(btoa))),
    // PCRE's optimiser wrongly takes \S and \h to have no byte in common, so it is off.
    "match.php": `<?php declare(strict_types=1);
      echo json_encode(array_map(function (array $case): ?array {
        $found = preg_match('~(*NO_AUTO_POSSESS)' . base64_decode($case[0]) . '~', base64_decode($case[1]), $groups, PREG_UNMATCHED_AS_NULL);
        $numbered = array_values(array_filter($groups, 'is_int', ARRAY_FILTER_USE_KEY));
        return $found ? array_map(fn (?string $group): string => base64_encode($group ?? ''), $numbered) : null;
      }, json_decode(file_get_contents('cases.json'))));`,
  });
  const expected = JSON.parse((await sandbox.run(PHP, ["-d", "pcre.jit=0", "match.php"])).output);
  assert.ok(expected.filter(Boolean).length > 1000 && expected.filter((groups) => !groups).length > 1000);
  cases.forEach(([source, text], index) => {
    const groups = compilePcre(source).exec(text);
    const ours = groups && Array.from(groups, (group) => group ?? "");
    assert.deepEqual({ source, text, groups: ours }, { source, text, groups: expected[index]?.map(atob) ?? null });
  });
});

Deno.test("what cannot be translated faithfully is refused", () => {
  for (
    const source of String
      .raw`(?R) (?1) (?|a) (?(1)a) (*ANY) a\K \p{Xyz} \X \G (a)?\1 (a)|\1 \1(a) \x{100} [z-a] ( ) [a * a** (?<n>)(?<n>) (?J)`
      .split(" ")
  ) {
    assert.throws(() => compilePcre(source), /cannot use the regular expression/, source);
  }
});

Deno.test("any text compiles or is refused in words", async () => {
  await forAll(madeOf([..."()[]{}?*+|\\^$-<>=!:'#,1aPQEkgx"], 10), (source) => {
    try {
      assert.equal(compilePcre(source).source, source);
    } catch (error) {
      assert.ok(error instanceof InvalidValue, error);
    }
  });
});
