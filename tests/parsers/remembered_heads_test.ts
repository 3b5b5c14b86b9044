import assert from "node:assert/strict";
import { fromByteString, toByteString } from "../../runtime/common/bytes.ts";
import { encodeOnSlab, joinOnSlab } from "../../runtime/common/slab.ts";
import { Reply } from "../../runtime/http/reply.ts";
import { headOf } from "../../runtime/http/reply_head.ts";
import { HeadReader } from "../../runtime/upstream/answer_head.ts";
import { UpstreamFailure } from "../../runtime/upstream/failure.ts";
import { test } from "../support/packages.ts";
import { cut, cuts, fc, forAll, madeOf } from "../support/property.ts";

const firstLine = fc.constantFrom("HTTP/1.1 200 OK\r\n", "HTTP/1.0 200 OK\r\n", "HTTP/1.1 103 Hints\n", "");
const LINES = [
  "Content-Length: 1\r\n",
  "Content-Length: 12\r\n",
  "Transfer-Encoding: chunked\r\n",
  "Connection: close\r\n",
  "Status: 404 Gone\r\n",
  "Location: /\n",
  "Set-Cookie: user=ann\r\n",
  "Set-Cookie: user=bob\r\n",
  "Set-Cookie: user=ann",
  "\r\n",
];
const head = fc.tuple(firstLine, madeOf(LINES, 4)).map(([first, rest]) => `${first}${rest}\r\nbody`);

function read(dialect, pieces, recent) {
  const reader = new HeadReader(dialect, 100, recent);
  try {
    const body = pieces.map((piece) => {
      if (reader.head) return piece;
      return toByteString(reader.feed(fromByteString(piece)) ?? new Uint8Array());
    });
    return { head: reader.head, body: body.join("") };
  } catch (error) {
    if (!(error instanceof UpstreamFailure)) throw error;
    return error.message;
  }
}

test("an upstream's head reads the same whatever heads came before it", () => {
  const outcomes = new Set();
  forAll(fc.constantFrom("http", "cgi", "either"), fc.array(head, { minLength: 2 }), cuts, (dialect, heads, sizes) => {
    const recent = [];
    for (const text of heads) {
      const alone = read(dialect, [text], []);
      outcomes.add(typeof alone);
      for (const pieces of [cut(text, sizes), [text]]) assert.deepEqual(read(dialect, pieces, recent), alone);
    }
  });
  assert.equal(outcomes.size, 2, "some heads are taken and some refused");
});

const CHANGES = [
  {},
  { length: 7 },
  { length: 1234 },
  { length: -1 },
  { status: 304 },
  { reason: "Fine" },
  { server: "other" },
  { type: "text/css" },
  { lastModified: "then" },
  { etag: '"1"' },
  { date: "another day" },
  { headers: [["Set-Cookie", "user=ann"]] },
  { headers: [["Set-Cookie", "user=bob"]] },
  { headers: [["X-Cookie", "user=ann"]] },
];

test("a reply's head is the same whatever heads were written before it", () => {
  const textOf = (pieces) => pieces.map((piece) => typeof piece === "string" ? piece : toByteString(piece)).join("");
  const step = fc.tuple(fc.constantFrom(...CHANGES), fc.constantFrom("", "", "", "Connection: close\r\n"));
  forAll(fc.array(step, { minLength: 4 }), (steps) => {
    const place = {};
    for (const [change, framing] of steps.flatMap((each) => [each, each])) {
      const reply = Object.assign(new Reply(200), { date: "one day" }, change);
      assert.equal(textOf(headOf(reply, framing, place)), textOf(headOf(reply, framing, {})));
    }
  });
});

test("bodies that share a slab stay as they were made", () => {
  const text = fc.tuple(madeOf(["a", "é", "€", "😀"], 4), fc.constantFrom(1, 1, 300, 2500));
  const made = [];
  forAll(text, fc.boolean(), ([letters, times], isText) => {
    const bytes = new TextEncoder().encode(letters.repeat(times));
    made.push([isText ? encodeOnSlab(letters.repeat(times)) : joinOnSlab([bytes]), bytes]);
  });
  for (const [body, expected] of made) assert.deepEqual(body, expected);
});
