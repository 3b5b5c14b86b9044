import assert from "node:assert/strict";
import { makeCertificate, makeRevocationList, openssl } from "../support/certificates.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { runBext } from "../support/servers.ts";
import { curl, pairLines, presenting, sClient, startBoth, WITH_NGINX } from "./support.ts";

const NONE_SENT = "400 No required SSL certificate was sent";
const MISDIRECTED = "421 Misdirected Request";
const FIELDS = "s_dn i_dn s_dn_legacy i_dn_legacy serial fingerprint v_start v_end v_remain cert raw_cert escaped_cert";

test("client certificates are judged as by nginx", WITH_NGINX, async (t) => {
  await using sandbox = new Sandbox();
  const make = (name, options) => makeCertificate(sandbox.dir, name, options);
  const withChain = (name, issuer) => {
    const pair = make(name, { issuer });
    sandbox.write({ [`${name}.crt`]: sandbox.read(`${name}.crt`) + Deno.readTextFileSync(issuer.cert) });
    return pair;
  };
  const [root, other] = [make("root", { isCa: true }), make("other", { isCa: true })];
  const good = make("good", { issuer: root, subject: "/C=DE/O=Müller, Söhne \\+ Co/CN=good" });
  const [revoked, stranger] = [make("revoked", { issuer: root }), make("stranger", { issuer: other })];
  const old = make("old", { issuer: root, extensions: [] });
  const deep = withChain("deep", make("middle", { issuer: root, isCa: true }));
  const list = makeRevocationList(sandbox.dir, "root", root, [revoked]);
  const site = (name, mode, more = `ssl_client_certificate ${root.cert};`) =>
    `server { %LISTEN% ssl; server_name ${name}; ssl_verify_client ${mode}; ${more} error_page 495 =403 /;
      location / { return 200 "<$ssl_client_verify>"; }
      location /fields { return 200 "${FIELDS.replace(/\w+/g, "$$ssl_client_$&")}"; } }`;
  const { bext, expect } = await startBoth(
    sandbox,
    `${pairLines(make("server"))} ssl_protocols TLSv1.2 TLSv1.3;
    ${site("usual", "optional", `ssl_client_certificate ${other.cert};`)}
    ${site("open", "off")} ${site("on", "on")} ${site("optional", "optional")} ${site("any", "optional_no_ca")}
    ${site("shallow", "on", `ssl_client_certificate ${root.cert}; ssl_verify_depth 0;`)}
    ${site("listed", "on", `ssl_client_certificate ${root.cert}; ssl_crl ${list};`)}`,
  );
  const ask = (name, pair, ...args) => (s) => curl(s, `https://${name}/`, ...pair ? presenting(pair) : [], ...args);

  await t.step("on, optional and optional_no_ca", async () => {
    for (const version of ["1.2", "1.3"]) {
      await expect("200 <SUCCESS>", ask("on", good, "--tls-max", version));
      await expect(NONE_SENT, ask("on", undefined, "--tls-max", version));
      await expect(/^403 <FAILED:unable to verify/, ask("on", stranger, "--tls-max", version));
    }
    await expect("200 <NONE>", ask("optional"));
    await expect(/^403 <FAILED/, ask("optional", stranger));
    await expect(/^200 <FAILED/, ask("any", stranger));
    await expect("200 <NONE>", ask("open", good));
    await expect(/^200 CN=good,O=M.* 29 -----BEGIN/s, (s) => curl(s, "https://on/fields", ...presenting(good)));
  });

  await t.step("depth, revocation, expiry, purpose, and issuers that are none", async () => {
    await expect("200 <SUCCESS>", ask("on", deep));
    await expect(/^403 <FAILED/, ask("shallow", deep));
    await expect("200 <SUCCESS>", ask("listed", good));
    await expect("403 <FAILED:certificate revoked>", ask("listed", revoked));
    await expect("403 <FAILED:unable to get certificate CRL>", ask("listed", deep));
    await expect("403 <FAILED:certificate has expired>", ask("any", make("expired", { issuer: root, days: -1 })));
    await expect(
      /^403 .*purpose/,
      ask("on", make("web", { issuer: root, extensions: ["extendedKeyUsage=serverAuth"] })),
    );
    await expect(/^403 <FAILED/, ask("on", withChain("minted", good)));
  });

  await t.step("a version 1 certificate is good only with its key", async () => {
    await expect("200 <SUCCESS>", ask("on", old));
    // The public half stays, so the client takes it for the certificate's key.
    const key = sandbox.path("wrong.der");
    openssl("ec", "-in", old.key, "-outform", "der", "-out", key);
    Deno.writeFileSync(key, Deno.readFileSync(key).map((byte, at) => at === 20 ? byte ^ 1 : byte));
    const args = ["-tls1_2", "-cert", old.cert, "-key", key, "-keyform", "der"];
    await expect(true, async (s) => /alert decrypt error/.test(await sClient(s, "on", args)));
  });

  await t.step("another Host does not get round the check", async () => {
    await expect(MISDIRECTED, ask("open", undefined, "-H", "Host: on"));
    await expect(MISDIRECTED, ask("usual", stranger, "-H", "Host: on"));
    await expect(MISDIRECTED, ask("on", revoked, "-H", "Host: listed"));
    await expect(MISDIRECTED, ask("open", undefined, "--request-target", "https://on/"));
    await expect("200 <SUCCESS>", ask("on", good, "-H", "Host: open"));
    // With no name, or an unknown one, nginx judges by the default server's authority and lets the stranger in.
    for (const name of ["127.0.0.1", "unknown"]) {
      assert.equal(await ask(name, stranger, "-H", "Host: on")(bext), MISDIRECTED);
    }
    assert.equal(await ask("127.0.0.1", stranger, "-H", "Host: usual")(bext), "200 <SUCCESS>");
  });

  await t.step("nor does a session from another server", async () => {
    const session = sandbox.path("session");
    for (const version of ["-tls1_2", "-tls1_3"]) {
      const identity = ["-cert", stranger.cert, "-key", stranger.key];
      assert.match(await sClient(bext, "usual", [version, ...identity, "-sess_out", session]), /<SUCCESS>/);
      const resuming = [version, "-sess_in", session];
      const resumed = await sClient(bext, "usual", resuming);
      assert.ok(resumed.includes("Reused,") && resumed.includes("<SUCCESS>"), resumed);
      assert.match(await sClient(bext, "on", resuming), /No required SSL certificate/);
      assert.match(await sClient(bext, "usual", resuming, "on"), /421 Misdirected/);
    }
  });

  await t.step("explain stands for a client without a certificate", async () => {
    const explain = async (url) => (await runBext(sandbox, "explain", url, "--nginx-config", "bext.conf")).output;
    const [open, closed] = await Promise.all([explain("https://open/"), explain("https://on/")]);
    assert.match(open, /200/);
    assert.match(closed, /no required SSL certificate/);
  });
});
