import assert from "node:assert/strict";
import { makeCertificate, makeRevocationList } from "../support/certificates.ts";
import { loadProject } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { serveToml, writeToml } from "../support/sites.ts";
import { curl, presenting, TOOLS } from "../tls/support.ts";
import { route, site, startEcho } from "./support.ts";

const clients = (name, rest) => `[policies.${name}]\ntype = "client_certificate"\n${rest}\n`;
const showing = (name, rest) =>
  `[policies.${name}]\ntype = "upstream_certificate"\ncertificate = "till.crt"\nkey = "till.key"\n${rest}\n`;

test("certificates in and out", TOOLS, async (t) => {
  // An authority that nginx.conf trusts, as many do for stapling.
  const files = { "nginx.conf": "events {} http { satisfy any; allow all; ssl_trusted_certificate other-ca.crt; }" };
  await using sandbox = new Sandbox(files);
  const make = (name, options) => makeCertificate(sandbox.dir, name, options);
  const [ca, otherCa] = ["ca", "other-ca"].map((name) => make(name, { isCa: true }));
  const [till, boss, fired] = ["till", "boss", "fired"].map((name) => make(name, { issuer: ca }));
  const stranger = make("stranger", { issuer: otherCa, subject: "/CN=boss" });
  make("server", { issuer: ca, names: ["shop.test", "vault.test"] });
  makeRevocationList(sandbox.dir, "ca", ca, [fired]);
  using echo = startEcho();
  const port = freePort();
  const secure = (name, rest) =>
    site(name, `listen_https = "127.0.0.1:${port}"\nproxy = "http://${echo.address}"\n${rest}`)
      .replace("proxy =", 'https = { certificate = "server.crt", key = "server.key", redirect = false }\n$&');
  const outgoing = (name, policies) =>
    site(name, `proxy = "https://127.0.0.1:${port}"\nproxy_host = "vault.test"\nproxy_verify = "ca.crt"\n${policies}`);
  const toml = `include = "nginx.conf"
    ${clients("ours", 'ca = "ca.crt"\ncrl = "ca.crl"')}
    ${clients("bosses", 'ca = "ca.crt"\ncrl = "ca.crl"\nnames = ["boss"]')}
    ${clients("theirs", 'ca = "other-ca.crt"')}
    ${showing("till", "")}
    ${showing("wrong-ca", 'ca = "other-ca.crt"')}
    ${showing("wrong-name", 'name = "bank.test"')}
    ${outgoing("out.test", 'policies = ["till"]')}
    ${route("/none", 'without_policies = ["till"]')}
    ${route("/wrong-ca", 'policies = ["wrong-ca"]')}
    ${route("/wrong-name", 'policies = ["wrong-name"]')}
    ${secure("vault.test", 'policies = ["ours"]')}
    ${secure("other.test", 'policies = ["theirs"]')}
    ${secure("shop.test", "")}
    ${route("/tills", 'policies = ["ours"]')}
    ${route("/tills/office", 'policies = ["bosses"]')}`;
  const server = await serveToml(sandbox, toml);
  const ask = (url, pair, ...args) => curl({ port }, url, ...pair ? presenting(pair) : [], ...args);

  await t.step("a route insists on a certificate, and the rest of its site does not", async () => {
    assert.match(await ask("https://shop.test/", undefined, "-H", "X-Bext-Certificate: forged"), /^200 (?!.*forged)/);
    for (const version of ["--http1.1", "--http2"]) {
      assert.match(await ask("https://shop.test/tills", undefined, version), /^403/);
      const answer = await ask("https://shop.test/tills", till, version);
      assert.match(answer, /^200 .*"x-bext-user":"till","x-bext-certificate":"CN=till"/);
    }
    assert.equal((await server.site("shop.test")("/tills")).status, 403);
  });

  await t.step("another name, another authority and a revoked certificate are refused", async () => {
    assert.match(await ask("https://shop.test/tills/office", boss), /^200/);
    assert.match(await ask("https://shop.test/tills/office", till), /^403/);
    assert.match(await ask("https://shop.test/tills/office", stranger), /^400/);
    assert.match(await ask("https://vault.test/", fired), /^400/);
    assert.match(await ask("https://other.test/", stranger), /^200/);
    assert.match(await ask("https://other.test/", stranger, "-H", "Host: vault.test"), /^421/);
  });

  await t.step("an upstream is shown the certificate, once it has proved who it is", async () => {
    const out = server.site("out.test");
    assert.equal((await out("/")).json.headers["x-bext-user"], "till");
    assert.equal((await out("/none")).status, 403);
    assert.equal((await out("/wrong-ca")).status, 502);
    assert.equal((await out("/wrong-name")).status, 502);
  });

  await t.step("what cannot work does not load", async () => {
    const load = (text) => (writeToml(sandbox, text), loadProject(sandbox.dir));
    await assert.rejects(load(toml + route("/b", 'policies = ["theirs"]')), /toml:\d+: .* same ca and crl/);
    await assert.rejects(load(toml.replace('"other-ca.crt"', '"nginx.conf"')), /toml:\d+: .* holds no CERTIFICATE/);
    await assert.rejects(load(toml.replace('"till.key"', '"boss.key"')), /toml:\d+: .*key/);
  });
});
