import assert from "node:assert/strict";
import { startBackend } from "../support/backend.ts";
import { request, times } from "../support/client.ts";
import { accepts, freePort, IS_ROOT, ROOT, Sandbox } from "../support/sandbox.ts";
import { writeConfig } from "../support/servers.ts";
import { adminClient, TOKEN } from "./support.ts";

const readiness = (port) => request(port, "/readyz").then((answer) => answer?.json, () => undefined);

Deno.test("an app's workers say that they are starting, describe it, reload when asked, and say that they drain", async () => {
  await using sandbox = new Sandbox({
    "app/api/gate.ts": `import { existsSync } from "node:fs";
      while (!existsSync(import.meta.dirname + "/../../open")) await new Promise((go) => setTimeout(go, 10));
      Bext.schedule("nightly", "0 3 * * *", "/api/gate?key=abc", { timezone: "UTC" });
      export const GET = () => "open";`,
  });
  const [port, adminPort, held] = [freePort(), freePort(), Promise.withResolvers()];
  using backend = startBackend(() => held.promise);
  const config = writeConfig(
    sandbox,
    "bext",
    port,
    `bext_admin ${adminPort}; bext_admin_token ${TOKEN};
    server { %LISTEN%; bext_app %DIR%; location /slow { proxy_pass http://${backend.address}; } }`,
  );
  const args = ["run", "-A", `${ROOT}/main.ts`, "serve", "--nginx-config", config, "--workers", "1"];
  const server = sandbox.start(Deno.execPath(), args);
  const call = adminClient(adminPort);

  const first = await server.until("an answer", () => readiness(adminPort));
  assert.deepEqual(first, { status: "not ready", reasons: ["starting"] });
  assert.equal((await call("GET /healthz")).status, 200);
  assert.equal((await call("POST /v1/reload")).status, 503);
  sandbox.write({ open: "" });
  await server.printed(new RegExp(`the admin listener is on http://127.0.0.1:${adminPort}`));
  assert.equal((await call("GET /readyz")).status, 200);

  const [{ apps: [app] }] = (await call("GET /v1/routes")).json.sites;
  assert.deepEqual(app.routes, [{ pattern: "/api/gate", kind: "api", file: sandbox.path("app/api/gate.ts") }]);
  assert.equal((await call("GET /v1/cache")).json.caches[0].name, sandbox.dir);
  const { name, task, nextRun } = await server.until(
    "the schedule",
    async () => (await call("GET /v1/schedules")).json.schedules[0],
  );
  assert.deepEqual([name, task, nextRun.slice(10)], ["nightly", "/api/gate", "T03:00:00.000Z"]);

  // The worker that is asked is itself replaced.
  sandbox.write({ "app/api/gate.ts": `export const GET = () => "changed";` });
  assert.deepEqual((await call("POST /v1/reload")).json, { reloaded: true });
  assert.equal((await call("GET /readyz")).status, 200);
  await server.until("the new code", async () => (await request(port, "/api/gate")).text.includes("changed"));

  const slow = request(port, "/slow");
  await server.until("the request to arrive", () => backend.seen.length > 0);
  server.signal("SIGQUIT");
  await server.until("draining", async () => (await readiness(adminPort))?.reasons?.[0] === "draining");
  assert.equal((await call("GET /healthz")).status, 200);
  assert.deepEqual((await call("POST /v1/reload")).json.problems, ["bext is stopping"]);
  held.resolve("HTTP/1.1 204 No Content\r\n\r\n");
  assert.equal((await slow).status, 204);
  assert.equal(await server.exited, 0);
});

Deno.test("under bext nginx, with a root parent where there is root, a reload moves and removes the listener", async () => {
  await using sandbox = new Sandbox({ token: `\ufeff${TOKEN}\r\n` });
  Deno.chmodSync(sandbox.path("token"), 0o600);
  const [port, firstPort, secondPort] = [freePort(), freePort(), freePort()];
  const write = (admin, text) =>
    writeConfig(
      sandbox,
      "bext",
      port,
      `${admin} bext_admin_token_file %DIR%/token name=ops; server { %LISTEN%; ${text}; }`,
      `${IS_ROOT ? "user nobody;" : ""} daemon off; worker_processes 2;`,
    );
  const config = write(`bext_admin ${firstPort};`, "return 200 one");
  const server = sandbox.start(Deno.execPath(), ["run", "-A", `${ROOT}/main.ts`, "nginx", "-c", config]);
  await server.until("readiness", async () => (await readiness(firstPort))?.status === "ready");
  await request(port, "/");

  write(`bext_admin ${firstPort};`, "retrun 200 two");
  for (const { status, json } of await times(5, () => adminClient(firstPort)("POST /v1/reload"))) {
    assert.equal(status, 422);
    assert.match(json.problems[0], /bext\.conf:3: unknown directive "retrun"/);
  }
  assert.equal((await request(port, "/")).text, "one");
  await server.printed(/admin: token "ops" at 127\.0\.0\.1 asked for a reload/);

  write(`bext_admin ${secondPort};`, "return 200 two");
  assert.equal((await adminClient(firstPort)("POST /v1/reload")).status, 200);
  assert.equal((await request(port, "/")).text, "two");
  write("", "return 200 three");
  assert.equal((await adminClient(secondPort)("POST /v1/reload")).status, 200);
  for (const port of [firstPort, secondPort]) {
    await server.until("the port to close", async () => !await accepts({ hostname: "127.0.0.1", port }));
  }
});
