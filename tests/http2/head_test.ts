import assert from "node:assert/strict";
import { readHead } from "../../runtime/http/http2/request_head.ts";
import { IncomingRequest } from "../../runtime/http/request.ts";
import { fc, forAll, madeOf } from "../support/property.ts";

const LIMITS = { firstSize: 1024, largeCount: 4, largeSize: 8192, mergeSlashes: true, maxHeaders: 100 };

function read(method, path, fields) {
  const request = new IncomingRequest({});
  readHead(request, [":method", method, ":path", path, ":authority", "a", ...fields.flat()], LIMITS, []);
  return request;
}

Deno.test("whatever the library lets through, fields are refused or come out as they went in", async () => {
  const odd = madeOf(["a", "a", "a", "b", "-", ":", " ", "\r", "\n", "\0", "\xe9"], 3);
  const method = fc.constantFrom("GET", "GET", "GET", "GET /x", "GET\n", "");
  let accepted = 0;
  await forAll(method, odd, fc.array(fc.tuple(odd, odd), { maxLength: 2 }), (method, tail, fields) => {
    const request = read(method, `/${tail}`, fields);
    if (request.fault) return;
    accepted++;
    assert.deepEqual([request.method, request.target], [method, `/${tail}`]);
    assert.deepEqual(
      request.headers.map(({ name, value }) => [name, value]),
      [["host", "a"], ...fields.map(([name, value]) => [name, value.replace(/^ +| +$/g, "")])],
    );
    assert.doesNotMatch(request.line + request.headers.map(({ name, value }) => name + value), /[\0\r\n]/);
  });
  assert.ok(accepted > 20);
});

Deno.test("framing that belongs to HTTP/1.1, and a target that names a host, are refused", () => {
  assert.equal(read("POST", "/", [["transfer-encoding", "chunked"]]).fault?.status, 400);
  assert.equal(read("GET", "http://b/", []).fault?.status, 400);
});
