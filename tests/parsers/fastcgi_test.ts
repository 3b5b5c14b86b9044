import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { fromByteString, toByteString } from "../../runtime/common/bytes.ts";
import { HeadReader } from "../../runtime/upstream/answer_head.ts";
import { UpstreamFailure } from "../../runtime/upstream/failure.ts";
import { Params, RecordReader, writeOpening } from "../../runtime/upstream/fastcgi/records.ts";
import { byteString, cut, cuts, fc, forAll, madeOf } from "../support/property.ts";

function record(type, id, content, padding) {
  return String.fromCharCode(1, type, id >> 8, id & 255, content.length >> 8, content.length & 255, padding, 0) +
    content + "\0".repeat(padding);
}

function readRecords(pieces) {
  const got = { out: "", err: "" };
  const reader = new RecordReader(300, {
    onStdout: (b) => got.out += toByteString(b),
    onStderr: (b) => got.err += toByteString(b),
  });
  for (const piece of pieces) reader.feed(fromByteString(piece));
  return { ...got, isEnded: reader.isEnded, sawStrayBytes: reader.sawStrayBytes };
}

function readHead(pieces) {
  const reader = new HeadReader("cgi", 1000);
  const body = pieces.map((piece) =>
    reader.head ? piece : toByteString(reader.feed(fromByteString(piece)) ?? new Uint8Array())
  );
  return { ...reader.head, body: body.join("") };
}

function verdictOf(read, pieces) {
  try {
    return read(pieces);
  } catch (error) {
    assert.ok(error instanceof UpstreamFailure);
    return "refused";
  }
}

Deno.test("records are read back however they are cut, without an earlier request's", async () => {
  const one = (id) => fc.tuple(fc.constantFrom(6, 7), fc.constant(id), byteString(600), fc.nat(9));
  await forAll(
    fc.array(one(299), { maxLength: 2 }),
    fc.array(one(300)),
    fc.nat(9),
    cuts,
    (earlier, ours, padding, sizes) => {
      const records = [...earlier, ...ours];
      const text = records.map((parts) => record(...parts)).join("") + record(3, 300, "\0".repeat(8), padding);
      const own = (type) =>
        records.filter((parts) => parts[0] === type && parts[1] === 300).map((parts) => parts[2]).join("");
      const sawStrayBytes = records.some(([, id]) => id !== 300);
      assert.deepEqual(readRecords(cut(text, sizes)), { out: own(6), err: own(7), isEnded: true, sawStrayBytes });
      assert.equal(readRecords(cut(text.slice(0, -1), sizes)).isEnded, false);
    },
  );
});

Deno.test("another request's record within an answer fails it, and leaves no hole", () => {
  for (const type of [3, 6, 7]) {
    const records = [record(6, 300, "a", 0), record(type, 301, "b", 0), record(6, 300, "c", 0), record(3, 300, "", 0)];
    assert.equal(verdictOf(readRecords, records), "refused");
  }
});

Deno.test("a damaged header is refused though the stream ends within it", () => {
  const verdictOn = (last) => verdictOf(readRecords, [record(6, 300, "a", 0), record(6, 300, "", 0), last]);
  for (const last of ["\0", "\x01\x0b", "\x01\x03\0", "\x01\x03\x01\0"]) assert.equal(verdictOn(last), "refused");
  for (const last of ["\x01", "\x01\x03", "\x01\x03\x01", "\x01\x03\x01\x2c"]) assert.equal(verdictOn(last).out, "a");
});

Deno.test("jumbled records and headers get one verdict however they are cut", async () => {
  await forAll(
    madeOf(["\x01\x06\x01\x2c\0", "\x01\x03\x01\x2c\0", "\0\0\0", "\x02\x01\0", "a", "\xff"]),
    cuts,
    (text, sizes) => {
      assert.deepEqual(verdictOf(readRecords, cut(text, sizes)), verdictOf(readRecords, [text]));
    },
  );
  await forAll(
    madeOf(["A: b\r\n", "Status: 404 No\n", "Status: x\n", "Content-Length: 1\r\n", "\r\n", "\n", "\r", " ", "a"]),
    cuts,
    (text, sizes) => {
      assert.deepEqual(verdictOf(readHead, cut(text, sizes)), verdictOf(readHead, [text]));
    },
  );
});

Deno.test("a CGI head gives the status, and bad ones are refused", () => {
  assert.deepEqual(readHead(["Location: /a  \n\nbody"]), {
    status: 302,
    reason: "",
    contentLength: -1,
    isChunked: false,
    keepsAlive: false,
    headers: [["Location", "/a"]],
    body: "body",
  });
  for (
    const head of [
      "Status: 99",
      "Content-Length: 1\nContent-Length: 2",
      "Bad Name: a",
      "A: b\rc",
      `A: ${"b".repeat(1000)}`,
    ]
  ) {
    assert.equal(verdictOf(readHead, [`${head}\n\n`]), "refused");
  }
});

Deno.test("parameters are written in records that never split one", async () => {
  const text = fc.oneof(byteString(200), fc.nat(30_000).map((size) => "x".repeat(size)));
  await forAll(fc.array(fc.tuple(text, text), { maxLength: 6 }), (pairs) => {
    const params = new Params(pairs);
    const bytes = Buffer.alloc(params.openingSize);
    const end = writeOpening(bytes, 1, true, params);
    const read = [];
    let at = 16;
    const length = () => bytes[at] < 128 ? bytes[at++] : bytes.readUInt32BE((at += 4) - 4) & 0x7fffffff;
    for (let size; (size = bytes.readUInt16BE((at += 8) - 4)) > 0;) {
      const recordEnd = at + size;
      while (at < recordEnd) read.push([length(), length()].map((count) => bytes.toString("latin1", at, at += count)));
      assert.equal(at, recordEnd);
    }
    assert.deepEqual([read, at], [pairs.map((pair) => [...pair]), end]);
  });
});
