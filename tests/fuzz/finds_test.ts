/** The smallest case of each fault that fuzzing has found. */
import assert from "node:assert/strict";
import { compilePcre } from "../../runtime/config/pcre.ts";
import { test } from "../support/packages.ts";
import { growth } from "./targets/in_process.ts";
import { regex } from "./targets/regex.ts";

const ONCE_QUADRATIC = [
  ["request", "GET /", "a", "", 4],
  ["request", "", "A", "", 1],
  ["answer", "HTTP/1.1 200 OK\r\nA: ", "a", "", 4],
  ["cgi", "", "A: b\n", "", 4],
  ["cgi", "A:", " ", "\0\n\n"],
  ["range", "bytes=9-", " ", "x"],
  ["nginx.conf", "a;\n", "\r", "b;"],
  ["dump", "# configuration file ", "/a", ":\n"],
  ["dump", "# configuration file /a:\n", "\r", ""],
];

test("long runs and small pieces take linear work", () => {
  for (const [name, before, repeated, after, pieceSize = Infinity] of ONCE_QUADRATIC) {
    growth.check([{ name, before, repeated, after }, pieceSize]);
  }
});

const ONCE_UNLIKE_PCRE = [
  ["(?:(a)|b)+", "ab"],
  ["^(?:/(en)|/(\\d+))*$", "/en/12"],
  ["(?:|(a))?", "a"],
  ["(a*)+", "a"],
  ["^(a*?)?", "a"],
  ["(|a)*b", "aab"],
  ["(a?){1,2}", "a"],
  ["(?i)(\xe9)\\1", "\xe9\xc9"],
  ["(?i)[[:^lower:]]", "a"],
  ["(?i)\\p{Ll}", "B"],
  ["(?i)[^\\p{Lu}]", "a"],
  ["[[:<:]]a[[:>:]]", "ba a"],
  ["a\\Q\\E+", "aa"],
  ["a+\\E?", "aa"],
  ["(?x)a+ ?", "aa"],
  ["(?x)a\x85b", "ab"],
];

test("repeats, classes and ignored text follow PCRE's rules, not V8's", regex.needs, async () => {
  await using stack = new AsyncDisposableStack();
  const pcre = regex.start(stack);
  for (const [source, subject] of ONCE_UNLIKE_PCRE) {
    assert.match(await regex.check([source, [subject]], pcre), /matched$/, source);
  }
});

test("what was once read as something else is refused", () => {
  for (const source of ["a{2}{2}", "{2}", "(?xx)[a b]", "(?<=(a|b){2})c"]) {
    assert.throws(() => compilePcre(source), /cannot use the regular expression/, source);
  }
});
