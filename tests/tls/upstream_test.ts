import assert from "node:assert/strict";
import { makeCertificate, makeRevocationList } from "../support/certificates.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { startNginx } from "../support/servers.ts";
import { curl, pairLines, startBoth, WITH_NGINX } from "./support.ts";

const BAD_GATEWAY = "502 Bad Gateway";

test("proxy_pass to https:// verifies, names and identifies itself as nginx does", WITH_NGINX, async (t) => {
  await using sandbox = new Sandbox({ "www/big": "0123456789".repeat(100_000) });
  const make = (name, options) => makeCertificate(sandbox.dir, name, options);
  const [root, other] = [make("root", { isCa: true }), make("other", { isCa: true })];
  const middle = make("middle", { isCa: true, issuer: root });
  const [shown, deep] = [
    make("backend", { names: ["backend", "*.api.test"], issuer: root }),
    make("deep", { issuer: middle }),
  ];
  sandbox.write({ "deep.crt": sandbox.read("deep.crt") + sandbox.read("middle.crt") });
  const [client] = [make("alice", { issuer: root }), make("bob", { issuer: root })];
  const backend = await startNginx(
    sandbox,
    `ssl_protocols TLSv1.2 TLSv1.3; ssl_verify_client optional; ssl_client_certificate ${root.cert};
    server { %LISTEN% ssl; ${pairLines(shown)}
      location = / { return 200 "$ssl_server_name|$ssl_client_s_dn|$host"; }
      location = /how { return 200 "$ssl_protocol $ssl_cipher"; }
      location = /reused { return 200 "$ssl_session_reused $connection_requests"; }
      location = /moved { return 302 https://backend/there; } }
    server { %LISTEN%; server_name deep; ${pairLines(deep)} return 204; }`,
    { name: "backend" },
  );
  using silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const verifying = (authority = root) => `proxy_ssl_verify on; proxy_ssl_trusted_certificate ${authority.cert};`;
  const keptAlive = 'proxy_http_version 1.1; proxy_set_header Connection "";';
  const locations = {
    plain: "",
    verified: verifying(),
    named: `${verifying()} proxy_ssl_name $arg_name; proxy_set_header Host $arg_name; proxy_ssl_server_name on;`,
    untrusted: verifying(other),
    revoked: `${verifying()} proxy_ssl_crl ${makeRevocationList(sandbox.dir, "root", root, [shown])};`,
    shallow: `${verifying()} proxy_ssl_name deep; proxy_ssl_server_name on; proxy_ssl_verify_depth 0;`,
    known: pairLines(client, "proxy_ssl"),
    chosen: "proxy_ssl_certificate $arg_who.crt; proxy_ssl_certificate_key $arg_who.key;",
    old: "proxy_ssl_protocols TLSv1.2; proxy_ssl_ciphers ECDHE-ECDSA-CHACHA20-POLY1305;",
    resuming: "proxy_ssl_session_reuse on;",
    kept: keptAlive,
    keptUntrusted: keptAlive + verifying(other),
    keptKnown: keptAlive + pairLines(client, "proxy_ssl"),
  };
  const { bext, expect } = await startBoth(
    sandbox,
    `upstream backend { server 127.0.0.1:${backend.port} max_fails=0; keepalive 4; }
    proxy_ssl_session_reuse off; absolute_redirect off;
    server { %LISTEN%;
      ${
      Object.entries(locations).map(([name, more]) => `location /${name}/ { proxy_pass https://backend/; ${more} }`)
        .join("")
    }
      location /variable { proxy_pass $arg_scheme://backend/; }
      location /silent { proxy_pass https://127.0.0.1:${silent.addr.port}; proxy_connect_timeout 200ms; } }`,
  );
  const get = (target, ...args) => (s) => curl(s, `http://front${target}`, ...args);

  await t.step("names and verification", async () => {
    await expect("200 ||backend", get("/plain/"));
    await expect("200 ||backend", get("/verified/"));
    await expect("200 a.api.test||a.api.test", get("/named/?name=a.api.test:8443"));
    await expect("204 ", get("/named/?name=deep"));
    for (const name of ["a.b.api.test", "elsewhere", "127.0.0.1"]) {
      await expect(BAD_GATEWAY, get(`/named/?name=${name}`));
    }
    for (const name of ["", ".test"]) assert.equal(await get(`/named/?name=${name}`)(bext), BAD_GATEWAY);
    for (const location of ["untrusted", "revoked", "shallow"]) await expect(BAD_GATEWAY, get(`/${location}/`));
    await bext.printed(/does not match "elsewhere".*upstream: "https:[^]*verify error: \(23:certificate revoked\)/);
  });

  await t.step("client certificates", async () => {
    await expect("200 |CN=alice|backend", get("/known/"));
    await expect("200 |CN=bob|backend", get("/chosen/?who=bob"));
    assert.equal(await get("/chosen/?who=www/../bob")(bext), BAD_GATEWAY);
  });

  await t.step("protocols, sessions, redirects, large answers and timeouts", async () => {
    await expect("200 TLSv1.2 ECDHE-ECDSA-CHACHA20-POLY1305", get("/old/how"));
    for (const reused of [".", "r"]) await expect(`200 ${reused} 1`, get("/resuming/reused"));
    await expect(true, async (s) => (await get("/plain/moved", "-I")(s)).includes("Location: /plain/there\r"));
    await expect(1_000_004, async (s) => (await get("/plain/big")(s)).length);
    await expect("200 ||backend", get("/variable?scheme=https"));
    await expect(/^400 The plain HTTP/, get("/variable?scheme=http"));
    await expect("504 Gateway Time-out", get("/silent"));
  });

  await t.step("a kept connection serves only locations that would have made the same handshake", async () => {
    for (const count of [1, 2]) await expect(`200 . ${count}`, get("/kept/reused"));
    assert.equal(await get("/keptUntrusted/")(bext), BAD_GATEWAY);
    assert.equal(await get("/keptKnown/")(bext), "200 |CN=alice|backend");
    assert.equal(await get("/kept/")(bext), "200 ||backend");
  });
});
