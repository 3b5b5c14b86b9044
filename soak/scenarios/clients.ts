/** Some clients misbehave, and the others must not notice. */
import assert from "node:assert/strict";
import { Client, formatRequest, request, times } from "../../tests/support/client.ts";
import { sleep } from "../../tests/support/sandbox.ts";
import type { Scenario } from "../scenario.ts";
import { Stage } from "../stage.ts";
import { EVERYTHING, Traffic } from "../traffic.ts";
import { usageOf } from "../usage.ts";

const SLOW_CLIENTS = 100;
const SLOW_READERS = 20;
const LARGE = 12_000_000;
const SLOW_MS = 12_000;

/** Sends a byte a second for a while. Resolves to whether the server hung up meanwhile. */
async function trickle(client: Client, forMs: number): Promise<boolean> {
  for (const endsAt = Date.now() + forMs; Date.now() < endsAt; await sleep(1000)) {
    if (await client.send("a").then(() => false, () => true)) return true;
  }
  return false;
}

export const slow: Scenario = async ({ perSecond }) => {
  await using stage = await Stage.start();
  stage.sandbox.write({ "www/large.bin": new Uint8Array(LARGE) });
  using traffic = new Traffic(stage).start(perSecond);
  await sleep(5000);
  const before = usageOf(stage.bext.pid);
  const heads = times(SLOW_CLIENTS, async () => {
    using client = await Client.connect(stage.port);
    await client.send("GET /1000.txt HTTP/1.1\r\nX-Slow: ");
    assert(await trickle(client, 60_000), "a head that never ends is cut off");
  });
  const bodies = times(SLOW_CLIENTS, async () => {
    using client = await Client.connect(stage.port);
    await client.send("POST /proxy HTTP/1.1\r\nHost: soak\r\nContent-Length: 100000\r\n\r\n");
    await trickle(client, SLOW_MS / 2);
    assert.doesNotMatch(await client.rest(), /^HTTP\/1.1 200/, "a body that stops is not passed on as whole");
  });
  const readers = times(SLOW_READERS, async (index: number) => {
    using client = await Client.connect(stage.port);
    await client.send(formatRequest(index % 4 ? "/large.bin" : `/proxy?key=slow&size=${LARGE + 1}`));
    await sleep(2 * SLOW_MS);
    await assert.rejects(client.answer(), /in the middle/, "a client that does not read is cut off, and can tell");
  });
  const peak = sleep(4000).then(() => usageOf(stage.bext.pid));
  await Promise.all([heads, bodies, readers]);
  await traffic.pause();
  const added = (await peak).megabytes - before.megabytes;
  assert(added < SLOW_READERS * LARGE / 2e6, `the slow clients took ${added} MB`);
  return `${2 * SLOW_CLIENTS + SLOW_READERS} slow clients were cut off, and added ${added} MB; ${traffic}`;
};

export const loop: Scenario = async ({ perSecond }) => {
  await using stage = await Stage.start();
  using traffic = new Traffic(stage).start(perSecond);
  const seconds: string[] = [];
  for (let round = 0; round < 3; round++) {
    await traffic.excusing(EVERYTHING, () =>
      stage.expectLine(/a worker died.*endless loop.*loop\.ts/, async () => {
        const startedAt = Date.now();
        assert.equal(await request(stage.port, "/api/loop"), undefined);
        seconds.push(((Date.now() - startedAt) / 1000).toFixed(1));
      }));
    await sleep(3000);
  }
  await traffic.pause();
  return `with a limit of 3 s, workers were ended after ${seconds.join(", ")} s; ${traffic}`;
};

export const pattern: Scenario = async ({ perSecond }) => {
  await using stage = await Stage.start();
  using traffic = new Traffic(stage).start(perSecond);
  const run = "a".repeat(8000);
  const cases = [["nested", `/${run}b`, 404], ["polynomial", `/p${run}`, 404], ["backreference", `/r${run}b`, 500]];
  const reports: string[] = [];
  for (const [name, target, status] of cases) {
    let fastestMs = Infinity;
    for (let round = 0; round < 10; round++, await sleep(200)) {
      const startedAt = performance.now();
      assert.equal((await request(stage.port, target)).status, status, `${name}`);
      fastestMs = Math.min(fastestMs, performance.now() - startedAt);
    }
    reports.push(`${name}: ${status} in ${Math.ceil(fastestMs)} ms`);
  }
  await traffic.pause();
  assert.doesNotMatch(stage.bext.output, /a worker died/);
  return `on 8 KB, at best, ${reports.join(", ")}; ${traffic}`;
};
