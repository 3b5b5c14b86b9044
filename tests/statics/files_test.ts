import assert from "node:assert/strict";
import { brotliCompressSync, gzipSync, zstdCompressSync } from "node:zlib";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";
import { serveToml } from "../support/sites.ts";
import { problemsOf } from "./support.ts";

const TEXT = "The quick brown fox jumps over the lazy dog.\n".repeat(50);
const LARGE = TEXT.repeat(600);
const FILES = {
  "www/home.htm": "home",
  "www/docs/index.html": "docs",
  "www/list/<b>.txt": "",
  "www/list/.secret": "",
  "www/a.css": TEXT,
  "www/large.txt": LARGE,
  "www/a.custom": "a",
  "www/assets/deep/b.js": "b",
  "www/404.html": "not here",
  "pages/50x.html": "broken",
  "pages/denied.html": "denied",
  "www/s.css": TEXT,
  "www/s.css.br": brotliCompressSync("br"),
  "www/s.css.zst": zstdCompressSync("zstd"),
  "www/s.css.gz": gzipSync("gzip"),
  "www/stale.css": TEXT,
  "www/stale.css.gz": gzipSync("old"),
  "www/orphan.css.gz": gzipSync("orphan"),
};
const SITES = `
[policies.nobody]
type = "addresses"
allow = ["192.0.2.1"]

[[sites]]
domains = ["a.test"]
%LISTEN%
root = "www"
index = ["home.htm", "index.html"]
mime_types = { ".custom" = "text/x-custom" }
cache_control = { "/assets/" = "immutable", "*.{css,html}" = "max-age=60" }
error_pages = { 404 = "/404.html", 403 = "pages/denied.html", 5xx = "pages/50x.html" }
precompressed = true
routes = [
  { path = "/list", listing = true },
  { path = "/shut", policies = ["nobody"] },
  { path = "/down", proxy = "http://unix:%DIR%/none.sock" },
  { path = "/cut", root = "www", strip_prefix = true, cache_control = { "/cut/*.css" = "cut" } },
  { path = "/own", proxy = "%BACKEND%" },
  { path = "/taken", proxy = "%BACKEND%", intercept_errors = true },
  { path = "/moved", proxy = "%BACKEND%", redirects = [{ on = 404, to = "/" }] },
  { path = "/docs", cache_control = "no-cache" },
]

[[sites]]
domains = ["b.test"]
%LISTEN%
root = "www"
trailing_slash = "remove"
compression = ["gzip"]

[[sites]]
domains = ["c.test"]
%LISTEN%
root = "www"
trailing_slash = "ignore"
compression = false
`;
const accepting = (codings, more) => ({ headers: { "Accept-Encoding": codings, ...more } });

test("a site's files", async (t) => {
  await using sandbox = new Sandbox(FILES);
  Deno.utimeSync(sandbox.path("www/stale.css.gz"), 1000, 1000);
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using backend = Deno.serve(options, () => new Response("theirs", { status: 404 }));
  const server = await serveToml(sandbox, SITES.replaceAll("%BACKEND%", `http://127.0.0.1:${backend.addr.port}`));
  const [a, b, c] = ["a.test", "b.test", "c.test"].map(server.site);
  const brief = ({ status, text }) => `${status} ${text}`;

  await t.step("index, listing and types", async () => {
    assert.deepEqual([(await a("/")).text, (await a("/docs/")).text], ["home", "docs"]);
    const listing = (await a("/list/")).text;
    assert.match(listing, /&lt;b&gt;\.txt/);
    assert.doesNotMatch(listing, /secret/);
    assert.notEqual((await b("/list")).status, 200);
    assert.equal((await a("/a.custom")).header("content-type"), "text/x-custom");
    assert.equal((await b("/a.custom")).header("content-type"), "application/octet-stream");
    assert.match((await a("/a.css")).header("content-type"), /^text\/css/);
  });

  await t.step("Cache-Control goes on files alone", async () => {
    const cases = {
      "/a.css": "max-age=60",
      "/assets/deep/b.js": "immutable",
      "/docs/": "no-cache",
      "/cut/a.css": "cut",
    };
    for (const path of [...Object.keys(cases), "/a.custom", "/none.css", "/assets/deep"]) {
      assert.equal((await a(path)).header("cache-control"), cases[path], path);
    }
    const unchanged = await a("/a.css", { headers: { "If-None-Match": (await a("/a.css")).header("etag") } });
    assert.deepEqual([unchanged.status, unchanged.header("cache-control")], [304, "max-age=60"]);
    assert.deepEqual(unchanged.all("vary"), ["Accept-Encoding"]);
  });

  await t.step("error pages, also behind a policy and a proxy", async () => {
    const answers = await Promise.all(["/none", "/shut/a", "/down/a"].map((path) => a(path)));
    assert.deepEqual(answers.map(brief), ["404 not here", "403 denied", "502 broken"]);
    assert.match(answers[0].header("content-type"), /^text\/html/);
  });

  await t.step("an upstream's errors stay its own, unless they are intercepted or redirected", async () => {
    assert.deepEqual([await a("/own"), await a("/taken")].map(brief), ["404 theirs", "404 not here"]);
    assert.equal((await a("/moved")).header("location"), "/");
  });

  await t.step("trailing slashes", async () => {
    assert.equal((await a("/docs?x")).header("location"), "/docs/?x");
    assert.equal((await a("/cut/docs?x")).header("location"), "/cut/docs/?x");
    assert.equal((await b("/docs/?x")).header("location"), "/docs?x");
    for (const answer of [b("/docs"), c("/docs"), c("/docs/")]) assert.equal(brief(await answer), "200 docs");
  });

  await t.step("the coding follows the q-values", async () => {
    const cases = {
      "gzip, deflate, br, zstd": "br",
      "gzip, zstd": "zstd",
      "br;q=0.5, GZIP ; Q=0.8": "gzip",
      "*": "br",
      "br;q=0, *;q=0.1": "zstd",
      "gzip;q=0.5, identity": undefined,
      "gzip;q=0": undefined,
      "gzip;q=high, x-br": undefined,
      "": undefined,
    };
    for (const [header, coding] of Object.entries(cases)) {
      for (const [path, text] of [["/a.css", TEXT], ["/s.css", coding ?? TEXT]]) {
        const answer = await a(path, accepting(header));
        assert.deepEqual([answer.header("content-encoding"), answer.text], [coding, text], `${path} ${header}`);
        assert.deepEqual(answer.all("vary"), ["Accept-Encoding"]);
        assert.equal(answer.header("content-type"), "text/css; charset=utf-8");
      }
    }
    assert.equal((await a("/large.txt", accepting("zstd"))).text, LARGE);
    assert.equal((await b("/s.css", accepting("br, gzip"))).header("content-encoding"), "gzip");
    assert.equal((await c("/a.css", accepting("br, gzip"))).header("content-encoding"), undefined);
  });

  await t.step("a sidecar that is stale or has no original is not sent", async () => {
    assert.equal((await a("/stale.css", accepting("gzip"))).text, TEXT);
    assert.equal((await a("/orphan.css", accepting("gzip"))).status, 404);
  });
});

test("the zstd directives", async () => {
  await using sandbox = new Sandbox(FILES);
  const server = await serveConfig(
    sandbox,
    `server { %LISTEN%; default_type text/plain; gzip on; gzip_types text/plain; gzip_vary on;
      zstd on; zstd_static on; zstd_types text/plain; zstd_comp_level 3; zstd_min_length 30; zstd_buffers 4 8k; }`,
  );
  for (const [path, text] of [["/a.css", TEXT], ["/s.css", "zstd"], ["/large.txt", LARGE]]) {
    const answer = await server.request(path, accepting("gzip, zstd"));
    assert.deepEqual([answer.all("content-encoding"), answer.all("vary")], [["zstd"], ["Accept-Encoding"]]);
    assert.equal(answer.text, text);
  }
  assert.equal((await server.request("/a.css", accepting("gzip, zstd;q=0"))).header("content-encoding"), "gzip");
  assert.equal((await server.request("/a.custom", accepting("zstd"))).header("content-encoding"), undefined);
});

test("wrong settings for files stop the load", async () => {
  await using sandbox = new Sandbox(FILES);
  const cases = {
    'error_pages = { 404 = "none.html" }': /:5: the error page is not at .*www\/none.html/,
    'error_pages = { 404 = "a.php" }': /would be sent as text/,
    'error_pages = { 200 = "404.html" }': /:5: /,
    'cache_control = "a\\r\\nb: c"': /:5: /,
    'compression = ["deflate"]': /"br", "zstd" and "gzip"/,
  };
  for (const [line, expected] of Object.entries(cases)) assert.match(await problemsOf(sandbox, line), expected);
});
