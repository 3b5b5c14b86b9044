import assert from "node:assert/strict";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { SignJWT } from "jose";
import { Attempts, MAX_FAILURES } from "../../runtime/admin/attempts.ts";
import { MIN_ZONE_BYTES, Zone } from "../../runtime/limits/zone.ts";
import { makeCertificate } from "../support/certificates.ts";
import { formatRequest, request, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { accepts, freePort, IS_ROOT, ROOT, Sandbox } from "../support/sandbox.ts";
import { serveToml, writeToml } from "../support/sites.ts";
import { adminClient, compile, TOKEN } from "./support.ts";

const SECRET = "0123456789abcdefghijklmnopqrstuvwxyz";

function jwt(claims, { secret = SECRET, expires = "5m" } = {}) {
  return new SignJWT({ sub: "ann", aud: "bext-admin", ...claims }).setProtectedHeader({ alg: "HS256" })
    .setExpirationTime(expires).sign(new TextEncoder().encode(secret));
}

const SHORT_TOKEN = "a-shorter-token-123";

const policy = (name, more) =>
  `[policies.${name}]\ntype = "jwt"\nalgorithms = ["HS256"]\nsecret = "${SECRET}"\naudience = "bext-admin"\n${more}`;

async function statusFrom(localAddress, port, target, headers) {
  const socket = connect({ host: "127.0.0.1", port, localAddress });
  socket.write(formatRequest(target, { headers: { ...headers, Connection: "close" } }));
  return Number((await text(socket)).split(" ")[1]);
}

const SITES = `
  [[sites]]\ndomains = ["wp.test"]\n%LISTEN%\nroot = "wp"\nphp = "unix:%DIR%/php8.2-fpm.sock"\nclient = "Acme"
  [[sites]]\ndomains = ["shop.test"]\n%LISTEN%\nroot = "shop"\nphp = "unix:%DIR%/php8.4-fpm.sock"
  [[sites.routes]]\npath = "/live"\nproxy = "unix:%DIR%/live.sock"
  [[sites]]\ndomains = ["api.test"]\n%LISTEN%\nproxy = "unix:%DIR%/api.sock"
  [[sites]]\ndomains = ["plain.test"]\n%LISTEN%\nroot = "plain"\nheaders.set = { X-A = "\${LONG}", X-B = "\${SHORT}" }
`;

test("[admin], beside sites and an included nginx.conf", ["openssl"], async (t) => {
  await using sandbox = new Sandbox({
    "wp/wp-config.php": "",
    "shop/artisan": "",
    "shop/public/index.php": "",
    "plain/index.html": "",
    "nginx.conf": `${IS_ROOT ? "user root;" : ""} events {} http {
      access_log off; add_header Access-Control-Allow-Origin * always;
      set_real_ip_from 127.0.0.0/8; real_ip_header X-Forwarded-For;
      server { listen 127.0.0.1:${freePort()}; server_name old.test; return 301 https://new.test; }
    }`,
  });
  const [port, sitePort] = [freePort(), freePort()];
  const env = { LONG: "an ordinary value", SHORT: "zq7x", LATER: "not-used-at-first" };
  const toml = (admin) =>
    `include = "nginx.conf"\ntrusted_proxies = []\n[admin]\ntoken = "${TOKEN}"\n${admin}
    ${policy("ops", 'require = { role = "ops" }')}\n${policy("staff", "")}\n${SITES}`;
  const guarded = `listen = ${port}\njwt = "ops"\nread_only_jwt = "staff"\nhosts = ["admin.test"]
    tokens = [{ name = "short", token = "${SHORT_TOKEN}" }]
    allow = ["127.0.0.0/29"]\ndeny = ["127.0.0.2"]`;
  const server = await serveToml(sandbox, toml(guarded), { workers: 2, port: sitePort, env });
  const call = adminClient(port);
  const statusOf = async (target, headers) => (await request(port, target, { headers })).status;

  await t.step("all but health needs a token, in the Authorization header", async () => {
    assert.equal(await statusOf("/healthz"), 200);
    for (
      const target of ["/v1", "/v1/sites", "/v1/none", "//v1/sites", "/%761/sites", "/healthz/../v1/config", "/metrics"]
    ) {
      assert.equal(await statusOf(`${target}?token=${TOKEN}`, { Cookie: `token=${TOKEN}` }), 401, target);
    }
    assert.equal((await call("GET /metrics")).status, 200);
    assert.equal(
      (await request(sitePort, "/v1/sites", { headers: { Host: "plain.test", Authorization: `Bearer ${TOKEN}` } }))
        .status,
      404,
    );
  });

  await t.step("both files' sites are listed", async () => {
    const { sites } = (await call("GET /v1/sites")).json;
    assert.deepEqual(sites.map(({ name, kind, root, php, client }) => [name, kind, root, php?.version, client]), [
      ["old.test", "redirect", null, undefined, null],
      ["wp.test", "WordPress", sandbox.path("wp"), "8.2", "Acme"],
      ["shop.test", "Laravel", sandbox.path("shop/public"), "8.4", null],
      ["api.test", "proxy", null, undefined, null],
      ["plain.test", "static", sandbox.path("plain"), undefined, null],
    ]);
  });

  await t.step("values from the environment are hidden", async () => {
    writeToml(sandbox, `${toml(guarded)}max_body_size = "\${LATER}"`, sitePort);
    const lines = ["GET /v1/config", "GET /v1/explain?url=http://plain.test/", "POST /v1/reload"];
    const shown = await Promise.all(lines.map((line) => call(line)));
    writeToml(sandbox, toml(guarded), sitePort);
    assert.deepEqual(shown.map(({ status }) => status), [200, 200, 422]);
    for (const { text } of shown) {
      assert.match(text, /<hidden>/);
      for (const value of Object.values(env)) assert.ok(!text.includes(value), `${value} in ${text}`);
    }
  });

  await t.step("other sites' pages and names are refused, also where no token is needed", async () => {
    const Host = `127.0.0.1:${port}`;
    for (
      const [headers, status] of [
        [{ Host: `rebound.test:${port}` }, 403],
        [{ Host: "127.0.0.1.rebound.test" }, 403],
        [{ Host: "localhost.rebound.test" }, 403],
        [{ Host, Origin: "http://other.test" }, 403],
        [{ Host, Origin: `http://127.0.0.1:${sitePort}` }, 403],
        [{ Host, Origin: "null" }, 403],
        [{ Host, "Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "script" }, 403],
        [{ Host, "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "iframe" }, 403],
        [{ Host, "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document" }, 200],
        [{ Host, Origin: `http://${Host}`, "Sec-Fetch-Site": "same-origin" }, 200],
        [{ Host: "Admin.test", Origin: "https://admin.test" }, 200],
        [{ Host: `[::1]:${port}` }, 200],
      ]
    ) {
      for (const line of ["GET /healthz", "GET /v1/sites"]) {
        const answer = await call(line, undefined, headers);
        assert.equal(answer.status, status, JSON.stringify(headers));
        assert.equal(answer.header("access-control-allow-origin"), undefined);
        assert.equal(answer.header("cache-control"), "no-store");
      }
    }
  });

  await t.step("deny beats allow, and no header changes a client's address", async () => {
    const from = (address) => statusFrom(address, port, "/healthz", { "X-Forwarded-For": "127.0.0.1" });
    assert.deepEqual(await Promise.all(["127.0.0.2", "127.0.0.3", "127.0.0.9"].map(from)), [403, 200, 403]);
  });

  await t.step("a JWT gets what its policy gives", async () => {
    const reload = async (token) => (await adminClient(port, await token)("POST /v1/reload")).status;
    assert.equal(await reload(jwt({ role: "ops" })), 200);
    await server.printed(/admin: JWT "ann" at 127.0.0.1 asked for a reload/);
    assert.equal(await reload(jwt({ role: "sales" })), 403);
    assert.equal(await reload(jwt({ role: "ops", aud: "shop" })), 401);
    assert.equal(await reload(jwt({ role: "ops" }, { expires: "-1h" })), 401);
    assert.equal(await reload(jwt({ role: "ops" }, { secret: `${SECRET}!` })), 401);
  });

  await t.step("guessing stops one address on all workers, but for tokens that nobody could guess", async () => {
    const guess = (token, from = "127.0.0.4") =>
      statusFrom(from, port, "/v1/sites", { Authorization: `Bearer ${token}` });
    const statuses = [];
    for (let i = 0; i < MAX_FAILURES; i++) statuses.push(await guess(TOKEN.slice(0, -1)));
    statuses.push(...await times(6, () => guess(SHORT_TOKEN)), await guess(`${TOKEN}0`));
    assert.deepEqual(statuses, [...Array(MAX_FAILURES).fill(401), ...Array(7).fill(429)]);
    assert.deepEqual([await guess(TOKEN), await guess(await jwt({}))], [200, 200]);
    assert.equal(await guess(SHORT_TOKEN, "127.0.0.5"), 200);
    await server.printed(/admin: a client at 127.0.0.4 gave a wrong token/);
    assert.ok(!server.output.includes(TOKEN.slice(0, -1)));
  });

  await t.step("bext status works over TLS and a Unix socket, and trusts no other certificate", async () => {
    const status = (...flags) =>
      sandbox.run(Deno.execPath(), ["run", "-A", `${ROOT}/main.ts`, "status", ...flags], { env });
    for (const name of ["admin.test", "other.test"]) makeCertificate(sandbox.dir, name);
    writeToml(sandbox, toml(`listen = ${port}\ncertificate = "admin.test.crt"\nkey = "admin.test.key"`), sitePort);
    assert.equal((await call("POST /v1/reload")).status, 200);
    assert.match((await status()).output, /is ready[^]* WordPress /);
    assert.match((await status("--certificate", "other.test.crt")).output, /another certificate/);
    const untrusted = await status("--url", `https://127.0.0.1:${port}`, "--token", TOKEN);
    assert.match(untrusted.output, /does not answer/);
    assert.equal(untrusted.code, 1);

    writeToml(sandbox, toml('listen = "unix:admin.sock"\nmetrics = "off"'), sitePort);
    server.signal("SIGHUP");
    await server.until("the socket", () => accepts({ transport: "unix", path: sandbox.path("admin.sock") }));
    assert.equal(JSON.parse((await status("--json")).output).traffic, null);
  });
});

Deno.test("failures are forgotten after a minute, and an IPv6 network counts as one client", () => {
  let now = 1e6;
  const attempts = new Attempts(new Zone("test", new SharedArrayBuffer(MIN_ZONE_BYTES)), () => now);
  for (let i = 0; i < MAX_FAILURES; i++) attempts.noteFailure(`2001:db8::${i + 1}`);
  now += 45_000;
  assert.deepEqual(["2001:db8::ffff", "2001:db8:0:1::1"].map((address) => attempts.waitOf(address)), [15, 0]);
  now += 15_000;
  assert.equal(attempts.waitOf("2001:db8::1"), 0);
  for (let i = 0; i < MAX_FAILURES; i++) attempts.noteFailure("::ffff:192.0.2.1");
  assert.deepEqual(["192.0.2.1", "::ffff:192.0.2.2"].map((address) => attempts.waitOf(address)), [60, 0]);
});

Deno.test("a weak or clashing configuration is refused, and no message quotes a token", () => {
  for (
    const [http, problem] of [
      ["bext_admin; bext_admin_token change-me;", /needs 16 to 512 characters/],
      ["bext_admin; bext_admin_token aaaaaaaaaaaaaaaaaaaa;", /easy to guess/],
      [`bext_admin; bext_admin_token ${TOKEN} ${TOKEN};`, /only "read_only" and "name="/],
      ["bext_admin; bext_admin_token_file none;", /none/],
      ["bext_admin localhost;", /a port, address:port/],
      ["bext_admin 8080; server { listen 8080; }", /a site listens on port 8080 too/],
      ["bext_admin; bext_admin_host *.test;", /a host name/],
      ["bext_admin; bext_admin_jwt none;", /no policy "none"/],
      [`bext_admin; bext_admin_jwt p; bext_jwt_policy p { algorithms HS256; secret ${SECRET}; }`, /"audience"/],
    ]
  ) assert.throws(() => compile(http), ({ message }) => problem.test(message) && !message.includes(TOKEN), http);
  assert.match(compile(`bext_admin 0.0.0.0:9180; bext_admin_token ${TOKEN};`).load.warnings[0], /in the clear/);
  assert.match(compile("bext_admin_deny all;").load.warnings[0], /no effect without "bext_admin"/);
  const bindings = (http) => compile(http).bindings(false).map(({ hostname, port }) => `${hostname}:${port}`);
  assert.deepEqual([bindings(""), bindings("bext_admin;")], [[], ["127.0.0.1:9180"]]);
});
