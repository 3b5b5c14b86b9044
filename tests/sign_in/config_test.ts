import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { DatabaseSync } from "node:sqlite";
import { readNginxConfig } from "../../runtime/config/nginx_file.ts";
import { hideSecrets } from "../../runtime/config/secrets.ts";
import { claimText, satisfies } from "../../runtime/sign_in/claims.ts";
import { keysInFile } from "../../runtime/sign_in/keys.ts";
import { Ledger } from "../../runtime/sign_in/ledger.ts";
import { Seal } from "../../runtime/sign_in/seal.ts";
import { loadNginx, loadProject, savedForms } from "../support/load.ts";
import { fc, forAll } from "../support/property.ts";
import { Sandbox } from "../support/sandbox.ts";
import { makeKey, SECRET } from "./tokens.ts";

const key = makeKey();
const bytesOf = (text) => typeof text === "string" ? new TextEncoder().encode(text) : text;
const jwt = (lines) => `bext_jwt_policy p { ${lines} }`;
const oidc = (lines) => `bext_oidc_policy p { issuer https://id.invalid; client_id c; ${lines} }`;

Deno.test("a policy that would let the wrong person in, or nobody, stops the load", async () => {
  await using sandbox = new Sandbox({
    "ec.pem": key.pem,
    "ec.json": JSON.stringify(key.jwk),
    "private.pem": key.privateKey.export({ type: "pkcs8", format: "pem" }),
    "private.json": JSON.stringify(key.privateKey.export({ format: "jwk" })),
    "short.pem": makeKey("RS256", undefined, ["rsa", { modulusLength: 1024 }]).pem,
    "cut.json": '{"keys": [',
  });
  const cases = [
    [jwt("key_file ec.pem;"), /needs "algorithms"/],
    [jwt("algorithms none; key_file ec.pem;"), /invalid value "none"/],
    [jwt("algorithms HS256 ES256; key_file ec.pem;"), /list only one kind/],
    [jwt("algorithms HS256; key_file ec.pem;"), /anyone could sign/],
    [jwt("algorithms HS256; key_file ec.json;"), /no key for HS256/],
    [jwt("algorithms RS256; key_file ec.pem;"), /no key for RS256/],
    [jwt("algorithms RS256; key_file short.pem;"), /1024 bits/],
    [jwt("algorithms ES256; key_file private.pem;"), /private key/],
    [jwt("algorithms ES256; key_file private.json;"), /private key/],
    [jwt("algorithms ES256; key_file cut.json;"), /not valid JSON/],
    [jwt("algorithms ES256; key_file absent;"), /cannot read/],
    [jwt("algorithms HS256; secret hunter2;"), /has 7 bytes and needs 32/],
    [jwt('algorithms HS256; secret "";'), /has 0 bytes/],
    [jwt(`algorithms HS512; secret ${SECRET};`), /needs 64/],
    [jwt(`algorithms HS256; secret ${"ab".repeat(16)};`), /too easy to guess/],
    [jwt(`algorithms ES256; secret ${SECRET};`), /takes a public key/],
    [jwt("algorithms ES256;"), /exactly one of/],
    [jwt("algorithms ES256; jwks_url http://id.invalid/;"), /expected an https/],
    [jwt("algorithms ES256; jwks_url http://127.0.0.1.invalid/;"), /expected an https/],
    [
      jwt("algorithms ES256; jwks_url https://id.invalid/; issuer i; require role a;"),
      /add the "issuer" and "audience"/,
    ],
    [jwt("algorithms ES256; key_file ec.pem; audiense a;"), /did you mean "audience"/],
    [jwt('algorithms ES256; key_file ec.pem; audience "";'), /expected some text/],
    [jwt("algorithms ES256; key_file ec.pem; header Content-Length n;"), /a header of your own/],
    [`${jwt("algorithms ES256; key_file ec.pem;")} server { bext_jwt q; }`, /there is no policy "q"/],
    ["server { location / { bext_oidc staff; } }", /there is no policy "staff"; declare it/],
    [oidc(""), /say who may enter/],
    [oidc("allow_anyone off; require email_verified true;"), /say who may enter/],
    [oidc("allow_anyone on; allow_groups staff;"), /would undo/],
    [oidc("allow_emails *@example.com;"), /takes whole domains/],
    [oidc("allow_anyone on; session_secret short;"), /needs 32/],
    [oidc("allow_anyone on; parameter redirect_uri x;"), /that bext does not set/],
    [oidc("allow_anyone on;").replace("https", "http"), /expected an https/],
    [`${oidc("allow_anyone on; logout_path /oidc/callback;")} server { bext_oidc p; }`, /both a callback_path/],
  ];
  for (const [text, cause] of cases) {
    sandbox.write({ "nginx.conf": `http {\n${text}\n}` });
    assert.throws(() => loadNginx(sandbox.path("nginx.conf")), new RegExp(`nginx.conf:2: .*${cause.source}`), text);
  }
});

Deno.test("a mistake in the TOML is blamed on its line, also in a policy that is not used", async () => {
  await using sandbox = new Sandbox({ "public/index.html": "" });
  const cases = [
    ['type = "jwt"\nalgorithms = ["HS256"]\nsecret = "short"', /toml:4: the secret has 5 bytes/],
    [`type = "jwt"\nalgorithms = ["HS256"]\nsecret = "${SECRET}"\nrequire = { role = [] }`, /toml:5: /],
    ['type = "oidc"\nissuer = "https://id.invalid"\nclient_id = "c"', /toml:1: say who may enter/],
  ];
  for (const [keys, problem] of cases) {
    sandbox.write({ "bext.config.toml": `[policies.p]\n${keys}` });
    await assert.rejects(() => loadProject(sandbox.dir), problem);
  }
});

Deno.test("a printed configuration shows no secret of a policy", async () => {
  const blocks = jwt("secret hush1;") + oidc("client_secret hush2; session_secret hush3;");
  await using sandbox = new Sandbox({ "nginx.conf": `http { ${blocks} }` });
  assert.doesNotMatch(JSON.stringify(hideSecrets(readNginxConfig(sandbox.path("nginx.conf")))), /hush/);
});

Deno.test("key files read the same however they were saved", () => {
  for (
    const [text, algorithm] of [[key.pem, "ES256"], [JSON.stringify(key.jwk, null, 1), "ES256"], [
      `${SECRET}\n`,
      "HS256",
    ]]
  ) {
    const clean = keysInFile(bytesOf(text), [algorithm]);
    for (const saved of savedForms(text)) assert.deepEqual(keysInFile(bytesOf(saved), [algorithm]), clean);
  }
  const binary = Uint8Array.from({ length: 32 }, (_, i) => (i * 37 + 143) % 256).with(31, 10);
  assert.deepEqual(keysInFile(binary, ["HS256"])[0].material, binary);
  const jwk = JSON.stringify({ kty: "oct", k: Buffer.from(binary).toString("base64url") });
  assert.deepEqual([...keysInFile(bytesOf(jwk), ["HS256"])[0].material], [...binary]);
});

Deno.test("any claim becomes printable text that decodes to itself", async () => {
  await forAll(fc.array(fc.oneof(fc.string({ unit: "binary" }), fc.string()), { minLength: 1 }), (items) => {
    assert.match(claimText(items), /^(?! )[ -~]*(?<! )$/);
    assert.deepEqual(claimText(items).split(",").map(decodeURIComponent), items);
    assert.equal(decodeURIComponent(claimText(items[0])), items[0]);
  });
});

Deno.test("a rule is met only by a claim's own, whole value", () => {
  const claims = { "https://a.test/roles": ["admin"], name: "admin user", none: null, nested: [["admin"]] };
  assert.ok(satisfies(claims, { claim: "https://a.test/roles", values: ["admin"] }));
  for (const claim of ["name", "none", "nested", "absent"]) {
    assert.ok(!satisfies(claims, { claim, values: ["admin", "null", "undefined"] }), claim);
  }
  for (const claim of ["constructor", "name.length", "none"]) {
    assert.ok(!satisfies(claims, { claim, values: [] }), claim);
  }
});

Deno.test("a sealed value opens only unchanged, with its own key and context", async () => {
  const [seal, other] = ["one", "other"].map((owner) => new Seal(bytesOf(SECRET), owner));
  await forAll(fc.string(), fc.nat(), fc.string({ maxLength: 2 }), (value, place, insert) => {
    const sealed = seal.close(value, "here");
    const changed = sealed.slice(0, place % sealed.length) + insert + sealed.slice(place % sealed.length + 1);
    assert.equal(seal.open(sealed, "here"), value);
    assert.equal(seal.open(changed, "here"), changed === sealed ? value : undefined);
    assert.equal(seal.open(sealed, "there") ?? other.open(sealed, "here"), undefined);
  });
});

Deno.test("a value that was sealed in version 1 still opens", () => {
  assert.deepEqual(
    new Seal(bytesOf(SECRET), "owner").open("1.H--JUz8VemgSV5EvhgA7Xn0YYlLTlFYXKaopbWQo7k0asdTNqHkZ", "context"),
    { id: "é" },
  );
});

Deno.test("a cookie or a ledger of another version is refused, and the ledger is left as it is", async () => {
  const seal = new Seal(bytesOf(SECRET), "owner");
  assert.equal(seal.open(seal.close("value", "context").replace(/^1/, "2"), "context"), undefined);

  await using sandbox = new Sandbox();
  const file = sandbox.path("sessions.sqlite");
  using newer = new DatabaseSync(file);
  newer.exec("PRAGMA user_version = 2");
  const before = Deno.readFileSync(file);
  assert.throws(() => new Ledger(file), /its format is version 2/);
  assert.deepEqual(Deno.readFileSync(file), before);
});
