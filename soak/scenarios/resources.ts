/** The process is killed, or runs out of disk or descriptors. */
import assert from "node:assert/strict";
import { Client, times } from "../../tests/support/client.ts";
import { IS_ROOT, sleep } from "../../tests/support/sandbox.ts";
import type { Scenario } from "../scenario.ts";
import { Stage } from "../stage.ts";
import { EVERYTHING, Traffic } from "../traffic.ts";
import { usageOf } from "../usage.ts";

const KILLS = 5;
const FAULT_MS = 6000;
const RECOVERY_MS = 4000;
const SIZES = [4000, 300_001, 1_500_000, 1_500_001];

/** Every key must give its whole body. Resolves to how many came from the cache. */
async function checkKept(traffic: Traffic, keys: readonly number[]): Promise<number> {
  let hits = 0;
  for (const key of keys) {
    const { verdict, detail } = await traffic.ask("kept", `kept-${key}`, SIZES[key % SIZES.length]);
    assert.equal(verdict, "right", detail);
    if (detail.endsWith("HIT")) hits++;
  }
  return hits;
}

/** Four clients have new answers stored for a while. Resolves to their keys. */
async function storeNew(traffic: Traffic, firstKey: number, until: Promise<unknown>): Promise<number[]> {
  const keys: number[] = [];
  let isOver = false;
  const clients = times(4, async () => {
    while (!isOver) {
      const key = keys[keys.push(firstKey + keys.length) - 1];
      const { verdict, detail } = await traffic.ask("kept", `kept-${key}`, SIZES[key % SIZES.length]);
      if (verdict === "wrong" || verdict === "hung") traffic.problems.push(`${verdict}: ${detail}`);
      await sleep(verdict === "right" ? 0 : 100);
    }
  });
  await Promise.all([clients, until.finally(() => isOver = true)]);
  return keys;
}

export const crash: Scenario = async ({ perSecond }) => {
  await using stage = await Stage.start();
  using traffic = new Traffic(stage).start(perSecond / 2);
  let [asked, hits] = [0, 0];
  for (let round = 0; round < KILLS; round++) {
    const keys = await traffic.excusing(EVERYTHING, async () => {
      const killed = sleep(1000 + Math.random() * 500).then(() => stage.bext.stop("SIGKILL"));
      const keys = await storeNew(traffic, asked, killed);
      await stage.startBext();
      return keys;
    });
    asked += keys.length;
    hits += await checkKept(traffic, keys);
    assert.doesNotMatch(stage.bext.output, /damaged/);
  }
  await traffic.pause();
  assert(hits > 0 && hits < asked, `the kills must fall among the writes, but ${hits} of ${asked} were stored`);
  return `${KILLS} kills; of ${asked} answers that were being stored, ${hits} were kept whole and the rest not at all`;
};

function fill(path: string): void {
  using file = Deno.openSync(path, { create: true, append: true });
  const block = new Uint8Array(1 << 20);
  assert.throws(() => {
    for (let count = 0; count < 1000; count++) file.writeSync(block);
  }, /No space left/);
}

export const disk: Scenario = async ({ perSecond }) => {
  const mount = 'mount -t tmpfs -o size=128m soak "$0" && exec "$@"';
  await using stage = await Stage.start({
    wrapper: (folder) => ["unshare", IS_ROOT ? "-m" : "-rm", "sh", "-c", mount, folder],
  });
  const inside = `/proc/${stage.bext.pid}/root${stage.sandbox.path("disk")}`;
  using traffic = new Traffic(stage).start(perSecond);
  await sleep(2000);
  // Only a request body has nowhere else to go.
  const keys = await traffic.excusing(["upload"], async () => {
    fill(`${inside}/filler`);
    const refilling = setInterval(fill, 100, `${inside}/filler`);
    const faults = sleep(FAULT_MS).then(() => stage.reload()).then(() => sleep(FAULT_MS / 2));
    const keys = await storeNew(traffic, 0, faults).finally(() => clearInterval(refilling));
    Deno.removeSync(`${inside}/filler`);
    return keys.slice(0, 20);
  });
  assert.match(stage.bext.output, /No space left|disk is full/);
  const logged = Deno.statSync(`${inside}/access.log`).size;
  const newKeys = keys.map((key) => 1000 + key);
  await checkKept(traffic, [...keys, ...newKeys]);
  assert.equal(await checkKept(traffic, newKeys), newKeys.length, "the cache stores again");
  await traffic.pause();
  assert(Deno.statSync(`${inside}/access.log`).size > logged, "the log goes on");
  return `${traffic}; the cache and the log went on once there was room`;
};

export const descriptors: Scenario = async ({ perSecond }) => {
  const limit = 256;
  await using stage = await Stage.start({ wrapper: () => ["prlimit", `--nofile=${limit}:${limit}`] });
  using traffic = new Traffic(stage).start(perSecond / 4);
  await sleep(2000);
  await traffic.excusing(EVERYTHING, async () => {
    const idle = await times(2 * limit, () => Client.connect(stage.port));
    await stage.bext.printed(/Too many open files/);
    await stage.expectLine(/reload/, () => stage.bext.signal("SIGHUP"));
    stage.bext.signal("SIGUSR1");
    await sleep(FAULT_MS);
    for (const client of idle) client[Symbol.dispose]();
    await stage.bext.until("descriptors to be freed", () => usageOf(stage.bext.pid).descriptors < limit - 50);
    await sleep(1000);
  });
  await stage.reload();
  await sleep(RECOVERY_MS);
  await traffic.pause();
  return `${traffic}; ${stage.bext.output.split("\n").length} lines in the error log`;
};
