import assert from "node:assert/strict";
import { answerWith, startBackend } from "../support/backend.ts";
import { makeCertificate } from "../support/certificates.ts";
import { Client, formatRequest, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { runBext, serveConfig } from "../support/servers.ts";
import { adminClient, TOKEN } from "./support.ts";

const READER = "reader-0123456789abcdef";
const SECRETS = [TOKEN, READER, "db-hunter2", "backend-bearer-9", "link-salt-77", "gate-key-55", "k+y with/odd"];

const config = (adminPort, [one, two]) => `
  bext_admin ${adminPort}; bext_admin_token ${TOKEN} name=deploy; bext_admin_token ${READER} read_only;
  proxy_cache_path %DIR%/cache keys_zone=pages:1m max_size=10m;
  upstream web { server ${one.address}; server ${two.address}; server 127.0.0.1:${freePort()} drain; }
  upstream ring { hash $uri consistent; server ${one.address}; }
  upstream fpm { server unix:%DIR%/php8.3-fpm.sock; }
  server {
    %LISTEN%; server_name a.test www.a.test; bext_client "Acmé Ltd";
    location / { proxy_pass http://web; proxy_set_header Authorization "Bearer backend-bearer-9"; }
    location /cached { proxy_pass http://web; proxy_cache pages; proxy_cache_valid 1h; }
  }
  server { %LISTEN%; server_name b.test; location / { proxy_pass http://web; proxy_cache pages; proxy_cache_valid 1h; } }
  server {
    %LISTEN%; listen 127.0.0.1:${freePort()} ssl; server_name "blog\x1b[31m\u009b.test" blog.test;
    ssl_certificate %DIR%/keys/blog.test.crt; ssl_certificate_key %DIR%/keys/blog.test.key;
    location ~ \\.php$ { fastcgi_pass fpm; fastcgi_param DB_PASSWORD db-hunter2; }
    location /link { secure_link_secret link-salt-77; return 204; }
    location /gate {
      if ($http_x_api_key != "gate-key-55") { set $api_key "k+y with/odd"; set $copy $api_key; }
      add_header X-Copy $copy; return 302 /next?k=$copy;
    }
  }`;

test("the admin API", ["openssl"], async (t) => {
  await using sandbox = new Sandbox({ "www/index.php": "", "www/wp-config.php": "" });
  makeCertificate(sandbox.path("keys"), "blog.test", { days: 5 });
  Deno.chmodSync(sandbox.path("keys"), 0o700);
  let renders = 0;
  const backend = (name) =>
    startBackend(({ target }) =>
      target.includes("cached") ? answerWith(`${++renders}`, { headers: ["Cache-Tag: news:1"] }) : answerWith(name)
    );
  using one = backend("one"), two = backend("two"), three = backend("three");
  const adminPort = freePort();
  const main = IS_ROOT ? "user nobody;" : "";
  const server = await serveConfig(sandbox, config(adminPort, [one, two]), { workers: 2, main });
  const call = adminClient(adminPort);
  const visit = async (target, Host = "a.test") => (await server.request(target, { headers: { Host } })).text;
  const answering = async () => [...new Set(await times(12, () => visit("/")))].sort();

  await t.step("lists sites, routes and certificates, though the serving user cannot read the last", async () => {
    const { sites } = (await call("GET /v1/sites")).json;
    assert.deepEqual(sites.map(({ kind }) => kind), ["proxy", "proxy", "WordPress"]);
    assert.equal(sites[0].client, "Acmé Ltd");
    assert.deepEqual(sites[2].php, { socket: `unix:${sandbox.dir}/php8.3-fpm.sock`, version: "8.3", upstream: "fpm" });
    assert.deepEqual([sites[2].certificate.status, sites[2].certificate.daysLeft], ["expiring", 4]);
    assert.deepEqual((await call(`GET /v1/sites/${sites[0].id}`)).json, sites[0]);
    assert.deepEqual((await call("GET /v1/sites/WWW.a.test")).json, sites[0]);
    assert.equal((await call("GET /v1/sites/c.test")).status, 404);
    const [route] = (await call("GET /v1/sites/a.test/routes")).json.routes;
    assert.deepEqual([route.match, route.handlers], ["location /", ["proxy_pass http://web"]]);
    assert.deepEqual((await call("GET /v1/certificates")).json.certificates.map(({ names }) => names), [["blog.test"]]);
  });

  await t.step("changes backends on all workers, and a reload undoes what the manual says", async () => {
    const backends = "/v1/upstreams/web/backends";
    assert.deepEqual(await answering(), ["one", "two"]);
    assert.equal((await call(`POST ${backends}`, { address: three.address })).status, 201);
    assert.deepEqual(await answering(), ["one", "three", "two"]);
    assert.equal((await call(`PATCH ${backends}/${one.address}`, { isDraining: true })).status, 200);
    assert.deepEqual(await answering(), ["three", "two"]);
    const { json } = await call("PUT /v1/upstreams/WEB/strategy", { strategy: "ip_hash" });
    assert.deepEqual([json.strategy, json.configuredStrategy], ["ip_hash", "round_robin"]);
    assert.equal((await answering()).length, 1);
    assert.equal((await call(`DELETE ${backends}/${two.address}`)).status, 200);
    assert.deepEqual(await answering(), ["three"]);

    assert.equal((await call("POST /v1/reload")).status, 200);
    assert.deepEqual(await answering(), ["three", "two"]);
    await call(`PATCH ${backends}/${one.address}`, { isDraining: false });
    assert.deepEqual(await answering(), ["one", "three", "two"]);
    await server.printed(new RegExp(`token "deploy" at 127.0.0.1 removed ${two.address} from upstream "web"`));

    const socket = `unix:${sandbox.path("é.sock")}`;
    assert.equal((await call("POST /v1/upstreams/fpm/backends", { address: socket })).json.backends[1].address, socket);
    assert.equal((await call(`DELETE /v1/upstreams/fpm/backends/${encodeURIComponent(socket)}`)).status, 200);
  });

  await t.step("says what is wrong with a request, and changes nothing", async () => {
    const before = (await call("GET /v1/upstreams")).json;
    const add = "POST /v1/upstreams/web/backends";
    const drained = before.upstreams[0].backends.find(({ isDraining }) => isDraining).address;
    for (
      const [line, body, status, message, headers] of [
        [add, { address: one.address }, 409, /member already/],
        [add, { address: "http://x/" }, 400, /expected/],
        [add, { address: three.address, weight: 0 }, 400, /^weight: /],
        [add, { address: three.address, wieght: 2 }, 400, /wieght/],
        [add, "{", 400, /not valid JSON/],
        [add, "[".repeat(60_000), 400, /not valid JSON/],
        [add, "", 400, /not valid JSON/],
        [add, " ".repeat(70_000), 413, /larger than 65536/],
        [add, "{}", 415, /application\/json/, { "Content-Type": "text/plain" }],
        ["POST /v1/upstreams/ring/backends", { address: two.address, weight: 1e6 }, 409, /may add up to/],
        ["POST /v1/upstreams/none/backends", { address: two.address }, 404, /no upstream "none"/],
        [`DELETE /v1/upstreams/ring/backends/${two.address}`, undefined, 404, /not a backend/],
        [`PATCH /v1/upstreams/web/backends/${drained}`, { isDraining: false }, 409, /configuration drains/],
        ["PUT /v1/upstreams/web/strategy", { strategy: "constructor" }, 400, /least_conn/],
        ["POST /v1/cache/purge", {}, 400, /give either/],
        ["POST /v1/cache/purge", { all: true, tags: ["x"] }, 400, /give either/],
        ["POST /v1/cache/purge", { all: true, sites: [] }, 400, /^sites: /],
        ["POST /v1/cache/purge", { urls: ["page"] }, 400, /is no URL/],
        ["POST /v1/cache/purge", { all: true, sites: ["blog.test"] }, 409, /no cache/],
        ["GET /v1/explain", undefined, 400, /^url: /],
        ["GET /v1/reload", undefined, 405, /takes POST/],
        ["GET /v1/nothing", undefined, 404, /no such route/],
      ]
    ) {
      const answer = await call(line, body, headers);
      assert.equal(answer.status, status, `${line}: ${answer.text}`);
      assert.match(answer.json.error, message);
    }
    using client = await Client.connect(adminPort);
    const headers = { Authorization: `Bearer ${TOKEN}`, "Content-Type": "application/json" };
    await client.send(
      formatRequest("/v1/explain", { method: "POST", headers: { ...headers, "Transfer-Encoding": "chunked" } }),
    );
    await client.send(`11000\r\n${" ".repeat(0x11000)}\r\n`);
    assert.equal((await client.answer()).status, 413);
    assert.deepEqual((await call("GET /v1/upstreams")).json, before);
  });

  await t.step("lets a read-only token change nothing", async () => {
    const read = adminClient(adminPort, READER);
    assert.equal((await read("GET /v1/status")).json.caller.isReadOnly, true);
    const backend = `/v1/upstreams/web/backends/${one.address}`;
    const changes = ["POST /v1/reload", "POST /v1/cache/purge", "POST /v1/upstreams/web/backends", `PATCH ${backend}`];
    for (const line of [...changes, `DELETE ${backend}`, "PUT /v1/upstreams/web/strategy"]) {
      assert.equal((await read(line, {})).status, 403, line);
    }
  });

  await t.step("purges by tag, URL, prefix and site, and nothing else", async () => {
    const pages = [["/cached/1", "a.test"], ["/cached/2", "a.test"], ["/cached/3", "b.test"]];
    const versions = () => Promise.all(pages.map((page) => visit(...page)));
    for (
      const [purge, expected] of [
        [{ tags: ["news"] }, [true, true, true]],
        [{ tags: ["other"] }, [false, false, false]],
        [{ urls: ["http://a.test/cached/2"] }, [false, true, false]],
        [{ prefixes: ["http://a.test/cached/"] }, [true, true, false]],
        [{ all: true, sites: ["b.test"] }, [false, false, true]],
      ]
    ) {
      const before = await versions();
      await server.until(
        "the pages to be stored",
        async () => (await call("GET /v1/cache")).json.caches[0].pages === 3,
      );
      assert.equal((await call("POST /v1/cache/purge", purge)).json.purged, true);
      assert.deepEqual((await versions()).map((now, at) => now !== before[at]), expected, JSON.stringify(purge));
    }
    const { caches: [zone], hits } = (await call("GET /v1/cache")).json;
    assert.deepEqual([zone.name, zone.sites, zone.maxBytes], ["pages", ["a.test", "b.test"], 10 * 2 ** 20]);
    assert.ok(hits > 0 && zone.bytes > 0);
    await server.printed(/token "deploy" at 127.0.0.1 purged {"tags":\["news"\]}/);
  });

  await t.step("explains without asking a backend, and shows no secret anywhere", async () => {
    const asked = one.seen.length + two.seen.length + three.seen.length;
    const proxied = await call("GET /v1/explain?url=http://a.test/x");
    assert.equal(proxied.json.result.target, "http://web/x");
    assert.equal(one.seen.length + two.seen.length + three.seen.length, asked);
    const gate = await call("POST /v1/explain", { url: "https://blog.test/gate", headers: ["X-Api-Key: no"] });
    assert.equal(gate.json.result.status, 302);
    const others = await Promise.all(["config", "routes", "status", "metrics"].map((name) => call(`GET /v1/${name}`)));
    assert.match(others[0].json.text, /fastcgi_param DB_PASSWORD <hidden>;/);
    for (const { text } of [proxied, gate, ...others]) {
      for (const secret of SECRETS) assert.ok(!decodeURI(text).includes(secret), `${secret} in ${text}`);
    }
    assert.match((await call("POST /v1/explain", { url: "/", from: "x" })).json.error, /"x" is no IP address/);
  });

  await t.step("serves metrics, in which its own requests do not count", async () => {
    const { totals } = (await call("GET /v1/metrics")).json;
    const page = await call("GET /metrics", undefined, { Authorization: undefined });
    assert.match(page.text, /site="a\.test"/);
    assert.equal((await call("GET /v1/metrics")).json.totals.requests, totals.requests);
  });

  await t.step("bext status finds the listener in the configuration, and prints no control character", async () => {
    const { code, output } = await runBext(sandbox, "status", "--nginx-config", "bext.conf");
    assert.equal(code, 0, output);
    assert.match(output, /is ready: up .*, 2 workers\n/);
    assert.match(output, /^[\da-f]{4} +a\.test \+1 +proxy +- +- +Acmé Ltd$/m);
    assert.match(output, /WordPress +8\.3 +expiring, 4 days/);
    assert.doesNotMatch(output, /[^\n\P{Cc}]/u);
    const json = await runBext(sandbox, "status", "--json", "--url", `127.0.0.1:${adminPort}`, "--token", TOKEN);
    assert.equal(JSON.parse(json.output).sites[2].domains[0], "blog\x1b[31m\u009b.test");
    assert.doesNotMatch(json.output, /[^\n\P{Cc}]/u);
  });

  await t.step("hides secrets in the errors of a reload", async () => {
    const broken =
      "proxy_pass ftp://joe:new-pass-1@h; fastcgi_param API_KEY new-key-2; expires new-key-2; expires db-hunter2;";
    sandbox.write({
      "bext.conf": sandbox.read("bext.conf").replace("return 204;", broken).replace("D db-hunter2", "D x"),
    });
    const { status, text, json } = await call("POST /v1/reload");
    assert.deepEqual([status, json.problems.length >= 3], [422, true], text);
    assert.doesNotMatch(text, /new-pass-1|new-key-2|db-hunter2/);
    assert.equal((await call("GET /v1/status")).json.config.lastReloadFailed, true);
  });
});
