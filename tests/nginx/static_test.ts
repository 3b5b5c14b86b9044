import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

const TEXT = "The quick brown fox jumps over the lazy dog.\n";
const FILES = {
  "www/small.txt": TEXT.repeat(20),
  "www/large.txt": Array.from({ length: 200_000 }, (_, line) => `line ${line}\n`).join(""),
  "www/empty.txt": "",
  "www/tiny.html": "<p>",
  "www/page.html": TEXT.repeat(5),
  "www/UPPER.CSS": TEXT,
  "www/.css": TEXT,
  "www/no.extension/file": TEXT,
  "www/image.png": TEXT,
};

const withHeaders = (path, list) => list.map((headers) => [path, { headers }]);

test("static files get nginx's headers", ["nginx"], async (t) => {
  await using sandbox = new Sandbox(FILES);
  const variant = (name, body) => `location /${name}/ { alias %DIR%/www/; ${body} }`;
  const both = await SideBySide.start(
    sandbox,
    `include /etc/nginx/mime.types; default_type application/octet-stream; server { %LISTEN%; add_header X-Server 1;
      ${variant("types", "types { text/x-own txt; } types { text/x-more html; } default_type x/y;")}
      ${variant("before", "if_modified_since before; etag off; max_ranges 1;")}
      ${variant("charset", "charset utf-8;")}
      ${variant("gzip", "gzip on; gzip_types text/plain; gzip_vary on; gzip_disable msie6 ^Bad; gzip_proxied auth;")}
      ${
      variant(
        "add",
        'add_header X-A $arg_a; add_header X-B b always; add_header X-B c; add_header Last-Modified ""; add_header ETag own;',
      )
    }
      ${
      ["1h30m", "-1", "0", "epoch", "max", "off", "$arg_e", "modified 2d", "@15h"].map((e, i) =>
        variant(`e${i}`, `expires ${e};`)
      ).join("\n")
    }
    }`,
  );

  await t.step("types", () =>
    both.allSame([
      ...Object.keys(FILES).map((name) => name.slice(3)),
      ...[
        "/types/small.txt",
        "/types/page.html",
        "/types/image.png",
        "/charset/small.txt",
        "/charset/image.png",
        "/charset/none",
      ],
      ["/large.txt", { method: "HEAD" }],
    ]));

  await t.step("conditional requests", async () => {
    const file = await both.same("/small.txt");
    const [etag, date] = [file.header("etag"), file.header("last-modified")];
    const [earlier, later] = ["Mon, 01 Jan 2001 00:00:00 GMT", "Friday, 01-Jan-49 00:00:00 GMT"];
    const cases = [
      ...[date, earlier, later, "Fri Jan  1 00:00:00 2049", "rubbish"].flatMap((
        d,
      ) => [{ "If-Modified-Since": d }, { "If-Unmodified-Since": d }]),
      ...[etag, `W/${etag}`, `"x", ${etag}`, '"x"', "*", etag.slice(1, -1)].flatMap((
        e,
      ) => [{ "If-None-Match": e }, { "If-Match": e }]),
      { "If-None-Match": '"x"', "If-Modified-Since": date },
      { "If-None-Match": etag, "If-Modified-Since": date },
      ...[etag, `W/${etag}`, '"x"', date, later].map((validator) => ({ Range: "bytes=0-4", "If-Range": validator })),
    ];
    await both.allSame([...withHeaders("/small.txt", cases), ...withHeaders("/before/small.txt", cases)]);
    assert.equal((await both.same("/small.txt", { headers: { "If-None-Match": etag } })).status, 304);
  });

  await t.step("ranges", () => {
    const ranges =
      "0-0|5-9|890-|-10|-0|0-99999999|99999999-|9-5|0-4,10-14|800-810, 0-1|0-,0-|0-1,99999999-|a-b|1|-|0-1,| 1 - 2 |-99999999"
        .split("|").map((range) => ({ Range: `bytes=${range}` }));
    return both.allSame([
      ...["/small.txt", "/large.txt", "/empty.txt", "/before/small.txt", "/charset/small.txt"].flatMap((path) =>
        withHeaders(path, ranges)
      ),
      ...withHeaders("/large.txt", [{ Range: "bytes=100000-400000" }, { Range: "lines=1-2" }, { Range: "bytes=" }]),
      ["/small.txt", { method: "HEAD", headers: { Range: "bytes=1-2" } }],
    ]);
  });

  await t.step("gzip", async () => {
    const gzip = { "Accept-Encoding": "gzip" };
    const encodings = ["br, GZIP", "gzip;q=0", "gzip; q=0.5", "gzip;q=0.000", "x-gzip", "*", "deflate", "gzip;q=2"];
    await both.allSame([
      ...["small.txt", "large.txt", "tiny.html", "page.html", "image.png", "none"].map((
        name,
      ) => [`/gzip/${name}`, { headers: gzip }]),
      ...withHeaders("/gzip/small.txt", [
        {},
        ...encodings.map((value) => ({ "Accept-Encoding": value })),
        ...[{ Range: "bytes=0-4" }, { "If-None-Match": "*" }, { Via: "proxy" }, { Via: "proxy", Authorization: "x" }]
          .map((h) => ({ ...gzip, ...h })),
        ...["bad bot", "Mozilla/4.0 (compatible; MSIE 6.0; Windows)", "Mozilla/4.0 (compatible; MSIE 6.0; SV1)"].map((
          a,
        ) => ({ ...gzip, "User-Agent": a })),
      ]),
      ["/gzip/small.txt", { headers: gzip, version: "1.0" }],
      ["/gzip/small.txt", { headers: gzip, method: "HEAD" }],
    ]);
    assert.ok((await both.same("/gzip/large.txt", { headers: gzip })).bytes.length < FILES["www/large.txt"].length / 2);
  });

  await t.step("add_header and expires", async () => {
    await both.allSame([
      ...[
        "/add/page.html",
        "/add/page.html?a=1",
        "/add/none",
        "/add/no.extension",
        "/e0/none",
        "/e6/page.html?e=5m",
        "/e6/page.html?e=x",
      ],
      ...[0, 1, 2, 3, 4, 5, 6].map((i) => `/e${i}/page.html`),
    ]);
    // These two count down, so a second may pass between the answers.
    for (const path of ["/e7/page.html", "/e8/page.html"]) {
      await until(`${path} to agree`, () => both.same(path).catch(() => false), 3000);
    }
  });
});

test("access logs have nginx's lines", ["nginx"], async () => {
  await using sandbox = new Sandbox(FILES);
  const fields =
    "$request|$status|$body_bytes_sent|$bytes_sent|$request_length|$uri|$http_x|$sent_http_content_type|$request_completion";
  const both = await SideBySide.start(
    sandbox,
    `log_format plain '${fields}'; log_format json escape=json '{"x":"$http_x",' '"uri":"$uri"}';
    access_log %DIR%/%NAME%.log; access_log %DIR%/%NAME%.log plain; access_log %DIR%/%NAME%.log json if=$arg_json;
    server { %LISTEN%; location /quiet { access_log off; } location /drop { return 444; } }`,
  );
  await both.allSame([
    "/small.txt",
    "/quiet",
    "/drop",
    ["/none%0aforged?json=1", { headers: { X: 'a"b\\c\xe9\x01', Referer: "r", "User-Agent": "u" } }],
    ["/page.html?json=0", { method: "HEAD" }],
    "/last",
  ]);
  const linesOf = async (name) => {
    await until("the last line", () => sandbox.read(`${name}.log`).includes("|/last|"));
    return sandbox.read(`${name}.log`).replace(/\[\d\d\/\w{3}\/\d{4}(:\d\d){3} [+-]\d{4}\]/g, "[time]").split("\n");
  };
  assert.deepEqual(await linesOf("bext"), await linesOf("nginx"));
});
