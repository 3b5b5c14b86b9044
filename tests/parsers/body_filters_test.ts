import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { brotliDecompressSync, constants, gunzipSync, gzipSync } from "node:zlib";
import { fromSingleBytes, fromUtf8, recode } from "../../runtime/modules/charset/recoding.ts";
import { brotliEncoder } from "../../runtime/modules/compression/brotli.ts";
import { gunzippedBody } from "../../runtime/modules/compression/gunzip.ts";
import { gzipEncoder } from "../../runtime/modules/compression/gzip.ts";
import { ZlibBody } from "../../runtime/modules/compression/zlib_body.ts";
import { editedBody } from "../../runtime/modules/filtering/script.ts";
import { Source } from "../../runtime/modules/filtering/source.ts";
import { sourceOf } from "../../runtime/modules/ssi/commands.ts";
import { SsiParser } from "../../runtime/modules/ssi/parser.ts";
import { strftime } from "../../runtime/modules/ssi/strftime.ts";
import { substitute } from "../../runtime/modules/sub_filter.ts";
import { test } from "../support/packages.ts";
import { byteString, cut, cuts, fc, forAll, madeOf, SEEDED } from "../support/property.ts";

const bytesOf = (text) => Buffer.from(text, "latin1");
const eventually = (runs, ...rest) => fc.assert(fc.asyncProperty(...rest), { ...SEEDED, numRuns: runs });
const smallCuts = fc.array(fc.integer({ min: 1, max: 6 }), { minLength: 1 });

/** Like a socket, it reuses one buffer, and every other piece has to be waited for. */
function streamOf(text, sizes) {
  const pieces = cut(text, sizes);
  const buffer = Buffer.alloc(Math.max(...sizes));
  const next = () => pieces.length > 0 ? buffer.subarray(0, buffer.fill(0).write(pieces.shift(), "latin1")) : null;
  return {
    reads: 0,
    isClosed: false,
    read() {
      return this.reads++ % 2 ? Promise.resolve().then(next) : next();
    },
    close() {
      this.isClosed = true;
    },
  };
}

async function textOf(body) {
  let text = "";
  try {
    for (let piece; (piece = await body.read());) text += Buffer.from(piece).toString("latin1");
  } finally {
    body.close();
  }
  return text;
}

const edited = (text, sizes, edit) => textOf(editedBody({ body: streamOf(text, sizes), length: text.length }, edit));
const encoded = (encoder) => (reply) =>
  new ZlibBody(new Source(reply), () => encoder.createEngine(reply.length), encoder.flushKind);
const CODINGS = [
  [encoded(gzipEncoder(1, 15, 16)), gunzipSync, constants.Z_SYNC_FLUSH],
  [encoded(brotliEncoder(4, 19)), brotliDecompressSync, constants.BROTLI_OPERATION_FLUSH],
];

test("sub_filter replaces what a plain scan would, however its input is cut", () => {
  const rule = fc.record({ search: madeOf(["a", "b", "\xe0"], 4).filter(Boolean), replacement: madeOf(["a", "X"], 2) });
  const text = madeOf(["a", "A", "b", "\xe0", "\xc0", "c"], 30);
  return eventually(
    600,
    text,
    fc.array(rule, { maxLength: 3 }),
    fc.boolean(),
    smallCuts,
    async (text, rules, once, sizes) => {
      let expected = "";
      for (let at = 0, left = rules; at < text.length;) {
        const found = left.find(({ search }) => text.replaceAll("A", "a").startsWith(search, at));
        expected += found?.replacement ?? text[at];
        at += found?.search.length ?? 1;
        if (once) left = left.filter((other) => other !== found);
      }
      assert.equal(await edited(text, sizes, (source) => substitute(source, rules, once)), expected);
    },
  );
});

test("recoding does not depend on cuts, and comes back to where it began", () => {
  const pairs = [["\xc1", "\xd0\xb0"], ["\x88", "\xe2\x82\xac"]];
  const [up, down] = [fromSingleBytes(new Map(pairs), false), fromUtf8(new Map(pairs.map(([a, b]) => [b, a])))];
  const rubbish = madeOf(["a", "\xd0", "\xb0", "\xe2\x82", "\xac", "\xf0\x9f\x98", "\x80", "\xff"]);
  return eventually(300, madeOf(["a", "\xc1", "\x88"]), rubbish, smallCuts, async (text, rubbish, sizes) => {
    const utf8 = await edited(text, sizes, (source) => recode(source, up));
    assert.equal(await edited(utf8, sizes, (source) => recode(source, down)), text);
    assert.equal(await edited(rubbish, sizes, (source) => recode(source, down)), down.convert(rubbish));
  });
});

function tokensOf(pieces) {
  const parser = new SsiParser(20);
  const tokens = [...pieces.flatMap((piece) => [...parser.push(piece)]), parser.end()];
  return tokens.map((token) => typeof token === "string" ? token : JSON.stringify([token.message ?? token])).join("");
}

test("the SSI parser finds the same commands however a page is cut", () => {
  const page = madeOf(["<!--#", "<!--#echo ", "<", "!", "-", "-->", " ", 'a="b" ', "a", "=", '"', "'", "\\", "\n"], 25);
  forAll(page, smallCuts, (page, sizes) => assert.equal(tokensOf(cut(page, sizes)), tokensOf([page])));
  forAll(madeOf(["<", "<!", "<!--", "-", " #", "a"]), smallCuts, (text, sizes) => tokensOf(cut(text, sizes)) === text);
  forAll(madeOf(["a", "-->", "'", '\\"', "\\\\", " "], 6), (value) => {
    const command = { name: "set", parameters: [["value", value]] };
    assert.equal(tokensOf([sourceOf(command)]), JSON.stringify([command]));
  });
});

test("time formats are those of C", ["coreutils"], () => {
  const format = [..."aAbBcCdDeFgGhHIjklmMpPrRsStTuUVwWxXyYzZ%", "-d", "_m", "^a", "0e"].map((f) => `%${f}`).join("|");
  const seconds = Array.from({ length: 3000 }, (_, step) => 1_500_000_000 + step * 90_061);
  const file = Deno.makeTempFileSync();
  Deno.writeTextFileSync(file, seconds.map((second) => `@${second}\n`).join(""));
  const date = new Deno.Command("date", { args: ["-f", file, `+${format}`], env: { TZ: "GMT", LC_ALL: "C" } });
  const lines = new TextDecoder().decode(date.outputSync().stdout).split("\n");
  Deno.removeSync(file);
  seconds.forEach((second, i) => assert.equal(strftime(format, second * 1000, false), lines[i]));
});

test("compressing and unpacking work on any cuts, and no shortened input passes", () =>
  eventually(40, byteString(200), cuts, fc.nat(), async (text, sizes, random) => {
    for (const [encode, decode] of CODINGS) {
      const packed = await textOf(encode({ body: streamOf(text, sizes), length: text.length }));
      assert.equal(decode(bytesOf(packed)).toString("latin1"), text);
    }
    const packed = gzipSync(bytesOf(text)).toString("latin1");
    assert.equal(await textOf(gunzippedBody({ body: streamOf(packed + packed, sizes), length: -1 })), text + text);
    const shortened = packed.slice(0, 1 + random % (packed.length - 1));
    await assert.rejects(textOf(gunzippedBody({ body: streamOf(shortened, sizes), length: -1 })));
  }));

test("gunzip fails on rubbish after the data, wherever the cuts fall", async () => {
  const packed = gzipSync("text").toString("latin1");
  for (const rubbish of ["x", "\0\0\0", "rubbish".repeat(20), "\x1f"]) {
    for (const sizes of [[1], [packed.length], [1000]]) {
      await assert.rejects(textOf(gunzippedBody({ body: streamOf(packed + rubbish, sizes), length: -1 })));
    }
  }
});

const substituted = (reply) =>
  editedBody(reply, (body) => substitute(body, [{ search: "a", replacement: "b" }], false));

test("a source that ends early fails every filter, and is closed", async () => {
  for (const filter of [substituted, ...CODINGS.map(([encode]) => encode)]) {
    const body = streamOf("some text", [4]);
    await assert.rejects(textOf(filter({ body, length: 10 })), /1 bytes short/);
    assert.ok(body.isClosed);
    await assert.rejects(textOf(filter({ body: bytesOf("some text"), length: 10 })), /1 bytes short/);
  }
});

test("filters read no further than their client does", async () => {
  const bomb = gzipSync(Buffer.alloc(64 * 1024 * 1024)).toString("latin1");
  for (const [filter, text] of [[gunzippedBody, bomb], [substituted, "a".repeat(60_000)]]) {
    const body = streamOf(text, [4096]);
    const filtered = filter({ body, length: -1 });
    assert.ok((await filtered.read()).length > 0);
    assert.ok(body.reads <= 2, `${body.reads} reads`);
    filtered.close();
  }
});

test("what has been compressed is sent while the source waits", async () => {
  for (const [encode, decode, finishFlush] of CODINGS) {
    const pieces = [bytesOf("first event")];
    const body = encode({ body: { read: () => pieces.pop() ?? new Promise(() => {}), close() {} }, length: -1 });
    for (let sent = Buffer.alloc(0); sent.length < 11 || decode(sent, { finishFlush }).toString() !== "first event";) {
      sent = Buffer.concat([sent, await body.read()]);
    }
    body.close();
  }
});
