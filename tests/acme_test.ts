import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { answerWith, startBackend } from "./support/backend.ts";
import { makeCertificate } from "./support/certificates.ts";
import { request, times } from "./support/client.ts";
import { test } from "./support/packages.ts";
import { httpsText, NEEDS_PEBBLE, shownCertificate, startPebble } from "./support/pebble.ts";
import { freePort, IS_ROOT, Sandbox, until } from "./support/sandbox.ts";
import { runBext, serveConfig, writeConfig } from "./support/servers.ts";

const STORE = ".bext/certificates/v1";

function storedFiles(sandbox, ending = "") {
  const all = readdirSync(sandbox.path(STORE), { recursive: true });
  return all.filter((name) => name.endsWith(ending)).map((name) => `${STORE}/${name}`);
}

const failureIn = (sandbox) => JSON.parse(sandbox.read(storedFiles(sandbox, "state.json")[0]) || "{}").failure;

const site = (tlsPort, names, more = "") =>
  `server { %LISTEN%; listen 127.0.0.1:${tlsPort} ssl; server_name ${names}; bext_auto_https on; ${more}
     location / { return 200 "$scheme $server_name"; } }`;

test("a site gets one certificate, keeps it over a restart, and anew for other names", NEEDS_PEBBLE, async (t) => {
  await using sandbox = new Sandbox();
  const [port, tlsPort] = [freePort(), freePort()];
  using pebble = await startPebble(sandbox, port, ["a.test", "www.a.test", "new.a.test"]);
  // As root, it serves as nobody.
  const options = { port, workers: 3, main: "" };
  const config = (names) => `${pebble.settings} bext_acme_contact admin@a.test; ${site(tlsPort, names, "deny all;")}`;
  const serves = (name) => httpsText(tlsPort, name, pebble.root);
  const reload = (names) => (writeConfig(sandbox, "bext", port, config(names), ""), bext.signal("SIGHUP"));
  let bext = await serveConfig(sandbox, config("a.test www.a.test"), options);

  await t.step("every worker serves it, after one order", async () => {
    await bext.until("a certificate", () => serves("a.test"));
    assert.deepEqual(new Set(await times(12, () => serves("www.a.test"))), new Set(["https a.test"]));
    assert.equal(await serves("other.test"), undefined);
    await bext.request("/", { headers: { Host: "other.test" } });
    assert.equal(pebble.orders(), 1);
  });

  await t.step("the store is private to the serving user", async () => {
    await until("the order's end", () => storedFiles(sandbox, "state.json").length === 0);
    for (const name of [STORE, ...storedFiles(sandbox)]) {
      const { mode, uid } = statSync(sandbox.path(name));
      assert.equal(mode & 0o077, 0, name);
      assert.equal(uid, IS_ROOT ? 65534 : Deno.uid(), name);
    }
  });

  await t.step("a restart uses it at once, in whatever order the names stand", async () => {
    await bext.stop();
    bext = await serveConfig(sandbox, config("www.a.test a.test"), options);
    assert.equal(await serves("a.test"), "https www.a.test");
    const { code, output } = await runBext(sandbox, "certs", "--nginx-config", "bext.conf");
    assert.match(output, /a\.test +Pebble Intermediate CA \w+ +89 +ok +acme/);
    assert.deepEqual([code, pebble.orders()], [0, 1]);
  });

  await t.step("a name that cannot be proved leaves the others their certificate", async () => {
    reload("a.test www.a.test unknown.test");
    await bext.printed(/could not get a certificate for .*: unknown\.test could not be validated: .*resolve/);
    assert.equal(await serves("www.a.test"), "https a.test");
    const { code, output } = await runBext(sandbox, "certs", "--nginx-config", "bext.conf");
    assert.match(output, /missing[^]*bext\.conf:\d+: the last order failed: unknown\.test/);
    assert.equal(code, 1);
  });

  await t.step("an added name is ordered", async () => {
    reload("a.test new.a.test");
    await bext.until("the new certificate", () => serves("new.a.test"));
    assert.equal(pebble.orders(), 3);
  });
});

test("an order outlives its workers and its process, and only its token is answered", NEEDS_PEBBLE, async () => {
  await using sandbox = new Sandbox({ "site/app/api/end.ts": `export const GET = () => Deno.exit(3);` });
  const [port, tlsPort] = [freePort(), freePort()];
  const proof = Promise.withResolvers();
  // The authority's check is held here, so that the order stays open.
  using gate = startBackend(async () => answerWith(await proof.promise));
  using pebble = await startPebble(sandbox, gate.port, ["a.test"]);
  const config = (version) =>
    `${pebble.settings} bext_acme_retry 1s;
     server { %LISTEN%; deny all; return 410 "${version}"; }
     server { %LISTEN%; server_name app.test; bext_app %DIR%/site; }
     server { listen 127.0.0.1:${tlsPort} ssl; server_name a.test; bext_auto_https on; return 200 "secure"; }`;
  const ask = (target, Host = "a.test", method = "GET") => request(port, target, { method, headers: { Host } });
  let bext = await serveConfig(sandbox, config("first"), { port, workers: 2 });
  const target = (await bext.until("the challenge", () => gate.seen[0])).split(" ")[1];

  const answers = new Set(await times(10, async () => (await ask(target)).text));
  assert.equal(answers.size, 1);
  const [answer] = answers;
  assert.match(answer, new RegExp(`^${target.split("/").at(-1)}\\.[\\w-]{43}$`));
  for (const other of [ask(`${target}x`), ask(`${target}/`), ask(target, "b.test"), ask(target, "a.test", "POST")]) {
    assert.equal((await other).status, 410);
  }

  await bext.stop("SIGKILL");
  proof.resolve(answer);
  await pebble.printed(/set VALID/);
  // With the authority frozen, each worker in turn takes the order up and is ended in the middle of it.
  pebble.signal("SIGSTOP");
  bext = await serveConfig(sandbox, config("second"), { port });
  await ask("/api/end", "app.test").catch(() => {});
  await bext.printed(/a worker died/);
  assert.equal((await ask(target)).text, answer);
  // With an app, a reload replaces the workers.
  writeConfig(sandbox, "bext", port, config("third"));
  bext.signal("SIGHUP");
  await bext.until("the reload", async () => (await ask("/")).text === "third");
  pebble.signal("SIGCONT");

  await bext.until("a certificate", () => httpsText(tlsPort, "a.test", pebble.root));
  assert.equal(pebble.orders(), 1);
  assert.equal((await ask(target)).status, 410);
});

test("a short-lived certificate is renewed while it serves", NEEDS_PEBBLE, async () => {
  await using sandbox = new Sandbox();
  const [port, tlsPort] = [freePort(), freePort()];
  using pebble = await startPebble(sandbox, port, ["a.test"], { seconds: 6 });
  const bext = await serveConfig(sandbox, `${pebble.settings} bext_acme_retry 1s; ${site(tlsPort, "a.test")}`, {
    port,
  });
  const shown = () => shownCertificate(sandbox, tlsPort, "a.test");
  const first = await bext.until("a certificate", shown);
  const second = await bext.until("another", async () => {
    const certificate = await shown();
    return certificate.serialNumber !== first.serialNumber && certificate;
  });
  assert.ok(Date.parse(second.validFrom) - Date.parse(first.validFrom) >= 2000, "not before half of its life");
  assert.ok(!second.publicKey.equals(first.publicKey));
});

test("a failure names its cause, and its back-off survives a restart", NEEDS_PEBBLE, async () => {
  await using sandbox = new Sandbox();
  const [port, tlsPort] = [freePort(), freePort()];
  using pebble = await startPebble(sandbox, port, ["a.test"]);
  const config = (settings) =>
    `${settings} bext_acme_retry 1h; ${site(tlsPort, "a.test")} ${site(tlsPort, "localhost")}`;
  let bext = await serveConfig(sandbox, config(pebble.directory), { port });
  await bext.printed(/could not get a certificate for a\.test from https:.*cannot reach .*(certificate|issuer)/i);
  const failure = failureIn(sandbox);
  assert.equal(failure.count, 1);
  await shownCertificate(sandbox, tlsPort, "localhost");

  await bext.stop();
  Deno.removeSync(sandbox.path(`${STORE}/local`), { recursive: true });
  bext = await serveConfig(sandbox, config(pebble.directory), { port });
  // By the time that the other site has its new certificate, this one has been looked at.
  assert.ok(await bext.until("the other site", () => shownCertificate(sandbox, tlsPort, "localhost")));
  assert.deepEqual(failureIn(sandbox), failure);
  assert.doesNotMatch(bext.output, /could not get/);

  writeConfig(sandbox, "bext", port, config(pebble.settings));
  bext.signal("SIGHUP");
  await bext.until("a mended setting to end the wait", () => httpsText(tlsPort, "a.test", pebble.root));
});

test("a busy authority is left alone for longer each time, and as long as it asks", ["openssl"], async () => {
  await using sandbox = new Sandbox();
  const issuer = makeCertificate(sandbox.dir, "ca", { isCa: true });
  const files = makeCertificate(sandbox.dir, "busy", { names: ["127.0.0.1"], issuer });
  const [cert, key] = [files.cert, files.key].map((path) => Deno.readTextFileSync(path));
  const asked = [];
  await using busy = Deno.serve({ hostname: "127.0.0.1", port: freePort(), cert, key, onListen() {} }, () => {
    const headers = asked.push(Date.now()) > 1 ? { "Retry-After": "7200" } : {};
    return Response.json({ detail: "too many orders" }, { status: 429, headers });
  });
  const settings = `bext_acme_directory https://127.0.0.1:${busy.addr.port}/; bext_acme_ca_file ca.crt;`;
  const bext = await serveConfig(sandbox, `${settings} bext_acme_retry 1s; ${site(freePort(), "a.test")}`);
  await bext.printed(/(answered 429: too many orders; the next try is at[^]+){2}/);
  const { count, retryAt } = failureIn(sandbox);
  assert.deepEqual([count, asked.length], [2, 2]);
  assert.ok(asked[1] - asked[0] >= 1000 && retryAt >= asked[1] + 7_200_000);
  await bext.stop();
});
