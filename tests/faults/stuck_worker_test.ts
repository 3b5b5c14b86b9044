import assert from "node:assert/strict";
import { freePort, IS_ROOT, Sandbox, sleep, until } from "../support/sandbox.ts";
import { threadStatuses } from "../support/processes.ts";
import { startBext, WORKER_ROUTE } from "../support/servers.ts";

const { test } = Deno;
const ONE_SECOND = { "bext.config.toml": `[server]\nworker_stuck_timeout = "1s"\n` };
const isIdle = (pid) => !threadStatuses(pid).some((status) => /\nState:\tR/.test(status));

test("a worker in an endless loop is replaced", async (t) => {
  await using sandbox = new Sandbox({
    "nginx.conf": `${
      IS_ROOT ? "user root;" : ""
    } bext_worker_stuck_timeout 1s; error_log stderr; pid bext.pid; events {}
      http {
        access_log off;
        limit_conn_zone $server_port zone=one:64k;
        server { listen 127.0.0.1:${freePort()}; bext_app .; location /api/loop { limit_conn one 1; bext_app .; } }
      }`,
    ...WORKER_ROUTE,
    "app/api/loop.ts":
      `export const GET = (c) => { while (c.req.query("forever")) try { for (;;); } finally {} return "ended"; };`,
    "app/pages/chain.ts": `export default async () => {
      if (await Deno.remove("once").then(() => true, () => false)) for (;;) await 0;
      return "rendered";
    };`,
    "once": "",
    "app/api/wait.ts": `export const GET = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`,
  });
  const bext = await startBext(sandbox, ["serve", "--nginx-config", sandbox.path("nginx.conf"), "--workers", "1"]);
  const workerId = async () => (await bext.request("/api/worker")).text;

  await t.step("but not one whose process was suspended", async () => {
    const before = await workerId();
    bext.signal("SIGSTOP");
    await sleep(4500);
    bext.signal("SIGCONT");
    await sleep(600);
    assert.equal(await workerId(), before);
  });

  await t.step("its clients are cut off, its thread ends, and its counts are freed", async () => {
    using bystander = await bext.connect();
    const before = (await bystander.request("/api/worker")).text;
    assert.equal(await bext.request("/api/loop?forever=1"), undefined);
    assert.equal(await bystander.rest(), "");
    await bext.printed(/a worker died \(it ran for 1 s without a pause.*app\/api\/loop\.ts\); starting another/);
    assert.notEqual(await workerId(), before);
    assert.equal((await bext.request("/api/loop")).json, "ended");
    await until("every thread to rest", () => isIdle(bext.pid));
  });

  await t.step("a chain of microtasks is a loop too, and its page can be rendered again", async () => {
    assert.equal(await bext.request("/chain"), undefined);
    await bext.printed(/without a pause.*app\/pages\/chain\.ts/);
    assert.equal((await bext.request("/chain")).text, "rendered");
  });

  await t.step("one that waits for ever gets longer, and is replaced too", async () => {
    assert.equal(await bext.request("/api/wait"), undefined);
    await bext.printed(/it was blocked for.*app\/api\/wait\.ts/);
  });

  await t.step("a loop at the top level fails a reload, and the old workers go on", async () => {
    const before = await workerId();
    sandbox.write({ "app/api/top.ts": `for (;;); export const GET = () => "";` });
    bext.signal("SIGHUP");
    await bext.printed(/the reload failed.*without a pause.*it was loading /);
    assert.equal(await workerId(), before);
    await until("every thread to rest", () => isIdle(bext.pid));
  });
});

test("bext dev outlasts a loop at the top level, and starts on the next save", async () => {
  await using sandbox = new Sandbox({
    ...ONE_SECOND,
    "app/pages/index.ts": `Deno.writeTextFileSync("began", "yes"); for (;;); export default "";`,
  });
  const starting = startBext(sandbox, ["dev", "--port", `${freePort()}`]);
  const mend = setInterval(() => {
    if (!sandbox.read("began")) return;
    clearInterval(mend);
    sandbox.write({ "app/pages/index.ts": `export default "mended";` });
  }, 50);
  const bext = await starting;
  assert.match(bext.output, /it was loading \S+app\/pages\/index\.ts\n.*waiting for the next save/);
  assert.equal((await bext.request("/")).text, "mended");
});

test("a worker that fills its heap is replaced, and the process goes on", async () => {
  await using sandbox = new Sandbox({
    ...WORKER_ROUTE,
    "app/api/hoard.ts": `export const GET = () => { for (const all = [];;) all.push(new Array(1e5).fill(0)); };`,
  });
  const env = { DENO_V8_FLAGS: "--max-old-space-size=100" };
  const bext = await startBext(sandbox, ["serve", "--host", "127.0.0.1", "--port", `${freePort()}`, "--workers", "1"], {
    env,
  });
  assert.equal(await bext.request("/api/hoard"), undefined);
  await bext.printed(/a worker died \(.*memory/);
  assert.equal((await bext.request("/api/worker")).status, 200);
});
