import assert from "node:assert/strict";
import { parseNginx } from "../../runtime/config/nginx_parser.ts";
import { ConfigError } from "../../runtime/config/tree.ts";
import { duration, size } from "../../runtime/config/values.ts";
import { byteString, fc, forAll, madeOf } from "../support/property.ts";

const shapeOf = (directives) =>
  directives.map(({ name, args, block }) => ({ name, args: [...args], block: block && shapeOf(block) }));

Deno.test("any tree, written out with quotes and comments, is read back", async () => {
  const { tree } = fc.letrec((tie) => ({
    tree: fc.array(tie("directive"), { maxLength: 3 }),
    directive: fc.record({
      name: fc.stringMatching(/^[a-z_]{1,8}$/),
      args: fc.array(fc.oneof(byteString(10), madeOf(['"', "'", "\\", "n", ";", "{", "#", " "])), { maxLength: 3 }),
      block: fc.option(tie("tree"), { nil: undefined, maxDepth: 3 }),
    }),
  }));
  await forAll(
    tree,
    fc.constantFrom('"', "'"),
    fc.constantFrom(" ", "\n\t", ' # a "comment"; {\n'),
    (directives, quote, gap) => {
      const quoted = (arg) => quote + arg.replaceAll("\\", "\\\\").replaceAll(quote, `\\${quote}`) + quote;
      const write = (list) =>
        list.map(({ name, args, block }) => [name, ...args.map(quoted)].join(gap) + (block ? `{${write(block)}}` : ";"))
          .join(gap);
      assert.deepEqual(shapeOf(parseNginx(write(directives), "f")), shapeOf(directives));
    },
  );
});

Deno.test("any other text is parsed, or refused with one of its lines", async () => {
  await forAll(madeOf(["a", " ", "\n", ";", "{", "}", '"', "'", "\\", "#", "$", ")"], 20), (text) => {
    try {
      parseNginx(text, "f");
    } catch (error) {
      const line = Number(/^f:(\d+): /.exec(error.message)[1]);
      assert.ok(error instanceof ConfigError && line >= 1 && line <= text.split("\n").length);
    }
  });
});

Deno.test("words are split as nginx splits them", () => {
  const [{ args }] = parseNginx(String.raw`x a#b a"b a}b \.php$ $` + String.raw`{v}s "a\tb\\" a\ b ("q") "r");`, "f");
  assert.deepEqual(args, ["a#b", 'a"b', "a}b", "\\.php$", "${v}s", "a\tb\\", "a\\ b", '("q")', "r", ")"]);
});

Deno.test("sizes and times", () => {
  assert.deepEqual(["0", "8k", "1M", "2g"].map(size), [0, 8192, 1048576, 2147483648]);
  assert.deepEqual(["5", "5ms", "1h 30m", "1m5", "1M", "1y1w"].map(duration), [
    5000,
    5,
    5_400_000,
    65_000,
    2_592_000_000,
    32_140_800_000,
  ]);
  for (const bad of ["", "-1", "1.5m", "k", "1kb"]) assert.throws(() => size(bad), /expected a size/);
  for (const bad of ["", "1m1h", "1.5s", "s", "1x"]) assert.throws(() => duration(bad), /expected a time/);
});
