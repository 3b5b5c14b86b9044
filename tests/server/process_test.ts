import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { formatRequest, request, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { accepts, freePort, Sandbox, sleep, until } from "../support/sandbox.ts";
import {
  connectToEachWorker,
  runBext,
  serveConfig,
  serveProject,
  startBext,
  WORKER_ROUTE,
  writeConfig,
} from "../support/servers.ts";
import { underTraffic } from "../support/traffic.ts";

const GATED = `export async function GET() {
  Deno.writeTextFileSync("entered", "yes");
  while (![...Deno.readDirSync(".")].some(({ name }) => name === "gate")) await new Promise((r) => setTimeout(r, 10));
  return "finished";
}`;

for (const signal of ["SIGTERM", "SIGQUIT"]) {
  test(`${signal} finishes the requests in progress, takes no more, and exits`, async () => {
    await using sandbox = new Sandbox({ "app/api/gated.ts": GATED, ...WORKER_ROUTE });
    const bext = await serveProject(sandbox, 2);
    using idle = await bext.connect();
    await idle.request("/api/worker");
    using busy = await bext.connect();
    await busy.send(formatRequest("/api/gated"));
    await until("the handler", () => sandbox.read("entered"));
    bext.signal(signal);
    await until("the port to close", async () => !await accepts({ hostname: "127.0.0.1", port: bext.port }));
    assert.equal(await idle.rest(), "");
    sandbox.write({ gate: "" });
    const answer = await busy.answer();
    assert.deepEqual([answer.json, answer.header("connection"), await bext.exited], ["finished", "close", 0]);
  });
}

test("worker_shutdown_timeout cuts off a request that never ends", async () => {
  await using sandbox = new Sandbox({ "app/api/gated.ts": GATED });
  const main = `worker_shutdown_timeout 200ms; ${Deno.uid() === 0 ? "user root;" : ""}`;
  const bext = await serveConfig(sandbox, "server { %LISTEN%; bext_app %DIR%; }", { main });
  const pending = bext.request("/api/gated");
  await until("the handler", () => sandbox.read("entered"));
  assert.deepEqual([await bext.stop(), await pending], [0, undefined]);
});

test("a fault in a handler costs at most its request", async () => {
  await using sandbox = new Sandbox({
    ...WORKER_ROUTE,
    "app/api/throw.ts": `export function GET() { throw new Error("thrown"); }`,
    "app/api/odd.ts": `export function GET() { throw null; }`,
    "app/api/reject.ts": `export function GET() { Promise.reject(new Error("floating")); return "ok"; }`,
    "app/api/timer.ts": `export function GET() { setTimeout(() => { throw new Error("late"); }); return "ok"; }`,
  });
  const bext = await serveProject(sandbox);
  using client = await bext.connect();
  const worker = (await client.request("/api/worker")).text;
  const statuses = [];
  for (const name of ["throw", "odd", "reject", "timer"]) statuses.push((await client.request(`/api/${name}`)).status);
  assert.deepEqual(statuses, [500, 500, 200, 200]);
  for (const line of [/Error: thrown/, /unhandled rejection: Error: floating/, /uncaught exception: Error: late/]) {
    await bext.printed(line);
  }
  assert.equal((await client.request("/api/worker")).text, worker);
});

test("a dead worker is replaced, and clients that connect meanwhile are served", async () => {
  await using sandbox = new Sandbox({ ...WORKER_ROUTE, "app/api/die.ts": `export const GET = () => Deno.exit(3);` });
  const bext = await serveProject(sandbox);
  const workers = new Set();
  for (let round = 0; round < 3; round++) {
    workers.add((await bext.request("/api/worker")).text);
    assert.equal(await bext.request("/api/die"), undefined);
  }
  assert.equal(workers.size, 3);
  await bext.printed(/\[alert\].*a worker died \(it exited with code 3\)/);
});

test("worker_processes sets the number of workers", async () => {
  await using sandbox = new Sandbox({
    ...WORKER_ROUTE,
    "app/middleware.ts": `console.log("loaded"); export default (c, next) => next();`,
  });
  const main = `worker_processes 3; ${Deno.uid() === 0 ? "user root;" : ""}`;
  const config = writeConfig(sandbox, "bext", freePort(), "server { %LISTEN%; bext_app %DIR%; }", main);
  const bext = await startBext(sandbox, ["serve", "--nginx-config", config]);
  assert.equal(bext.output.match(/loaded/g).length, 3);
  for (const client of await connectToEachWorker(bext, 3)) client[Symbol.dispose]();
});

test("SIGHUP swaps the configuration without losing a request, and a broken one changes nothing", async () => {
  await using sandbox = new Sandbox();
  const site = (text, extra = "") => `error_log stderr; server { %LISTEN%; ${extra} return 200 ${text}; }`;
  const bext = await serveConfig(sandbox, site("v0"), { workers: 2 });
  const reloadWith = (http) => {
    writeConfig(sandbox, "bext", bext.port, http);
    bext.signal("SIGHUP");
  };
  using kept = await bext.connect();
  const statuses = await underTraffic(bext, "/", async () => {
    for (const version of ["v1", "v2", "v3"]) {
      reloadWith(site(version));
      await until(version, async () => (await kept.request("/")).text === version);
    }
    reloadWith(site("v4", "rooot /a;"));
    await bext.printed(/old configuration goes on serving: .*bext\.conf:3: unknown directive "rooot"/);
  });
  assert.deepEqual([statuses, (await kept.request("/")).text], [[200], "v3"]);

  const extra = { hostname: "127.0.0.1", port: freePort() };
  reloadWith(site("v5", `listen 127.0.0.1:${extra.port};`));
  await until("the new port", () => accepts(extra));
  assert.equal((await request(extra.port, "/")).text, "v5");
  reloadWith(site("v6"));
  await until("the port to close", async () => !await accepts(extra));
});

test("SIGHUP loads an app's new code without losing a request, and broken code changes nothing", async () => {
  await using sandbox = new Sandbox({ "app/pages/index.ts": `export default "old";` });
  const bext = await serveProject(sandbox, 2);
  const statuses = await underTraffic(bext, "/", async () => {
    sandbox.write({ "app/pages/index.ts": `export default "new";` });
    bext.signal("SIGHUP");
    await until(
      "the new page",
      async () => (await times(8, () => bext.request("/"))).every(({ text }) => text === "new"),
    );
    sandbox.write({ "app/pages/index.ts": `export default (;` });
    bext.signal("SIGHUP");
    await bext.printed(/old configuration goes on serving: .*index\.ts/);
  });
  assert.deepEqual([statuses, (await bext.request("/")).text], [[200], "new"]);
});

test("a reload is over only once the old workers take no more connections", async () => {
  await using sandbox = new Sandbox({
    "app/api/v.ts": `import { existsSync } from "node:fs";
      const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
      export function GET() {
        Deno.writeTextFileSync("busy", "");
        while (!existsSync("loaded")) block(10);
        block(500);
        Deno.removeSync("busy");
        return "old";
      }`,
  });
  const bext = await startBext(sandbox, ["dev", "--port", "0"]);
  const answer = bext.request("/api/v");
  await bext.until("the old worker to be busy", () => existsSync(sandbox.path("busy")));
  sandbox.write({ "app/api/v.ts": `Deno.writeTextFileSync("loaded", ""); export const GET = () => "new";` });
  await bext.printed(/bext: reloaded/);
  assert.equal(existsSync(sandbox.path("busy")), false);
  assert.deepEqual([(await answer).json, (await bext.request("/api/v")).json], ["old", "new"]);
});

test("SIGUSR1 reopens the logs", async () => {
  await using sandbox = new Sandbox();
  const bext = await serveConfig(sandbox, "access_log %DIR%/access.log; server { %LISTEN%; return 204; }");
  await bext.request("/before");
  await until("the first line", () => sandbox.read("access.log"));
  Deno.renameSync(sandbox.path("access.log"), sandbox.path("access.log.1"));
  bext.signal("SIGUSR1");
  let sent = 0;
  await until("a line in a new file", async () => (await bext.request(`/after/${sent++}`), sandbox.read("access.log")));
  await bext.stop();
  const asked = (sandbox.read("access.log.1") + sandbox.read("access.log")).match(/(?<=GET )\S+/g);
  assert.deepEqual(asked, ["/before", ...Array.from({ length: sent }, (_, index) => `/after/${index}`)]);
});

test("SIGUSR1 opens Deno's debugger in none of bext's processes", ["root"], async () => {
  await using sandbox = new Sandbox();
  const bext = await serveConfig(sandbox, "server { %LISTEN%; return 204; }", { main: "user www-data;" });
  const children = Deno.readTextFileSync(`/proc/${bext.pid}/task/${bext.pid}/children`).trim().split(" ").map(Number);
  assert.equal(children.length, 1);
  // Deno starts to listen for the signal half a second after it starts.
  for (let round = 0; round < 3; round++) {
    await sleep(400);
    for (const pid of [bext.pid, ...children]) Deno.kill(pid, "SIGUSR1");
  }
  await sleep(200);
  assert.equal((await bext.request("/")).status, 204);
  assert.doesNotMatch(bext.output, /debugger|inspector/i);
});

test("a port that another bext holds is an error, not a shared port", async () => {
  await using sandbox = new Sandbox({ "public/a": "" });
  const { port } = await serveProject(sandbox);
  const { code, output } = await runBext(sandbox, "serve", "--host", "127.0.0.1", "--port", `${port}`);
  assert.equal(code, 1);
  assert.match(output, new RegExp(`cannot listen on 127.0.0.1:${port} .*stop the program that holds the port`));
});

test("without a user directive, root serves as nobody, and can still replace a worker", ["root"], async () => {
  await using sandbox = new Sandbox({
    "app/api/uid.ts":
      `const atLoad = Deno.uid(); export const GET = () => atLoad; export const POST = () => Deno.exit();`,
  });
  Deno.chmodSync(sandbox.dir, 0o777);
  const bext = await serveConfig(sandbox, "server { %LISTEN%; bext_app %DIR%; }", { main: "" });
  assert.equal((await bext.request("/api/uid")).json, 65534);
  await bext.request("/api/uid", { method: "POST" });
  assert.equal((await bext.request("/api/uid")).json, 65534);
});

test("IPv4 and IPv6 wildcards on one port reach their own servers", async () => {
  await using sandbox = new Sandbox();
  const bext = await serveConfig(
    sandbox,
    `server { listen %PORT%; return 200 "four $remote_addr"; } server { listen [::]:%PORT%; return 200 "six $remote_addr"; }`,
  );
  assert.equal((await bext.request("/")).text, "four 127.0.0.1");
  // A machine without IPv6 serves the IPv4 half.
  if (await accepts({ hostname: "::1", port: bext.port })) {
    assert.equal((await bext.request("/", { address: "::1" })).text, "six ::1");
  }
});
