import assert from "node:assert/strict";
import { makeCertificate, openssl } from "../support/certificates.ts";
import { loadNginx, savedForms } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { TOOLS } from "./support.ts";

const pair = (cert, key = cert) => `ssl_certificate ${cert}.crt; ssl_certificate_key ${key}.key;`;

function load(sandbox, text) {
  sandbox.write({ "nginx.conf": `http {\nserver { listen 443 ssl; ${text} } }` });
  return loadNginx(sandbox.path("nginx.conf"));
}

test("mistakes in TLS settings are refused with their file, line and cause", TOOLS, async () => {
  await using sandbox = new Sandbox({ "empty.crt": "", short: "secret" });
  const [{ cert, key }] = ["a", "b"].map((name) => makeCertificate(sandbox.dir, name));
  makeCertificate(sandbox.dir, "weak", { type: "rsa:512" });
  openssl("pkey", "-in", key, "-aes128", "-passout", "pass:other", "-out", sandbox.path("locked.key"));
  openssl("x509", "-in", cert, "-outform", "der", "-out", sandbox.path("der.crt"));
  sandbox.write({ "cut.crt": sandbox.read("a.crt") + sandbox.read("b.crt").slice(0, 300) });
  const verifying = `${pair("a")} ssl_verify_client on;`;
  const cases = {
    "": 'no "ssl_certificate" is defined',
    "ssl_certificate a.crt;": 'no "ssl_certificate_key" is defined',
    [pair("missing")]: "missing.crt",
    [pair("a", "b")]: "the key does not belong to the certificate",
    [pair("empty", "a")]: "no certificate in PEM form",
    [pair("der", "a")]: "no certificate in PEM form",
    [pair("cut", "a")]: "damaged or cut short",
    [pair("weak")]: "key too small",
    [pair("a", "locked")]: "has no password file",
    [`${pair("a", "locked")} ssl_password_file short;`]: "no password fits",
    [verifying]: 'no "ssl_client_certificate"',
    [`${verifying} ssl_client_certificate der.crt;`]: "holds no CERTIFICATE",
    [`${verifying} ssl_client_certificate b.crt; ssl_crl empty.crt;`]: "holds no CRL",
    [`${verifying} ssl_client_certificate b.crt; ssl_ocsp on;`]: "cannot be checked by OCSP",
    [`${pair("a")} ssl_protocols TLSv1.4;`]: 'invalid value "TLSv1.4"',
    [`${pair("a")} ssl_ciphers ROT13;`]: 'the ciphers "ROT13" cannot be used',
    [`${pair("a")} ssl_ecdh_curve circle;`]: "none of the curves",
    [`${pair("a")} ssl_conf_command Speed high;`]: '"Speed high" is refused',
    [`${pair("a")} ssl_session_cache shared:SSL;`]: "shared:name:size",
    [`${pair("a")} ssl_session_ticket_key short;`]: "48 or 80 bytes",
  };
  for (const [text, cause] of Object.entries(cases)) {
    assert.throws(() => load(sandbox, text), ({ message }) => {
      assert.ok(
        message.startsWith(`${sandbox.path("nginx.conf")}:2: `) && message.includes(cause),
        `${text}: ${message}`,
      );
      return true;
    }, text);
  }
});

test("a certificate loads however an editor has saved it", TOOLS, async () => {
  await using sandbox = new Sandbox();
  makeCertificate(sandbox.dir, "a");
  const both = `Bag Attributes: é\n${sandbox.read("a.key")}${sandbox.read("a.crt")}`;
  const savings = [
    `\ufeff${both.replaceAll("\n", " \r\n")}`,
    ...savedForms(both),
    Buffer.from(both.trimEnd(), "latin1"),
    both.replace("-----\n-----", "----------"),
  ];
  for (const saved of savings) {
    sandbox.write({ "saved.crt": saved, "saved.key": saved });
    const { tls } = load(sandbox, pair("saved")).findEndpoint("127.0.0.1", 443);
    const { keyPairs } = await tls.prepare("", {});
    assert.equal(keyPairs[0].certificate.subject, "CN=a");
  }
});
