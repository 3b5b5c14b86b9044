import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { backoff, DAY, renewalTime, retryAfter } from "../runtime/certificates/schedule.ts";
import { readNginxConfig } from "../runtime/config/nginx_file.ts";
import { inventoryOf } from "../runtime/modules/acme/mod.ts";
import { isHostName } from "../runtime/modules/acme/names.ts";
import { compileDryRun } from "../runtime/process/dry_run.ts";
import { startBackend } from "./support/backend.ts";
import { makeCertificate, openssl } from "./support/certificates.ts";
import { request } from "./support/client.ts";
import { test } from "./support/packages.ts";
import { httpsText, shownCertificate } from "./support/pebble.ts";
import { forAll, madeOf } from "./support/property.ts";
import { freePort, Sandbox } from "./support/sandbox.ts";
import { runBext, serveConfig, writeConfig } from "./support/servers.ts";

const LOCAL = ".bext/certificates/v1/local";
/** No test may use the default directory. */
const NO_AUTHORITY = `bext_acme_directory https://127.0.0.1:${freePort()}/;`;

function compile(sandbox, server) {
  return compileDryRun(readNginxConfig(writeConfig(sandbox, "dry", 8000, `${NO_AUTHORITY} server { ${server} }`)));
}

test("local names are certified by a local CA, and plain HTTP is redirected", ["openssl"], async (t) => {
  await using sandbox = new Sandbox();
  const tlsPort = freePort();
  const own = makeCertificate(sandbox.dir, "own", { names: ["*.wild.test"] });
  const server = (names, more = "") =>
    `server { %LISTEN%; listen 127.0.0.1:${tlsPort} ssl; server_name ${names}; bext_auto_https on; ${more}
       return 200 "$scheme"; }`;
  const bext = await serveConfig(
    sandbox,
    `${NO_AUTHORITY} ${server("localhost 127.0.0.1 *.app.localhost www.*")}
     ${server("proxied.localhost", "set_real_ip_from 127.0.0.1; port_in_redirect off;")}
     ${server("direct.localhost", "set_real_ip_from 127.0.0.2;")}
     ${
      server(
        "both.localhost *.wild.test",
        `bext_https_redirect off; ssl_certificate ${own.cert};
       ssl_certificate_key ${own.key};`,
      )
    }
     server { %LISTEN%; server_name files.test; root %DIR%; location /dot/ { alias %DIR%/.bext/; } }`,
    { workers: 2 },
  );
  const ask = (Host, headers, target = "/") => request(bext.port, target, { headers: { Host, ...headers } });
  const sentTo = async (...question) => (await ask(...question)).header("location");

  await t.step("the first handshake succeeds, and the log names the root", async () => {
    assert.match((await shownCertificate(sandbox, tlsPort, "localhost")).issuer, /bext local CA/);
    const [, path] = await bext.printed(/its root is (\S+)/);
    for (const name of ["localhost", "127.0.0.1", "x.app.localhost", "direct.localhost", "both.localhost"]) {
      assert.equal(await httpsText(tlsPort, name, Deno.readTextFileSync(path)), "https", name);
    }
    assert.equal((await shownCertificate(sandbox, tlsPort, "x.wild.test")).subjectAltName, "DNS:*.wild.test");
  });

  await t.step("the root cannot vouch for other names", () => {
    const issuer = { cert: sandbox.path(`${LOCAL}/root.crt`), key: sandbox.path(`${LOCAL}/authority.pem`) };
    const verify = (name) =>
      openssl("verify", "-CAfile", issuer.cert, makeCertificate(sandbox.dir, name, { issuer }).cert);
    assert.match(verify("x.localhost"), /OK/);
    assert.throws(() => verify("bank.test"), /permitted subtree violation/);
  });

  await t.step("a redirect keeps the target, and never leaves the server's names", async () => {
    const answer = await request(bext.port, "//b.test/a%2Fb%0d?x=1", { method: "POST", body: "kept" });
    assert.deepEqual([answer.status, answer.header("location")], [
      308,
      `https://localhost:${tlsPort}//b.test/a%2Fb%0d?x=1`,
    ]);
    assert.equal(await sentTo("X.app.localhost:81"), `https://x.app.localhost:${tlsPort}/`);
    for (
      const host of ["b.test", "www.b.test", "b.test#.app.localhost", "b.test\\.app.localhost", "localhost:1@b.test"]
    ) {
      assert.equal(await sentTo(host), `https://localhost:${tlsPort}/`, host);
    }
    assert.equal((await ask("localhost", {}, "/.well-known/acme-challenge/x")).status, 308);
    assert.equal((await ask("both.localhost")).text, "http");
  });

  await t.step("X-Forwarded-Proto counts only from a trusted proxy", async () => {
    const secure = { "X-Forwarded-Proto": "https", "X-Real-IP": "127.0.0.2" };
    assert.equal((await ask("proxied.localhost", secure)).status, 200);
    assert.equal(
      await sentTo("proxied.localhost", { "X-Forwarded-Proto": "https, http" }),
      "https://proxied.localhost/",
    );
    for (const host of ["direct.localhost", "localhost"]) assert.equal((await ask(host, secure)).status, 308);
  });

  await t.step("a root that holds the store does not publish it", async () => {
    assert.equal((await ask("files.test", {}, "/own.crt")).status, 200);
    for (const target of [`/${LOCAL}/authority.pem`, "/dot/certificates/v1/latest/localhost"]) {
      assert.equal((await ask("files.test", {}, target)).status, 404);
    }
  });

  await t.step("a damaged file is reported, and replaced on a reload", async () => {
    const path = Deno.realPathSync(sandbox.path(`${LOCAL}/../latest/direct.localhost`));
    Deno.writeTextFileSync(path, "damaged");
    const { code, output } = await runBext(sandbox, "certs", "--nginx-config", "bext.conf");
    assert.match(output, /direct\.localhost +- +- +unreadable +local/);
    assert.match(output, /proxied\.localhost +bext local CA \w+ +29 +ok +local/);
    assert.equal(code, 1);
    bext.signal("SIGHUP");
    await bext.until("a new certificate", () => Deno.readTextFileSync(path).includes("CERTIFICATE"));
  });
});

test("check, explain and certs order nothing and write nothing", async () => {
  await using sandbox = new Sandbox();
  using authority = startBackend(() => undefined);
  const http = `bext_acme_directory https://${authority.address}/;
    server { server_name a.test localhost; bext_auto_https on; }`;
  const source = ["--nginx-config", writeConfig(sandbox, "bext", 0, http)];
  const [check, explain, certs] = await Promise.all([
    runBext(sandbox, "check", ...source),
    runBext(sandbox, "explain", "http://a.test/x", ...source),
    runBext(sandbox, "certs", "--json", ...source),
  ]);
  assert.equal(check.code, 0, check.output);
  assert.match(explain.output, /308 to https:\/\/a\.test\/x/);
  assert.deepEqual(JSON.parse(certs.output).map(({ kind, status }) => `${kind} ${status}`), [
    "acme missing",
    "local missing",
  ]);
  assert.deepEqual([certs.code, existsSync(sandbox.path(".bext")), authority.connections], [1, false, 0]);
});

test("certs lists configured files, and fails near an expiry or for a bad one", ["openssl"], async () => {
  await using sandbox = new Sandbox({ "junk.crt": "junk" });
  const issuer = makeCertificate(sandbox.dir, "Test CA", { isCa: true, names: ["ca.test"], subject: "/O=Tests/CN=R1" });
  makeCertificate(sandbox.dir, "long", { names: ["a.test", "www.a.test"], issuer, days: 60 });
  makeCertificate(sandbox.dir, "short", { names: ["b.test"], issuer, days: 5 });
  const certs = (name, pairs, ...flags) => {
    const servers = pairs.map(([cert, key = cert]) =>
      `server { %LISTEN% ssl; server_name ${cert}; ssl_certificate ${cert}.crt; ssl_certificate_key ${key}.key; }`
    );
    return runBext(sandbox, "certs", "--nginx-config", writeConfig(sandbox, name, 8443, servers.join("\n")), ...flags);
  };
  const [lenient, mixed, mismatched] = await Promise.all([
    certs("lenient", [["long"], ["short"]], "--days", "3", "--json"),
    certs("mixed", [["gone"], ["junk", "long"], ["long"], ["short"]]),
    certs("mismatched", [["long", "short"]]),
  ]);
  assert.deepEqual(JSON.parse(lenient.output).map(({ names, issuer, daysLeft }) => [names, issuer, daysLeft]), [
    [["a.test", "www.a.test"], "Tests R1", 59],
    [["b.test"], "Tests R1", 4],
  ]);
  assert.match(
    mixed.output,
    /gone .* missing .*\njunk .* unreadable .*\na\.test,www.* 59 +ok .*\nb\.test .* 4 +expiring/,
  );
  assert.match(mismatched.output, /the key does not belong/);
  assert.deepEqual([lenient.code, mixed.code, mismatched.code], [0, 1, 1]);
});

test("names that cannot be certified are skipped with a warning, and bad settings are refused", async () => {
  await using sandbox = new Sandbox();
  const on = "bext_auto_https on;";
  const { load } = compile(sandbox, `${on} server_name .a.test ~^b 192.0.2.1 intranet bücher.test [::1] A.localhost;`);
  assert.deepEqual([...load.shared(inventoryOf).certificates.keys()].map(({ names }) => names), [
    ["a.test"],
    ["::1", "a.localhost"],
  ]);
  assert.match(load.warnings.join("\n"), /wildcard.*\n.*regular expression.*\n.*IP address.*\n.*full domain.*\n.*xn--/);
  const many = Array.from({ length: 101 }, (_, i) => `n${i}.test`).join(" ");
  const refusals = {
    [on]: /dry\.conf:\d+: automatic HTTPS needs a "server_name"/,
    [`${on} server_name *.a.test;`]: /needs a "server_name"/,
    [`${on} server_name ${many};`]: /100 names/,
    [`${on} server_name a.test; bext_acme_ca_file gone.pem;`]: /cannot read .*gone\.pem/,
    "bext_acme_directory http://127.0.0.1/;": /https:\/\/ URL/,
    "bext_acme_contact nobody;": /an email address/,
    "bext_acme_retry 0;": /between 1s and 6h/,
  };
  for (const [server, cause] of Object.entries(refusals)) assert.throws(() => compile(sandbox, server), cause);
});

test("a server with no TLS listener gets one", async () => {
  await using sandbox = new Sandbox();
  const bound = (listens) =>
    compile(sandbox, `bext_auto_https on; server_name a.test; ${listens}`).bindings(false)
      .map(({ hostname, port }) => `${hostname}:${port}`).sort();
  assert.deepEqual(bound(""), ["0.0.0.0:443", "0.0.0.0:80"]);
  assert.deepEqual(bound("listen 127.0.0.1:80; listen 127.0.0.1:81;"), [
    "127.0.0.1:443",
    "127.0.0.1:80",
    "127.0.0.1:81",
  ]);
  assert.deepEqual(bound("listen 8443 ssl;"), ["0.0.0.0:8443"]);
});

test("renewal and back-off follow the certificate's lifetime", () => {
  const lasting = (days) => ({ from: 0, to: days * DAY });
  assert.deepEqual([90, 6].map((days) => renewalTime(lasting(days)) / DAY), [60, 3]);
  assert.deepEqual([1, 2, 3, 5000].map((count) => backoff(count, 60_000, undefined, 0) / 60_000), [1, 2, 4, 360]);
  assert.equal(backoff(20, 60_000, lasting(1), 0), DAY / 12);
  const waits = ["120", "Thu, 01 Jan 1970 00:00:09 GMT", "soon", "", "9".repeat(30)].map((text) => retryAfter(text, 0));
  assert.deepEqual(waits, [120_000, 9000, 0, 0, 7 * DAY]);
});

test("a host name means itself in a URL and in a path", () => {
  forAll(madeOf(["a", "b1", ".", ".", "-", "@", "/", "\\", "#", ":", "%2e", "\n"], 5), (name) => {
    if (isHostName(name)) assert.equal(new URL(`https://${name}/`).host, name);
    if (/^\.|\.\.|\.$|\//.test(name)) assert.equal(isHostName(name), false);
  });
});
