import assert from "node:assert/strict";
import { answerWith, echo, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { serveToml } from "../support/sites.ts";
import { assertAnswers, site } from "./support.ts";

const PAGES = ["www/index.html", "www/secret/index.html", "www/secret/other.html", "www/admin/a.css", "www/a.css"]
  .concat("www/db.sql", "www/admin/deep/a.txt", "docs/index.html", "docs/docs/index.html", "beta/index.html")
  .concat("shop/public/logo.txt", "www/bext.config.toml", "www/café/a.txt", "www/office/a.txt");

const toml = ({ echoing, one, two, sick, counter, silent }) => `
[policies.nobody]
type = "addresses"
allow = ["192.0.2.1"]

[conditions]
office = { addresses = ["192.0.2.0/24"] }
here = { addresses = ["127.0.0.0/8"] }
beta = { cookies = { "x-beta" = "a.b" } }
debug = { query = { debug = ["1", "a b"] }, methods = ["get"] }
robot = { headers = { User-Agent = { regex = "(?i)bot" }, X-Human = false } }

[upstreams.pair]
servers = [{ address = "${one}", weight = 2 }, "${two}"]
[upstreams.sticky]
servers = ["${one}", "${two}"]
balance = "consistent_hash"
hash_key = "$arg_user"
[upstreams.checked]
servers = ["${sick}", "${two}"]
health_check = { path = "/health", status = [200, "300-399"], interval = "50ms", mandatory = true }
[upstreams.retried]
servers = [{ address = "${sick}", max_fails = 0 }, { address = "${two}", backup = true }]
[upstreams.broken]
servers = ["${sick}"]
circuit_breaker = { failures = 1, open = "1h" }

[[sites]]
domains = ["Files.test", "*.files.test", "bücher.test"]
%LISTEN%
root = "www"
client = "acme"
access_log = "files.log"
error_log = "files.err"
routes = [
  { path = "/admin/", policies = ["nobody"] },
  { path = "/admin/deep", timeout = "5s" },
  { regex = '\\.css$', without_policies = ["nobody"] },
  { regex = '^/db', timeout = "5s" },
  { regex = '\\.sql$', policies = ["nobody"] },
  { exact = "/secret/index.html", policies = ["nobody"] },
  { path = "/café", policies = ["nobody"] },
  { path = "/docs", root = "docs", strip_prefix = true, access_log = false, cache_control = { "/docs/docs/" = "no-store" } },
  { path = "/spa", root = "beta", strip_prefix = true, front_controller = "index.html" },
  { path = "/shop", app = "shop", strip_prefix = true },
  { path = "/small", proxy = "${echoing}", max_body_size = 3 },
]

${
  site(
    "when",
    `root = "www"
    error_pages = { 403 = "a.css" }
    routes = [
      { path = "/", when = "beta", root = "beta" },
      { path = "/", when = ["debug", "here"], root = "docs" },
      { path = "/", when = "robot", policies = ["nobody"], otherwise = "continue" },
      { path = "/office", when = "office", otherwise = "deny" },
      { path = "/secret", unless = "office", otherwise = "deny" },
      { path = "/admin", policies = ["nobody"] },
      { path = "/admin", when = "debug", without_policies = ["nobody"] },
    ]`,
  )
}
${
  site(
    "proxy",
    `proxy = "http://${echoing}"
    routes = [
      { path = "/admin", policies = ["nobody"] },
      { path = "/api", proxy = "http://${echoing}/v2/", strip_prefix = true, proxy_host = "inner.test" },
      { path = "/slow", proxy = "${silent}", timeout = "50ms" },
      ${
      ["pair", "sticky", "checked", "broken"].map((name) => `{ path = "/${name}", upstream = "${name}" },`).join("\n")
    }
      { path = "/retried", upstream = "retried", retry_on = [503] },
      { path = "/once", upstream = "retried", retry_on = [503], retries = 0 },
    ]`,
  )
}
${
  site(
    "cached",
    `proxy = "${counter}"\ncache = "1h"\nroutes = [{ path = "/", when = "beta", proxy = "${one}", cache = "1h" }]`,
  )
}
${site("www.cached", `proxy = "${counter}"\ncache = "1h"`)}
${site("env", 'root = "${SITE_ROOT}"\nmax_body_size = "${UNSET_SIZE:-2}"\nlisting = "${SITE_LISTS}"')}
`;

async function echoOrUpgrade(head, peer) {
  if (head.target === "/v2/moved") {
    return answerWith("", { status: "302 Found", headers: ["Location: http://inner.test/v2/here"] });
  }
  if (!head.header("upgrade")) return await echo(head, peer);
  await peer.send("HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\r\n");
  return answerWith((await peer.head()).statusLine);
}

test("sites and their routes", async (t) => {
  await using sandbox = new Sandbox({
    ...Object.fromEntries(PAGES.map((name) => [name, name])),
    "shop/app/api/[...rest].ts": "export const GET = (c) => c.text(c.req.path);",
  });
  let count = 0;
  using echoing = startBackend(echoOrUpgrade, { keepsAlive: true });
  using one = startBackend(() => answerWith("one"), { keepsAlive: true });
  using two = startBackend(() => answerWith("two"), { keepsAlive: true });
  using sick = startBackend(() => answerWith("", { status: "503 Sick" }), { keepsAlive: true });
  using silent = startBackend(() => new Promise(() => {}));
  using counter = startBackend(({ method }) => {
    const headers = [method === "POST" ? "Bext-Invalidate: page" : "Cache-Tag: page"];
    return answerWith(`${++count}`, { headers });
  }, { keepsAlive: true });
  const backends = Object.entries({ echoing, one, two, sick, counter, silent });
  const text = toml(Object.fromEntries(backends.map(([name, { address }]) => [name, address])));
  const server = await serveToml(sandbox, text, { port: freePort(), env: { SITE_ROOT: "docs", SITE_LISTS: "true" } });
  const [files, when, proxy] = ["files", "when", "proxy"].map((name) => server.site(`${name}.test`));
  const textsOf = async (ask, ...targets) => {
    const texts = [];
    for (const target of targets) texts.push((await ask(target)).text);
    return texts;
  };

  await t.step("a name gets its own site, or none", async () => {
    for (const name of ["a.files.test", "FILES.test.", "xn--bcher-kva.test"]) {
      await assertAnswers(server.site(name), { "/": "www/index.html" });
    }
    for (const name of ["other.test", "127.0.0.1"]) await assertAnswers(server.site(name), { "/": 421 });
    assert.equal((await files("/", { version: "1.0", headers: { Host: undefined } })).status, 421);
  });

  await t.step("a request gets every route that covers it", () =>
    assertAnswers(files, {
      "/a.css": 200,
      "/admin": 403,
      "/admin/a.css": 403,
      "/admin/deep/a.txt": 403,
      "/db.sql": 403,
      "/secret/": 403,
      "/secret/index.html": 403,
      "/secret/other.html": 200,
      "/caf%C3%A9/a.txt": 403,
      "/bext.config.toml": 404,
    }));

  await t.step("a prefix is taken off once", async () => {
    await assertAnswers(files, {
      "/docs": 301,
      "/docs/": "docs/index.html",
      "/docs/docs/": "docs/docs/index.html",
      "/spa/any/thing": "beta/index.html",
      "/shop/api/shop/a": "/api/shop/a",
      "/shop/logo.txt": "shop/public/logo.txt",
      "/shop/shop/logo.txt": 404,
    });
    assert.equal((await files("/docs/docs/")).header("cache-control"), "no-store");
    assert.equal((await files("/docs/")).header("cache-control"), undefined);
  });

  await t.step("conditions", async () => {
    await assertAnswers(when, {
      "/": "www/index.html",
      "/?x&%64ebug=a+b": "docs/index.html",
      "/?debug=10": "www/index.html",
      "/office/a.txt": 403,
      "/secret/": 200,
      "/admin/a.css": 403,
      "/admin/a.css?debug=1": 404,
    });
    assert.equal((await when("/office/a.txt")).text, "www/a.css");
    await assertAnswers(when, { "/admin/a.css?debug=1": 403 }, { method: "POST" });
    await assertAnswers(when, { "/?debug=1": "beta/index.html" }, { headers: { Cookie: "z=1; x-beta=a.b" } });
    await assertAnswers(when, { "/": "www/index.html" }, { headers: { Cookie: "x-beta=axb" } });
    await assertAnswers(when, { "/": 403 }, { headers: { Cookie: "x-beta=a.b", "User-Agent": "A Bot" } });
    await assertAnswers(when, { "/": 200 }, { headers: { "User-Agent": "A Bot", "X-Human": "1" } });
  });

  await t.step("a proxied server learns who asked, and no lies", async () => {
    const headers = {
      Host: "proxy.test:81",
      "X-Forwarded-For": "192.0.2.1",
      "X-Original-URL": "/admin",
      Upgrade: "h2c",
    };
    const [line, ...rest] = (await proxy("/a%2Fb?c", { headers })).text.trim().split("\n");
    assert.equal(line, "GET /a%2Fb?c HTTP/1.1");
    assert.deepEqual(rest.sort(), [
      "Host: proxy.test:81",
      "X-Forwarded-For: 127.0.0.1",
      "X-Forwarded-Host: proxy.test:81",
      "X-Forwarded-Proto: http",
      "X-Real-IP: 127.0.0.1",
    ]);
    const before = echoing.connections;
    assert.match((await proxy("/api/a%20b?c")).text, /^GET \/v2\/a%20b\?c [^]*Host: inner.test[^]*Prefix: \/api\n/);
    assert.match((await proxy("/api?c")).text, /^GET \/v2\?c /);
    assert.equal((await proxy("/api/moved")).header("location"), "/api/here");
    assert.equal(echoing.connections, before);
  });

  await t.step("paths that a backend may read as a closed route's are refused", async () => {
    await assertAnswers(proxy, { "/Admin": 404, "/admin;a/b": 404, "/a/..;/admin": 404, "/a\\..\\admin": 404 });
    await assertAnswers(proxy, { "/admin#x": 403, "/A;b\\c": 200 });
    assert.match((await proxy("//a/admin")).text, /^GET \/a\/admin /);
  });

  await t.step("WebSockets, timeouts and sizes", async () => {
    using client = await server.connect();
    await client.send("GET / HTTP/1.1\r\nHost: proxy.test\r\nUpgrade: WebSocket\r\nConnection: Upgrade\r\n\r\n");
    assert.match((await client.head()).statusLine, / 101 /);
    assert.equal((await client.request("/inside")).text, "GET /inside HTTP/1.1");
    await assertAnswers(proxy, { "/slow": 504 });
    await assertAnswers(files, { "/small": 413 }, { method: "POST", body: "four" });
  });

  await t.step("upstreams", async () => {
    assert.deepEqual((await textsOf(proxy, "/pair", "/pair", "/pair")).sort(), ["one", "one", "two"]);
    assert.equal(new Set(await textsOf(proxy, "/sticky?user=a", "/sticky/2?user=a", "/sticky/3?user=a")).size, 1);
    await server.until("the probe", async () => (await proxy("/checked")).status === 200);
    assert.deepEqual(await textsOf(proxy, "/checked", "/checked", "/retried"), ["two", "two", "two"]);
    await assertAnswers(proxy, { "/once": 503, "/broken": 503, "/broken/again": 502 });
  });

  await t.step("sites and routes share no cached answer, and no invalidation", async () => {
    const [bare, www] = [server.site("cached.test"), server.site("www.cached.test")];
    const settled = (ask) =>
      server.until("a hit", async () => {
        const [first, second] = await textsOf(ask, "/", "/");
        return first === second && first;
      });
    const [first, second] = [await settled(bare), await settled(www)];
    assert.notEqual(first, second);
    assert.notEqual((await bare("/", { headers: { Authorization: "x" } })).text, first);
    await www("/", { method: "POST" });
    assert.notEqual((await www("/")).text, second);
    assert.equal((await bare("/")).text, first);
  });

  await t.step("values come from the environment", async () => {
    await assertAnswers(server.site("env.test"), { "/": "docs/index.html" });
    await assertAnswers(server.site("env.test"), { "/": 413 }, { method: "POST", body: "abc" });
  });

  await t.step("a site has logs of its own", async () => {
    await files("/last");
    await server.until("the logs", () => ["log", "err"].every((end) => sandbox.read(`files.${end}`).includes("/last")));
    assert.doesNotMatch(sandbox.read("files.log"), /\/docs|\/pair/);
  });
});

test("a single project takes a site's keys", async () => {
  await using sandbox = new Sandbox({
    "app/api/a.ts": 'export const GET = (c) => c.text("app");',
    "app/pages/admin/b.ts": 'export default "page";',
    "public/home.html": "home",
    "more/more/c.txt": "more",
  });
  const server = await serveToml(
    sandbox,
    `server = { host = "127.0.0.1", port = %PORT% }
    policies.nobody = { type = "addresses", allow = ["192.0.2.1"] }
    [site]
    index = ["home.html"]
    routes = [{ path = "/admin", policies = ["nobody"] }, { path = "/more", root = "more" }]`,
  );
  await assertAnswers(server.request, {
    "/": "home",
    "/api/a": "app",
    "/admin/b": 403,
    "/more/c.txt": "more",
    "/x": 404,
  });
});
