import assert from "node:assert/strict";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, until } from "../support/sandbox.ts";
import { serveUpstreams } from "./support.ts";

const CLIENTS = 16;
const STAGE = Number(Deno.env.get("BEXT_TEST_STAGE_REQUESTS") ?? 300);
const MAX_REQUESTS = 200 * STAGE;
const METHODS = ["GET", "POST", "PUT", "GET", "DELETE", "POST"];

test("under load, the death of one server in three fails no idempotent request and repeats no POST", async () => {
  await using sandbox = new Sandbox();
  const ports = { a: freePort(), b: freePort(), c: freePort() };
  const start = async (name) => {
    const script = `${import.meta.dirname}/failover_backend.ts`;
    const child = sandbox.start(Deno.execPath(), ["run", "-A", "--no-config", script, name, `${ports[name]}`]);
    await child.printed(/Listening/);
    return child;
  };
  const [a, b, c] = await Promise.all(Object.keys(ports).map(start));
  // With an hour's rest, only the health check can bring a server back.
  const servers = Object.values(ports).map((port) => `server 127.0.0.1:${port} fail_timeout=1h;`);
  const bext = await serveUpstreams(
    sandbox,
    `upstream app { ${servers.join(" ")} keepalive 32; bext_health_check http interval=50ms timeout=20s fall=2; }`,
    { inServer: `proxy_http_version 1.1; proxy_set_header Connection "";` },
  );

  const results = [];
  let [sent, isOver] = [0, false];
  const send = async (client, method, headers) => {
    const id = `${sent++}`;
    const { status, text } = await client.request("/to?app", {
      method,
      headers,
      body: method === "GET" ? undefined : id,
    });
    results.push({ id, method, status, text });
    return results.at(-1);
  };
  const load = times(CLIENTS, async () => {
    while (!isOver && sent < MAX_REQUESTS) {
      using client = await bext.connect();
      for (let i = 0; i < 100 && !isOver; i++) await send(client, METHODS[sent % METHODS.length]);
    }
  });
  const nextStage = async () => {
    const first = sent;
    await until("more answers", () => results.length >= first + STAGE, 120_000);
    const answered = results.filter(({ id, status }) => id >= first && status === 200);
    return [...new Set(answered.map(({ text }) => text))].sort().join(" ");
  };
  const stallAtB = async (method) => {
    for (;;) {
      const answer = send(bext, method, { "X-Stall-At": "b" });
      let isAnswered = false;
      answer.then(() => isAnswered = true);
      await until("an answer or a stall", () => isAnswered || b.output.includes(`stalled ${method}`));
      if (!isAnswered) return { answer };
    }
  };

  try {
    assert.equal(await nextStage(), "a b c");
    const stalled = await Promise.all(["GET", "PUT", "POST"].map(stallAtB));
    await b.stop("SIGKILL");
    assert.deepEqual(await Promise.all(stalled.map(async ({ answer }) => (await answer).status)), [200, 200, 502]);
    await bext.logged("is unhealthy");
    assert.equal(await nextStage(), "a c");
    const returned = await start("b");
    await bext.logged("is healthy again");
    assert.equal(await nextStage(), "a b c");
    isOver = true;
    await load;
    assert.deepEqual(["is unhealthy", "is healthy again"].map(bext.count), [1, 1]);
    await Promise.all([a, returned, c].map((child) => child.stop("SIGKILL")));
  } finally {
    isOver = true;
  }

  const failed = results.filter(({ status }) => status !== 200);
  assert.deepEqual(failed.filter(({ method }) => method !== "POST"), []);
  const posted = Object.keys(ports).flatMap((name) => sandbox.read(`posts-${name}.log`).trim().split("\n"));
  const distinct = new Set(posted);
  assert.equal(distinct.size, posted.length);
  assert.ok(results.every(({ id, method, status }) => method !== "POST" || status !== 200 || distinct.has(id)));

  // With nobody left, no connection is even tried.
  await bext.logged("is unhealthy", 4);
  const emptyAt = performance.now();
  const refusal = await bext.request("/to?app");
  assert.deepEqual([refusal.status, refusal.header("x-tried")], [502, "app"]);
  const took = (performance.now() - emptyAt).toFixed(1);
  console.log(`${results.length} requests, ${posted.length} POSTs, ${failed.length} of them failed; 502 in ${took} ms`);
});
