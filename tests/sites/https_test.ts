import assert from "node:assert/strict";
import { makeCertificate } from "../support/certificates.ts";
import { request } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { connectTls, httpsText, NEEDS_PEBBLE, shownCertificate, startPebble } from "../support/pebble.ts";
import { freePort, IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { startFpm } from "../support/servers.ts";
import { serveToml } from "../support/sites.ts";
import { installWordPress, prepareWordPress, WORDPRESS_NEEDS } from "../support/wordpress.ts";
import { assertAnswers, site } from "./support.ts";

test("three lines serve WordPress over HTTPS", [...WORDPRESS_NEEDS, ...NEEDS_PEBBLE], async () => {
  await using sandbox = new Sandbox();
  const [port, tlsPort] = [freePort(), freePort()];
  const host = `blog.test:${tlsPort}`;
  using pebble = await startPebble(sandbox, port, ["blog.test"]);
  await Promise.all([prepareWordPress(sandbox), startFpm(sandbox, { name: "run/fpm" })]);
  const password = await installWordPress(sandbox, `https://${host}`);
  sandbox.write({ "www/wp-content/uploads/shell.php": "<?php echo 1;" });
  const [, directory, caFile] = /directory (\S+); \S+ (\S+);/.exec(pebble.settings);
  // The first three keep the test on loopback.
  const server = await serveToml(
    sandbox,
    `server = { host = "127.0.0.1", http_port = ${port}, https_port = ${tlsPort} }
    acme = { directory = "${directory}", ca_file = "${caFile}", email = "a@blog.test", retry = 1 }
    php.socket_dirs = ["run"]

    policies.partners = { type = "api_key", keys = { ann = "0123456789abcdef" } }

    [[sites]]
    domains = ["blog.test"]
    root = "%DIR%/www"
    security_headers = true

    [[sites.routes]]
    path = "/wp-json/wp/v2/users"
    policies = ["partners"]

    [[sites.routes]]
    path = "/sample-page"
    cache = true`,
  );
  await server.until("the certificate", async () => await httpsText(tlsPort, "blog.test", pebble.root) !== undefined);
  const ask = async (target, { headers, ...options } = {}) => {
    using client = await connectTls(tlsPort, "blog.test", pebble.root);
    return await client.request(target, { ...options, headers: { Host: host, ...headers } });
  };

  const plain = await request(port, "/a?b", { headers: { Host: "blog.test" } });
  assert.deepEqual([plain.status, plain.header("location")], [308, `https://${host}/a?b`]);
  assert.match((await ask("/hello-world/")).text, /<title>Hello world!/);
  await assertAnswers(ask, {
    "/wp-includes/css/dashicons.css": 200,
    "/wp-admin/": 302,
    "/wp-config.php": 404,
    "/wp-content/uploads/shell.php": 404,
  });
  const hsts = [await ask("/"), plain].map((answer) => answer.header("strict-transport-security"));
  assert.deepEqual(hsts, ["max-age=31536000", undefined]);
  if (IS_ROOT) assert.notEqual(Deno.statSync(sandbox.path(".bext/certificates")).uid, 0);

  const users = "rest_route=/wp/v2/users";
  await assertAnswers(ask, {
    "/wp-json/wp/v2/users": 401,
    [`/?${users}`]: 401,
    [`/wp-json/wp/v2/types?${users}`]: 401,
    "/index.php?rest_route=%2Fwp%2Fv2%2Fusers": 401,
    "/?rest.route=/wp/v2/users": 404,
    "/?rest_route=/wp/v2/USERS": 404,
    [`/?${users}%0a`]: 404,
    [`/?rest_route=/&${users}`]: 404,
    "/?rest_route=/wp/v2/types": 200,
    "/wp-json/wp/v2/types/post": 200,
  });
  const partner = { "X-Api-Key": "0123456789abcdef" };
  for (const target of [`/?${users}`, "/wp-json/wp/v2/users"]) {
    assert.equal((await ask(target, { headers: partner })).json[0].slug, "admin");
  }
  const padding = "a&".repeat(1000);
  await assertAnswers(ask, { "/": 400, "/wp-json/": 400, [`/?${padding}rest_route=/`]: 400 }, {
    method: "POST",
    headers: { "Content-Type": "application/x-www-form-urlencoded", "X-HTTP-Method-Override": "GET" },
    body: users,
  });

  const login = await ask("/wp-login.php", {
    method: "POST",
    headers: { "Content-Type": "application/x-www-form-urlencoded" },
    body: `log=admin&pwd=${password}`,
  });
  const Cookie = login.headers.filter(([name]) => /set-cookie/i.test(name)).map(([, value]) => value.split(";")[0])
    .join("; ");
  assert.match((await ask("/wp-admin/profile.php", { headers: { Cookie } })).text, /<title>Profile/);

  await server.until("a hit", async () => (await ask("/sample-page/?utm_source=a")).header("x-bext-cache") === "HIT");
  assert.equal((await ask("/sample-page/", { headers: { Cookie } })).header("x-bext-cache"), "BYPASS");
  const alpn = await sandbox.run("openssl", [
    "s_client",
    "-connect",
    `127.0.0.1:${tlsPort}`,
    "-servername",
    "blog.test",
    "-alpn",
    "h2",
  ]);
  assert.match(alpn.output, /ALPN protocol: h2/);
});

test("sites bring their own certificates, and proxies check their server's", ["openssl"], async () => {
  await using sandbox = new Sandbox({ "www/index.html": "secure" });
  const issuer = makeCertificate(sandbox.dir, "ca", { isCa: true });
  makeCertificate(sandbox.dir, "own", { names: ["own.test", "127.0.0.1"], issuer });
  makeCertificate(sandbox.dir, "other", { isCa: true });
  const [tlsPort, addressPort] = [freePort(), freePort()];
  const secure = (port) =>
    `root = "www"\nlisten_https = "127.0.0.1:${port}"\nhttps = { certificate = "own.crt", key = "own.key" }`;
  const route = (path, more) =>
    `{ path = "${path}", strip_prefix = true, proxy = "https://127.0.0.1:${tlsPort}", proxy_host = "own.test", ${more} }`;
  const server = await serveToml(
    sandbox,
    `${site("own", secure(tlsPort))}
    ${
      site(
        "front",
        `routes = [${route("/a", 'proxy_verify = "ca.crt"')}, ${route("/b", 'proxy_verify = "other.crt"')}, ${
          route("/c", "proxy_verify = false")
        }]`,
      )
    }
    [[sites]]
    domains = ["127.0.0.1"]
    ${secure(addressPort)}`,
  );
  const root = sandbox.read("ca.crt");
  assert.equal(await httpsText(tlsPort, "own.test", root), "secure");
  assert.equal(await httpsText(addressPort, "127.0.0.1", root), "secure");
  assert.equal((await server.site("own.test")("/a?b")).header("location"), `https://own.test:${tlsPort}/a?b`);
  await assertAnswers(server.site("front.test"), { "/a": "secure", "/b": 502, "/c": "secure", "/": 404 });

  assert.equal(await shownCertificate(sandbox, tlsPort, "other.test"), undefined);
  for (const [port, name] of [[tlsPort, "own.test"], [addressPort, "127.0.0.1"]]) {
    using client = await connectTls(port, name, root);
    assert.equal((await client.request("/", { headers: { Host: "other.test" } })).status, 421);
  }
});
