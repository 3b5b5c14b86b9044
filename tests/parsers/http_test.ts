import assert from "node:assert/strict";
import { posix } from "node:path";
import { fromByteString, toByteString } from "../../runtime/common/bytes.ts";
import { ChunkedDecoder } from "../../runtime/http/body_decoder.ts";
import { HeadParser } from "../../runtime/http/head_parser.ts";
import { IncomingRequest } from "../../runtime/http/request.ts";
import { HttpError } from "../../runtime/http/status.ts";
import { escapePath, normalizePath } from "../../runtime/http/uri.ts";
import { byteString, cut, cuts, fc, forAll, madeOf } from "../support/property.ts";

const LIMITS = { timeout: 0, firstSize: 64, largeCount: 4, largeSize: 256, mergeSlashes: true, maxHeaders: 1000 };

function parseHead(pieces) {
  const parser = new HeadParser(new IncomingRequest(undefined), LIMITS);
  const used = pieces.reduce((sum, piece) => sum + (parser.isDone ? 0 : parser.feed(piece)), 0);
  const { fault, method, target, headers, contentLength, isChunked } = parser.request;
  return fault
    ? { status: fault.status }
    : { isDone: parser.isDone, used, method, target, headers, contentLength, isChunked };
}

function decodeChunks(pieces) {
  const decoder = new ChunkedDecoder();
  let [body, used] = ["", 0];
  try {
    for (const piece of pieces) {
      const input = { buffer: fromByteString(piece), start: 0, end: piece.length };
      for (let bytes; (bytes = decoder.take(input));) body += toByteString(bytes);
      used += input.start;
    }
  } catch (error) {
    assert.ok(error instanceof HttpError);
    return { status: error.status };
  }
  return { body, used, isDone: decoder.isDone };
}

Deno.test("a well-formed head is read back, and ends where it ends, however it is cut", async () => {
  const header = fc.tuple(
    fc.stringMatching(/^X-[A-Za-z0-9-]{1,10}$/),
    byteString(20).map((v) => v.replace(/[\0\r\n \t]/g, "_")),
  );
  await forAll(
    fc.stringMatching(/^[a-z/]{0,20}$/),
    fc.array(header, { maxLength: 8 }),
    byteString(),
    cuts,
    (path, headers, after, sizes) => {
      const all = [["Host", "a"], ...headers];
      const head = `PUT /${path} HTTP/1.1\r\n${all.map(([name, value]) => `${name}: ${value}\r\n`).join("")}\r\n`;
      const parsed = parseHead(cut(head + after, sizes));
      assert.deepEqual([parsed.isDone, parsed.used, parsed.target], [true, head.length, `/${path}`]);
      assert.deepEqual(parsed.headers.map(({ name, value }) => [name, value]), all);
    },
  );
});

Deno.test("a jumbled head gets one verdict however it is cut, and is never accepted with two framings", async () => {
  const lines = [
    "Host: a\r\n",
    "Content-Length: 1\r\n",
    "content-length:2\n",
    "Transfer-Encoding: chunked\r\n",
    "X: y\r\n",
  ];
  const jumble = madeOf([...lines, ...lines, "\r\n", "\n", "\r", " ", "\t", ":", "\0", "x".repeat(200)], 5);
  await forAll(jumble, cuts, (text, sizes) => {
    const head = `POST / HTTP/1.1\r\nHost: a\r\n${text}\r\n\r\n`;
    const whole = parseHead([head]);
    assert.deepEqual(parseHead(cut(head, sizes)), whole);
    if (whole.status) return;
    const framings = head.slice(0, whole.used).match(/^(content-length|transfer-encoding)\s*:/gim) ?? [];
    assert.equal(framings.length, Number(whole.contentLength >= 0 || whole.isChunked));
  });
});

Deno.test("endless input is refused within the limits", async () => {
  await forAll(
    fc.constantFrom("", "GET / HTTP/1.1\r\n"),
    fc.constantFrom("A", "\r\n", "A: b\r\n", "\xff"),
    (start, unit) => {
      assert.ok(parseHead(cut(start + unit.repeat(1200), [50])).status >= 400);
    },
  );
  assert.equal(decodeChunks(["1;", "x".repeat(5000)]).status, 400);
  assert.equal(decodeChunks(["0\r\n", "A: b\r\n".repeat(8000)]).status, 400);
});

Deno.test("chunks are decoded, and end where they end, however they are cut", async () => {
  const chunk = fc.tuple(byteString(300).filter(Boolean), fc.constantFrom("", ";a=b", " "), fc.constantFrom("", "00"));
  await forAll(
    fc.array(chunk),
    fc.constantFrom("", "A: b\r\n"),
    byteString(),
    cuts,
    (chunks, trailer, after, sizes) => {
      const framed = chunks.map(([data, extension, zeros]) =>
        `${zeros}${data.length.toString(16)}${extension}\r\n${data}\r\n`
      );
      const text = `${framed.join("")}0\r\n${trailer}\r\n`;
      assert.deepEqual(decodeChunks(cut(text + after, sizes)), {
        body: chunks.map(([data]) => data).join(""),
        used: text.length,
        isDone: true,
      });
    },
  );
});

Deno.test("jumbled chunks get one verdict however they are cut", async () => {
  await forAll(madeOf(["1\r\na\r\n", "0\r\n", "\r\n", "\n", "\r", "1", "a", ";", " ", "-"], 6), cuts, (text, sizes) => {
    assert.deepEqual(decodeChunks(cut(text, sizes)), decodeChunks([text]));
  });
});

Deno.test("a normalised path is what POSIX makes of it, never climbs, and survives being escaped again", async () => {
  await forAll(madeOf(["/", "/", "/", ".", "..", "%2e", "%2F", "a", "%25", "%5c", "%ff"], 9), (rest) => {
    const path = normalizePath(`/${rest}`, true);
    const decoded = rest.replace(/%(..)/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
    const climbs = /^\.\.(\/|$)/.test(posix.normalize(`./${decoded}`));
    assert.equal(path === undefined, climbs);
    if (climbs) return;
    assert.equal(path.replace(/(?<=.)\/$/, ""), posix.resolve(`/${decoded}`));
    assert.equal(normalizePath(new URL(`http://a${escapePath(path)}`).pathname, true), path);
  });
});
