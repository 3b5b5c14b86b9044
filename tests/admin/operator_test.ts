import assert from "node:assert/strict";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { answerWith, startBackend } from "../support/backend.ts";
import { freePort, IS_ROOT, ROOT, Sandbox } from "../support/sandbox.ts";
import { serveToml } from "../support/sites.ts";
import { adminClient, TOKEN } from "./support.ts";

Deno.test("an admin listener that has given up root, logs JSON and trusts two providers", async (t) => {
  await using sandbox = new Sandbox();
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const keys = JSON.stringify({ keys: [await exportJWK(publicKey)] });
  using provider = startBackend(() => answerWith(keys));
  const [port, dead] = [freePort(), `127.0.0.1:${freePort()}`];
  const policy = (url) =>
    `{ type = "jwt", algorithms = ["ES256"], jwks_url = "http://${url}", audience = "admin", issuer = "us" }`;
  const server = await serveToml(
    sandbox,
    `server = { log_format = "json"${IS_ROOT ? ', user = "nobody"' : ""} }
    admin = { listen = ${port}, token = "${TOKEN}", jwt = "gone", read_only_jwt = "staff" }
    policies = { gone = ${policy(`${dead}/?key=S3CRET`)}, staff = ${policy(provider.address)} }
    upstreams.web.servers = [{ address = "${dead}", fail_timeout = "1h" }, "${provider.address}"]
    [[sites]]\ndomains = ["a.test"]\n%LISTEN%\nupstream = "web"`,
  );
  const call = adminClient(port);

  await t.step(
    "one provider's outage keeps out only its own tokens, and strangers do not learn where it is",
    async () => {
      const ask = async (aud) => {
        const token = new SignJWT({ aud, iss: "us" }).setProtectedHeader({ alg: "ES256" }).setExpirationTime("1h");
        return await adminClient(port, await token.sign(privateKey))("GET /v1/status");
      };
      assert.equal((await ask("admin")).json.caller.isReadOnly, true);
      const { status, text } = await ask("another");
      assert.deepEqual([status, text.includes("S3CRET"), text.includes(dead)], [503, false, false]);
      await server.printed(/keys.*Connection refused/);
    },
  );

  await t.step("the status has no warning about root, and shows a backend that rests", async () => {
    for (let i = 0; i < 2; i++) await server.request("/", { headers: { Host: "a.test" } });
    const { config, upstreams } = (await call("GET /v1/status")).json;
    assert.deepEqual(config.warnings, []);
    assert.deepEqual(upstreams[0].backends.map(({ isResting }) => isResting), [true, false]);
  });

  await t.step("a change is logged as JSON", async () => {
    await call("PUT /v1/upstreams/web/strategy", { strategy: "random" });
    const [line] = await server.printed(/^.*chose random.*\n/m);
    assert.equal(JSON.parse(line).level, "notice");
  });
});

Deno.test({
  name: "a server without listen is on port 80 also for the threads that start after root is given up",
  ignore: !IS_ROOT,
  async fn() {
    const from = (file) => `from "${ROOT}/runtime/${file}.ts"`;
    await using sandbox = new Sandbox({
      "main.ts": `import { isMainThread, Worker } from "node:worker_threads";
        import { become } ${from("process/account")};
        import { listensOf } ${from("pipeline/core/servers")};
        if (isMainThread) become({ name: "nobody", uid: 65534, gid: 65534 }), new Worker(new URL(import.meta.url));
        else console.log(Deno.uid(), listensOf({ settings: () => ({}) })[0].port);`,
    });
    const { output } = await sandbox.run(Deno.execPath(), ["run", "-A", "-c", `${ROOT}/deno.json`, "main.ts"]);
    assert.equal(output, "65534 80\n");
  },
});
