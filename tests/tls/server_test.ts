import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { makeCertificate, openssl } from "../support/certificates.ts";
import { Client, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { runBext, serveConfig, startBext, writeConfig } from "../support/servers.ts";
import { curl, pairLines, sClient, shownName, startBoth, TOOLS, WITH_NGINX } from "./support.ts";

const answerIn = (printed) =>
  /\r\n\r\n(<.*>)/.exec(printed)?.[1] ?? /alert [a-z ]+|unrecognized name/.exec(printed)?.[0];

test("TLS servers answer as nginx's do", WITH_NGINX, async (t) => {
  const big = randomBytes(1_000_000);
  await using sandbox = new Sandbox({ "www/big": big, passwords: "wrong\r\nsecret\r\n" });
  const { dir } = sandbox;
  const root = makeCertificate(dir, "root", { isCa: true });
  const middle = makeCertificate(dir, "middle", { isCa: true, issuer: root });
  const chained = makeCertificate(dir, "chained.test", { issuer: middle });
  sandbox.write({ "chained.test.crt": sandbox.read("chained.test.crt") + sandbox.read("middle.crt") });
  const [usual, ec, locked] = ["usual", "ec", "locked"].map((name) => makeCertificate(dir, name));
  const rsa = makeCertificate(dir, "rsa", { type: "rsa" });
  makeCertificate(dir, "one.named.test");
  openssl("pkey", "-in", locked.key, "-aes128", "-passout", "pass:secret", "-out", `${dir}/locked.enc`);
  openssl("genpkey", "-genparam", "-algorithm", "DH", "-pkeyopt", "group:ffdhe2048", "-out", `${dir}/dh.pem`);
  const site = (name, more) => `server { %LISTEN%; server_name ${name}; ${more} include %DIR%/answers; }`;
  sandbox.write({
    answers: `location = / { return 200 "<$server_name $scheme $https $ssl_server_name $ssl_protocol $ssl_cipher>"; }
      location /offered { return 200 "$ssl_ciphers $ssl_curves $ssl_curve $ssl_alpn_protocol $ssl_client_verify"; }
      location /put/ { dav_methods PUT; create_full_put_path on; }`,
  });
  const { bext, expect } = await startBoth(
    sandbox,
    `ssl_protocols TLSv1.2 TLSv1.3; ssl_dhparam dh.pem; ssl_ecdh_curve secp384r1:prime256v1;
    ssl_ciphers ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-RSA-CHACHA20-POLY1305:DHE-RSA-AES256-GCM-SHA384;
    ssl_prefer_server_ciphers on;
    server { %LISTEN% ssl; server_name usual; ${pairLines(usual)} include %DIR%/answers; }
    ${site("chained.test", pairLines(chained))}
    ${site("both.test *.wild.test", pairLines(rsa) + pairLines(ec))}
    ${site("locked.test", "ssl_certificate locked.crt; ssl_certificate_key locked.enc; ssl_password_file passwords;")}
    ${site("*.named.test", "ssl_certificate $ssl_server_name.crt; ssl_certificate_key $ssl_server_name.key;")}
    ${site("bare.test", "error_page 497 =301 https://$host$request_uri;")}
    ${site("rejected.test", "ssl_reject_handshake on;")}`,
  );

  await t.step("the name chooses the certificate", async () => {
    const names = { "": "usual", "other.test": "usual", "bare.test": "usual", "locked.test": "locked" };
    Object.assign(names, { "A.Wild.Test": "ec", "one.named.test": "one.named.test", "two.named.test": undefined });
    for (const [name, shown] of Object.entries(names)) await expect(shown, (s) => shownName(s, name || undefined));
    await expect(/^200 <chained.test https on /, (s) => curl(s, "https://chained.test/", "--cacert", root.cert));
    await expect("unrecognized name", async (s) => answerIn(await sClient(s, "rejected.test")));
    await expect(/^<both.test https on usual /, async (s) => answerIn(await sClient(s, "usual", [], "both.test")));
  });

  await t.step("RSA and ECDSA share a name", async () => {
    await expect("rsa", (s) => shownName(s, "both.test", ["-sigalgs", "rsa_pss_rsae_sha256"]));
    await expect("ec", (s) => shownName(s, "both.test", ["-sigalgs", "ecdsa_secp256r1_sha256"]));
  });

  await t.step("protocols, ciphers and curves are those that were asked for", async () => {
    const ask = (...args) => async (s) => answerIn(await sClient(s, "both.test", args));
    await expect(/TLSv1.2 ECDHE-ECDSA-AES128-GCM-SHA256>/, ask("-tls1_2"));
    await expect(/TLSv1.2 ECDHE-RSA-CHACHA20-POLY1305>/, ask("-tls1_2", "-cipher", "aRSA"));
    await expect("alert handshake failure", ask("-tls1_2", "-cipher", "ECDHE-RSA-AES128-GCM-SHA256"));
    await expect("alert handshake failure", ask("-tls1_3", "-groups", "X25519"));
    await expect("alert protocol version", ask("-tls1_1", "-cipher", "ALL:@SECLEVEL=0"));
    await expect("alert no application protocol", ask("-alpn", "imap"));
    await expect(/:.* \S*X25519\S* (prime256v1|secp384r1) http\/1.1 NONE$/, (s) => curl(s, "https://usual/offered"));
  });

  await t.step("plain HTTP gets 497", async () => {
    await expect("400 The plain HTTP request was sent to HTTPS port", (s) => curl(s, "http://usual/"));
    await expect("301 Moved Permanently", (s) => curl(s, "http://bare.test/a?b"));
  });

  await t.step("large bodies go both ways whole", async () => {
    const digest = (bytes) => createHash("sha1").update(bytes).digest("hex");
    assert.equal(await curl(bext, "https://usual/put/copy", "-T", `${dir}/www/big`), "201 ");
    const copies = await times(4, () => curl(bext, "https://usual/put/copy"));
    for (const copy of copies) assert.equal(digest(Buffer.from(copy.slice(4), "latin1")), digest(big));
  });

  await t.step("a name cannot lead a certificate's path out of its folder", async () => {
    makeCertificate(dir, "inner/x.named.test", { names: ["x.named.test"] });
    assert.equal(await shownName(bext, "inner/x.named.test"), "usual");
  });
});

test("a server's protocols hold, whatever name the connection was made for", TOOLS, async () => {
  await using sandbox = new Sandbox();
  const narrow = freePort();
  const bext = await serveConfig(
    sandbox,
    `${pairLines(makeCertificate(sandbox.dir, "any"))}
    server { %LISTEN% ssl; return 204; }
    server { %LISTEN%; server_name modern; ssl_protocols TLSv1.3; return 204; }
    server { listen 127.0.0.1:${narrow} ssl; ssl_protocols TLSv1.3; }
    server { listen 127.0.0.1:${narrow}; server_name silent; return 204; }`,
  );
  const old = ["--tls-max", "1.2"];
  assert.equal(await curl(bext, "https://other/", ...old), "204 ");
  assert.equal(await curl(bext, "https://modern/"), "204 ");
  assert.equal(await curl(bext, "https://modern/", ...old), "curl 35");
  assert.equal(await curl(bext, "https://other/", ...old, "-H", "Host: modern"), "421 Misdirected Request");
  assert.equal(await curl({ port: narrow }, "https://silent/", ...old), "curl 35");
  assert.equal(await curl({ port: narrow }, "https://silent/"), "204 ");
});

test("a PROXY header comes before the handshake, which has a timeout, on a Unix socket too", TOOLS, async () => {
  await using sandbox = new Sandbox();
  const slow = freePort();
  const bext = await serveConfig(
    sandbox,
    `${pairLines(makeCertificate(sandbox.dir, "any"))}
    server { %LISTEN% ssl proxy_protocol; listen unix:%DIR%/s ssl; return 200 "$proxy_protocol_addr $scheme"; }
    server { listen 127.0.0.1:${slow} ssl; client_header_timeout 200ms; error_log stderr info; }`,
  );
  assert.equal(await curl(bext, "https://a/", "--haproxy-protocol"), "200 127.0.0.1 https");
  assert.match(await curl(bext, "http://a/", "--haproxy-protocol"), /^400 The plain HTTP/);
  assert.equal(await curl(bext, "https://a/"), "curl 35");
  assert.equal(await curl(bext, "https://a/", "--unix-socket", sandbox.path("s")), "200  https");
  for (const start of ["", "\x16\x03\x01\x02\x00\x01"]) {
    using client = await Client.connect(slow);
    await client.send(start);
    assert.equal(await client.rest(), "");
  }
  await bext.printed(/client timed out while SSL handshaking, client: 127.0.0.1/);
});

test("the files of certbot and Mozilla's generator load, and sessions resume in every worker", TOOLS, async () => {
  const ciphers = "ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-RSA-AES128-GCM-SHA256:DHE-RSA-CHACHA20-POLY1305:DES-CBC3-SHA";
  await using sandbox = new Sandbox({
    "options-ssl-nginx.conf": `ssl_session_cache shared:le_nginx_SSL:10m; ssl_session_timeout 1440m;
      ssl_session_tickets off; ssl_protocols TLSv1.2 TLSv1.3; ssl_prefer_server_ciphers off; ssl_ciphers "${ciphers}";`,
  });
  const { dir } = sandbox;
  const pair = makeCertificate(dir, "any");
  openssl("genpkey", "-genparam", "-algorithm", "DH", "-pkeyopt", "group:ffdhe2048", "-out", `${dir}/dh.pem`);
  const bext = await serveConfig(
    sandbox,
    `${pairLines(pair)} ssl_dhparam dh.pem;
    server { %LISTEN% ssl; include options-ssl-nginx.conf; return 200 $ssl_protocol; }
    server {
      %LISTEN% ssl; %LISTEN% quic reuseport; server_name mozilla; http3 on;
      ssl_session_timeout 1d; ssl_session_cache shared:MozSSL:10m; ssl_protocols TLSv1 TLSv1.1 TLSv1.2 TLSv1.3;
      ssl_ecdh_curve X25519MLKEM768:X25519:prime256v1:secp384r1; ssl_ciphers @SECLEVEL=0:${ciphers};
      ssl_stapling on; ssl_stapling_verify on; ssl_trusted_certificate ${pair.cert}; resolver 127.0.0.1;
      add_header Alt-Svc 'h3=":443"; ma=86400, h3-29=":443"'; add_header Alt-Svc 'h3=":443", h2=":8443"; ma=60';
      return 200 "<$ssl_session_reused$http3>";
    }`,
    { workers: 2 },
  );
  await bext.printed(/bext\.conf:\d+.*skipped, since bext has no HTTP\/3/);
  assert.equal(await curl(bext, "https://certbot/"), "200 TLSv1.3");
  const first = await sClient(bext, "mozilla", ["-sess_out", `${dir}/session`]);
  assert.deepEqual([answerIn(first), first.match(/Alt-Svc.*/g)], ["<.>", ['Alt-Svc: h2=":8443"; ma=60']]);
  const later = await times(8, () => sClient(bext, "mozilla", ["-sess_in", `${dir}/session`]));
  assert.deepEqual(later.map(answerIn), Array(8).fill("<r>"));
  assert.match((await runBext(sandbox, "nginx", "-V")).output, /built with OpenSSL 3[^]*--with-http_ssl_module/);
});

test("without OpenSSL, Deno's TLS serves and proxies, and verification is refused", TOOLS, async () => {
  await using sandbox = new Sandbox({ "www/big": "x".repeat(300_000) });
  const [first, second] = ["first", "second"].map((name) => makeCertificate(sandbox.dir, name));
  const env = { BEXT_LIBSSL: sandbox.path("none.so") };
  const serve = (name, more) =>
    writeConfig(
      sandbox,
      name,
      freePort(),
      `server { %LISTEN% ssl; ${pairLines(first)} ${more}
        location /via/ { proxy_pass https://127.0.0.1:%PORT%/; }
        location /named/ { proxy_pass https://127.0.0.1:%PORT%/; proxy_ssl_server_name on; proxy_ssl_name second; }
        location = / { return 200 "$ssl_server_name $ssl_alpn_protocol"; } }
      server { %LISTEN%; server_name second; ${pairLines(second)} ssl_protocols TLSv1.3; return 204; }`,
    );
  const bext = await startBext(sandbox, ["serve", "--nginx-config", serve("bext", ""), "--workers", "1"], { env });
  await bext.printed(/OpenSSL 3 \(libssl3\) is not installed/);
  assert.equal(await curl(bext, "https://first/", "--cacert", first.cert), "200 first http/1.1");
  assert.equal(await curl(bext, "https://second/", "--cacert", second.cert), "204 ");
  assert.equal(await curl(bext, "https://second/", "--tls-max", "1.2"), "curl 35");
  assert.equal(await curl(bext, "https://first/via/"), "200  ");
  assert.equal(await curl(bext, "https://first/named/"), "200 second ");
  assert.equal((await curl(bext, "https://first/via/big")).length, 300_004);
  const verifying = serve("verifying", `ssl_verify_client on; ssl_client_certificate ${first.cert};`);
  await assert.rejects(
    startBext(sandbox, ["serve", "--nginx-config", verifying], { env }),
    /verifying .* needs OpenSSL 3/,
  );
});
