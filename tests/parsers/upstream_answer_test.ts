import assert from "node:assert/strict";
import { fromByteString, toByteString } from "../../runtime/common/bytes.ts";
import { TimedSocket } from "../../runtime/common/socket.ts";
import { Connection } from "../../runtime/upstream/connection.ts";
import { UpstreamFailure } from "../../runtime/upstream/failure.ts";
import { callPlain, PlainRequest } from "../../runtime/upstream/plain_client.ts";
import { test } from "../support/packages.ts";
import { byteString, cut, cuts, fc, madeOf, SEEDED } from "../support/property.ts";

const forAll = (...generatorsAndCheck) => fc.assert(fc.asyncProperty(...generatorsAndCheck), SEEDED);
const OPTIONS = { sendTimeout: 60_000, readTimeout: 60_000, maxHeadSize: 1000 };

/** What a call makes of a server that sends these pieces and then closes. */
async function receive(pieces, { method = "GET", dialect = "http", resets = false } = {}) {
  const unread = pieces.map(fromByteString);
  const stream = {
    async read(buffer) {
      await new Promise((resolve) => setImmediate(resolve));
      if (unread.length === 0 && resets) throw new Deno.errors.ConnectionReset();
      if (unread.length === 0) return null;
      buffer.set(unread[0]);
      return unread.shift().length;
    },
    write: (bytes) => Promise.resolve(bytes.length),
    close() {},
  };
  const result = { text: "", isWhole: true, isKept: false };
  const pool = {
    take: () => new Connection(new TimedSocket(stream), "server"),
    keep: (_, connection) => (result.isKept = true, connection.close()),
  };
  const limits = { memoryBytes: Infinity, maxBytes: Infinity, rate: 0 };
  const request = { method, bufferLimits: () => limits, onStart() {}, onEnd() {}, onWarning() {} };
  try {
    const { head, body } = await callPlain({}, new PlainRequest(dialect, "request"), request, OPTIONS, pool);
    Object.assign(result, { status: head.status, headers: head.headers });
    if (body instanceof Uint8Array) result.text = toByteString(body);
    else for (let piece; (piece = await body.read());) result.text += toByteString(piece);
  } catch (error) {
    assert.ok(error instanceof UpstreamFailure, error);
    result.isWhole = false;
  }
  return result;
}

const headers = fc.array(
  fc.tuple(madeOf(["X", "a", "-", "_"], 5).map((name) => `X${name}`), madeOf(["a", "\xe9", ":", "a b", "\xff"], 5)),
  { maxLength: 4 },
);
const chunks = fc.array(byteString(30).filter(Boolean), { maxLength: 4 });
const interim = madeOf(["HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"], 2);

const FRAMINGS = {
  sized: (parts) => [["Content-Length", String(parts.join("").length)], parts.join("")],
  chunked: (parts) => [
    ["Transfer-Encoding", "chunked"],
    [...parts, ""].map((part) => `${part.length.toString(16)}\r\n${part}\r\n`).join(""),
  ],
};

const framed = fc.tuple(
  interim,
  headers,
  chunks,
  fc.constantFrom(...Object.values(FRAMINGS)),
  fc.constantFrom("\r\n", "\n"),
)
  .map(([before, own, parts, frame, eol]) => {
    const [framing, body] = frame(parts);
    const headers = [...own, framing];
    const head = before + ["HTTP/1.1 200 OK", ...headers.map((header) => header.join(": ")), "", ""].join(eol);
    return { head, wire: head + body, headers, text: parts.join("") };
  });

test("an answer is read back however it is cut, and its connection kept", () =>
  forAll(framed, cuts, async ({ head, wire, headers, text }, sizes) => {
    const whole = { status: 200, headers, isWhole: true, isKept: true };
    assert.deepEqual(await receive(cut(wire, sizes)), { ...whole, text });
    assert.deepEqual(await receive(cut(head, sizes), { method: "HEAD" }), { ...whole, text: "" });
  }));

test("no part of an answer passes as whole", () =>
  forAll(framed, fc.nat(), cuts, async ({ wire, text }, seed, sizes) => {
    const got = await receive(cut(wire.slice(0, seed % wire.length), sizes));
    assert.ok(!got.isWhole && !got.isKept && text.startsWith(got.text));
  }));

test("what follows an answer is left out, and the connection is not kept", () =>
  forAll(framed, byteString().filter(Boolean), async ({ wire, text }, extra) => {
    const got = await receive([wire + extra]);
    assert.deepEqual([got.text, got.isWhole, got.isKept], [text, true, false]);
  }));

test("jumbled answers get one verdict however they are cut", () => {
  const pieces = [
    ...["HTTP/1.1 200 OK\r\n", "HTTP/1.0 204\n", "HTTP/1.1 100 \r\n\r\n", "HTTP/2 200\r\n", "Status: 404 No\r\n"],
    ...["Content-Length: 2\r\n", "Transfer-Encoding: chunked\r\n", "A: b\r\n", "\r\n", "\r\n", "\n", "\r", " ", "\0"],
    ...["2\r\nab\r\n", "0\r\n\r\n"],
  ];
  const text = fc.tuple(fc.constantFrom("", pieces[0], pieces[0] + pieces[6]), madeOf(pieces, 8));
  return forAll(text, fc.constantFrom("http", "either"), cuts, async (parts, dialect, sizes) => {
    const [first, second] = [[parts.join("")].filter(Boolean), cut(parts.join(""), sizes)];
    const verdict = async (input) => ({ ...await receive(input, { dialect }), isKept: undefined });
    assert.deepEqual(await verdict(second), await verdict(first));
  });
});

test("an answer without a length ends with a close, but not with a reset", async () => {
  const answer = ["HTTP/1.1 200 OK\r\n\r\nall"];
  assert.deepEqual(await receive(answer), { status: 200, headers: [], text: "all", isWhole: true, isKept: false });
  assert.equal((await receive(answer, { resets: true })).isWhole, false);
});

test("ambiguous and oversized heads are refused", async () => {
  const heads = [
    "Content-Length: 1\r\nContent-Length: 1",
    "Content-Length: -1",
    "Content-Length: 1\r\nTransfer-Encoding: chunked",
    "Transfer-Encoding: gzip, chunked",
    "A: folded\r\n onto two lines",
    "A: b\rSet-Cookie: c",
    `A: ${"b".repeat(1000)}`,
  ].map((lines) => `HTTP/1.1 200 OK\r\n${lines}\r\n\r\n`);
  const endlessInterim = "HTTP/1.1 100 Continue\r\n\r\n".repeat(50) + "HTTP/1.1 204 No Content\r\n\r\n";
  for (const head of [...heads, "<html>\n\n", "HTTP/1.1 99 Low\r\n\r\n", endlessInterim]) {
    assert.equal((await receive([head])).status, undefined, head);
  }
  assert.equal((await receive(["Status: 101\r\n\r\n"], { dialect: "cgi" })).status, undefined);
});
