import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

const CONFIG = `server { %LISTEN%; client_max_body_size 100;
  location / { return 200 "uri=$uri args=$args host=$host request_uri=$request_uri a=$http_x_a protocol=$server_protocol"; }
  location /file { }
}`;

const raw = (text) => [text, "raw"];
const withHeaders = (lines, body = "") => raw(`GET / HTTP/1.1\r\nHost: a\r\n${lines}\r\n\r\n${body}`);

test("HTTP/1.x is read as nginx reads it", ["nginx"], async (t) => {
  await using sandbox = new Sandbox({ "www/file": "content" });
  const both = await SideBySide.start(sandbox, CONFIG);

  await t.step("paths", () =>
    both.allSame([
      ...["/a/./b", "/a/../b", "/a/b/..", "/a/b/.", "//a///b//", "/a/%2e%2e/b", "/a%2f..%2fb", "/a/.../b", "/a/..b/.c"],
      ...["/..", "/../a", "/a/../..", "/%2e%2e/a", "/%252e%252e/a", "/a%00", "/a%", "/a%2", "/a%zz", "/a%20b+c"],
      ...[
        "/a%3Fb?c=%3F",
        "/a%23b",
        "/a#b",
        "/a?b#c",
        "/a?",
        "/a/..?b",
        "/a\\..\\b",
        "/%C3%A9",
        "/\xc3\xa9\xff",
        "/a%0d%0ab",
      ],
    ]));

  await t.step("request lines", () =>
    both.allSame([
      ...["http://Example.COM:8/a?b", "http://example.com", "http://[::1]:8/", "http://a..b/"],
      ...["http://u@a/", "http:///a", "*", "a", "/a b", "/a\tb", "/a\x7f"],
      ...["get", "G3T", "TRACE", "CONNECT", "PROPFIND", "MY-VERB_"].map((method) => ["/", { method }]),
      ...["1.0", "1.2", "1.10", "2.0", "0.9", "1", "1.x", "01.1"].map((version) => ["/", { version }]),
      raw("\r\n\r\nGET / HTTP/1.1\r\nHost: a\r\n\r\n"),
      raw("GET   /   HTTP/1.1\nHost: a\n\n"),
      raw(" GET / HTTP/1.1\r\nHost: a\r\n\r\n"),
      raw("\x16\x03\x01\x02\x00\x01"),
      ["/", { method: "HEAD" }],
    ]));

  await t.step("hosts", () =>
    both.allSame([
      ...["A.b.", "a:80", "a:b", "[::1]:80", "a..b", "a/b", "a b", ".", "", ":80", ["a", "b"], ["a", "a"], null]
        .map((Host) => ["/", { headers: { Host } }]),
      ["/", { headers: { Host: null }, version: "1.0" }],
      ["http://a/", { headers: { Host: null } }],
    ]));

  await t.step("headers", () =>
    both.allSame([
      ...["X-A:b", "X-A:   b  c  ", "x-a:", "X-A", "X_A: b", "X.A: b", "X-A : b", " X-A: b", "X-A: b\r\n c", ": b"].map(
        (l) => withHeaders(l),
      ),
      ...["X-A: b\0c", "X-A: b\rc", "X-A: \xe9", "Connection: close", "Connection: Keep-Alive, close"].map((l) =>
        withHeaders(l)
      ),
      withHeaders("Authorization: a\r\nAuthorization: b"),
      ["/", { version: "1.0", headers: { Connection: "keep-alive" } }],
    ]));

  await t.step("framing", () =>
    both.allSame([
      ...["-1", "+1", "1 1", "1,1", "0x1", "", "1.0", "99999999999999999999", "101"].map((n) =>
        withHeaders(`Content-Length: ${n}`, "a")
      ),
      withHeaders("Content-Length: 1\r\nContent-Length: 1", "a"),
      withHeaders("Content-Length: 001", "a"),
      withHeaders("Content-Length: 5\r\nTransfer-Encoding: chunked", "0\r\n\r\n"),
      ...["gzip", "identity", "gzip, chunked", "chunked, chunked", "CHUNKED"].map((e) =>
        withHeaders(`Transfer-Encoding: ${e}`, "0\r\n\r\n")
      ),
      withHeaders("Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked", "0\r\n\r\n"),
      ...[
        "zz\r\n",
        "-1\r\n",
        "\r\n",
        " 1\r\na\r\n",
        "1\r\nabc\r\n0\r\n\r\n",
        "fffffffffffffffff\r\n",
        "1;x=y\r\na\r\n0\r\nT: v\r\n\r\n",
      ]
        .map((body) => withHeaders("Transfer-Encoding: chunked", body)),
      raw("GET / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"),
    ]));

  await t.step("sizes", async () => {
    const filler = (count, size) => Array.from({ length: count }, (_, i) => `X-${i}: ${"a".repeat(size)}`).join("\r\n");
    await both.allSame([
      ...[8170, 8177, 8178, 9000].map((size) => `/file?${"a".repeat(size - 6)}`),
      ...[[1, 8185], [1, 8186], [4, 8000], [5, 8000], [5, 4100], [30, 1000], [40, 1000]].map((s) =>
        withHeaders(filler(...s))
      ),
    ]);
    assert.equal((await both.same(`/${"a".repeat(9000)}`)).status, 414);
  });

  await t.step("HTTP/0.9 gets a bare body", async () => {
    for (const server of [both.nginx, both.bext]) {
      using client = await server.connect();
      await client.send("GET /file\r\n");
      assert.equal(await client.rest(), "content");
    }
  });
});
