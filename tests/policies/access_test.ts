import assert from "node:assert/strict";
import { Session } from "../http2/clients.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveToml } from "../support/sites.ts";
import { as, from, hashOf, keyHashOf, route, site, STAFF, startEcho, statuses } from "./support.ts";

const [ACME, ZETA] = ["acme-0123456789abcdef", "zeta/0123456789+abcdef"];

const FILES = {
  ...Object.fromEntries(
    ["", "admin/", "open/", "lab/", "both/"].map((folder) => [`www/${folder}index.html`, "secret"]),
  ),
  "www/401.html": "sign in",
  "blocked": "# scanners\r\n10.0.0.66 ; one\r\n::ffff:10.0.1.0/120\r\n",
  "lab.users": `eve:${hashOf("eve-pw")}\n`,
  "shop/app/pages/index.ts": `export default (c) => "for " + (c.req.header("x-bext-user") ?? "anyone");`,
  "shop/app/api/me.ts": `export const GET = (c) => ({ user: c.req.header("x-bext-user") });`,
  "nginx.conf": `events {} http {
    satisfy any; allow all; underscores_in_headers on; http2 on;
    error_page 403 /index.html;
  }`,
};

const config = (echo) =>
  `include = "nginx.conf"
  ${STAFF}
  [policies.lab]
  type = "basic_auth"
  file = "lab.users"
  realm = 'The "$uri" lab'
  [policies.office]
  type = "addresses"
  allow = ["10.0.0.0/16", "2001:db8::/32"]
  deny_file = "blocked"
  [policies.home]
  type = "addresses"
  allow = ["10.7.0.1"]
  [policies.partners]
  type = "api_key"
  header = "X-Api-Key"
  query = "api_key"
  keys = { acme = "${keyHashOf(ACME)}", zeta = "\${ZETA_KEY}" }
  [policies.bearers]
  type = "api_key"
  header = "Authorization"
  keys = { acme = "${keyHashOf(ACME)}" }

  ${site("files.test", 'root = "www"\npolicies = ["staff"]\nerror_pages = { 401 = "/401.html" }')}
  redirects = [{ from = "/old", to = "/secret-place" }]
  ${route("/admin", 'policies = ["office"]')}
  ${route("/open", 'without_policies = ["staff"]')}
  ${route("/lab", 'policies = ["lab"]')}
  ${site("office.test", 'root = "www"\npolicies = ["office"]')}
  ${route("/lab", 'policies = ["home"]')}
  ${route("/both", 'policies = ["office", "home"]')}
  ${site("app.test", 'app = "shop"\npolicies = ["staff"]')}
  ${
    site(
      "api.test",
      `headers.variables.X-Cache = "$upstream_cache_status"\nproxy = "http://${echo.address}"\npolicies = ["partners"]\naccess_log = "access.log"\ncache = true`,
    )
  }
  ${route("/open", 'without_policies = ["partners"]')}
  ${route("/bearer", 'policies = ["bearers"]')}
  ${route("/staff", 'policies = ["staff"]\nrequest_headers = { remove = ["Authorization"] }')}`;

test("addresses, passwords and keys, beside an nginx.conf that lets everyone in", async (t) => {
  await using sandbox = new Sandbox(FILES);
  using echo = startEcho();
  const server = await serveToml(sandbox, config(echo), { env: { ZETA_KEY: ZETA } });
  const [files, office, app, api] = ["files", "office", "app", "api"].map((name) => (target, headers, options) =>
    server.site(`${name}.test`)(target, { ...options, headers })
  );
  const key = { "X-Api-Key": ACME };

  await t.step("addresses: inline and from a file, IPv6 and mapped; a denial beats an allowance", async () => {
    const expected = {
      "10.0.0.1": 200,
      "::ffff:10.0.0.1": 200,
      "2001:db8:1::1": 200,
      "10.0.0.66": 403,
      "::ffff:10.0.0.66": 403,
      "10.0.1.9": 403,
      "10.1.0.1": 403,
      "2001:db9::1": 403,
      "10.0.0.1, 10.1.0.1": 403,
    };
    for (const [address, status] of Object.entries(expected)) {
      const answer = await office("/", from(address));
      assert.deepEqual([answer.status, answer.text === "secret"], [status, status === 200], address);
    }
  });

  await t.step("a route's addresses replace the site's, and those of one list are joined", async () => {
    const addresses = ["10.0.0.1", "10.7.0.1", "10.0.0.66", "10.8.0.1"];
    assert.deepEqual(await statuses(4, (i) => office("/lab/", from(addresses[i]))), [403, 200, 403, 403]);
    assert.deepEqual(await statuses(4, (i) => office("/both/", from(addresses[i]))), [200, 200, 403, 403]);
  });

  await t.step("a password is asked for once, by every method, before redirects", async () => {
    for (const target of ["/", "/index.html", "/missing", "/old", "/401.html", "/open/../index.html", "/opener"]) {
      for (const method of ["GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PROPFIND"]) {
        const answer = await files(target, {}, { method });
        assert.equal(answer.status, 401, `${method} ${target}`);
        assert.deepEqual(answer.all("www-authenticate"), ['Basic realm="Restricted", charset="UTF-8"']);
        assert.equal(answer.header("location"), undefined);
        if (method !== "HEAD") assert.doesNotMatch(answer.text, /secret/);
      }
    }
    assert.equal((await files("/")).text, "sign in");
    assert.equal((await files("/", as("ann"))).text, "secret");
    assert.match((await files("/old", as("ann"))).header("location"), /secret-place/);
    for (const wrong of [as("ann", "bob-pw"), as("ann", ""), as("nobody", "ann-pw"), { Authorization: "Basic !" }]) {
      assert.equal((await files("/", wrong)).status, 401);
    }
  });

  await t.step("a route keeps the site's other kinds, all must pass, and one can be lifted", async () => {
    assert.equal((await files("/admin/", { ...from("10.0.0.1"), ...as("ann") })).status, 200);
    assert.equal((await files("/admin/", from("10.0.0.1"))).status, 401);
    assert.equal((await files("/admin/", as("ann"))).status, 403);
    assert.equal((await files("/open/")).status, 200);
  });

  await t.step("a route's users replace the site's, and follow their file", async () => {
    assert.equal((await files("/lab/", as("eve"))).status, 200);
    const refusal = await files("/lab/", as("ann"));
    assert.match(refusal.header("www-authenticate"), /^Basic realm="The \\"\$uri\\" lab"/);
    sandbox.write({ "lab.users": "" });
    await server.until("Eve to be removed", async () => (await files("/lab/", as("eve"))).status === 401);
  });

  await t.step("a backend learns the key's client, and never the key", async () => {
    const byHeader = (await api("/a?x=1", key)).json;
    assert.deepEqual([byHeader.headers["x-bext-client"], byHeader.headers["x-api-key"]], ["acme", undefined]);
    const byQuery = (await api(`/a?x=1&api_key=${encodeURIComponent(ZETA)}&y=%20`)).json;
    assert.deepEqual([byQuery.target, byQuery.headers["x-bext-user"]], ["/a?x=1&y=%20", "zeta"]);
    assert.equal((await api("/bearer", { Authorization: `Bearer ${ACME}` })).json.headers.authorization, undefined);
    const { headers } = (await api("/staff", { ...key, ...as("bob") })).json;
    assert.deepEqual([headers["x-bext-user"], headers["x-bext-client"], headers.authorization], [
      "bob",
      "acme",
      undefined,
    ]);
  });

  await t.step("no key, a wrong one, its hash, or several are refused", async () => {
    const before = echo.seen.length;
    for (const sent of [undefined, "", `${ACME}x`, ACME.toUpperCase(), keyHashOf(ACME), ["wrong", ACME]]) {
      assert.equal((await api("/a", { "X-Api-Key": sent })).status, 401, `${sent}`);
    }
    assert.equal((await api(`/a?api_key=${ACME}x&api_key=${ACME}`)).status, 401);
    assert.equal((await api("/bearer", key)).status, 401);
    assert.equal(echo.seen.length, before);
  });

  await t.step("no log shows a key", async () => {
    await api(`/open/last?api_key=${ACME}`, { Referer: `http://api.test/?api_key=${ACME}` });
    await server.until("the log", () => sandbox.read("access.log").includes("/open/last?api_key=***"));
    assert.match(server.output, /wrong API key.*api_key=\*\*\*/);
    assert.doesNotMatch(sandbox.read("access.log") + server.output, /0123456789/);
  });

  await t.step("a client cannot say who it is, on any route", async () => {
    const forged = { "X-Bext-User": "root", "x_bext_user": "root", "X-Bext_Client": "root", "X-Other_Name": "kept" };
    for (const target of ["/open/forged", "/forged"]) {
      const { text } = await api(target, { ...key, ...forged });
      assert.match(text, /kept/);
      assert.doesNotMatch(text, /root/);
    }
  });

  await t.step("no cache gives one user's answer to another", async () => {
    await server.until("the cache to work", async () => (await api("/open/page")).header("x-cache") === "HIT");
    for (const [name, sent] of [["acme", ACME], ["zeta", ZETA], ["acme", ACME]]) {
      const answer = await api("/page", { "X-Api-Key": sent });
      assert.deepEqual([answer.json.headers["x-bext-user"], answer.header("x-cache")], [name, "BYPASS"]);
      assert.deepEqual(answer.all("cache-control"), ["private, max-age=60"]);
    }
    assert.equal((await api("/page")).status, 401);
  });

  await t.step("an app's cached page is made for nobody, and guarded all the same", async () => {
    assert.match((await app("/", as("ann"))).text, /for anyone/);
    assert.equal((await app("/", as("bob"))).header("x-bext-cache"), "HIT");
    assert.equal((await app("/")).status, 401);
    assert.deepEqual((await app("/api/me", { ...as("bob"), "X-Bext-User": "root" })).json, { user: "bob" });
  });

  await t.step("they hold for HTTP/2 and for WebSocket upgrades", async () => {
    using session = new Session(server.port);
    const ask = (headers) => session.request("/", { headers: { ":authority": "files.test", ...headers } });
    assert.deepEqual(await statuses(3, (i) => ask(i === 1 ? as("ann") : {})), [401, 200, 401]);
    const upgrade = { Upgrade: "websocket", Connection: "upgrade" };
    assert.deepEqual(await statuses(2, (i) => api("/socket", { ...upgrade, ...i && key })), [401, 101]);
  });
});
