import assert from "node:assert/strict";
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { currentReclaimer } from "../../runtime/common/thread_end.ts";
import { ConcurrencyLimiter } from "../../runtime/limits/concurrency_limiter.ts";
import { RateLimiter } from "../../runtime/limits/rate_limiter.ts";
import { MIN_ZONE_BYTES, Zone } from "../../runtime/limits/zone.ts";
import { test } from "../support/packages.ts";
import { fc, forAll } from "../support/property.ts";
import { ROOT, Sandbox } from "../support/sandbox.ts";

const smallZone = () => new Zone("test", new SharedArrayBuffer(MIN_ZONE_BYTES));

test("a bucket drains at its rate, and says how long to wait", () => {
  let now = 1e12;
  const limiter = new RateLimiter([{ zone: smallZone(), requests: 2, seconds: 1, burst: 2, undelayed: 1 }], () => now);
  const after = (ms) => {
    now += ms;
    const { isRefused, waitMs } = limiter.admit(() => "key");
    return `${isRefused ? "refused" : "wait"} ${waitMs}`;
  };
  assert.deepEqual(
    [0, 0, 0, 0, 499, 1, 10_000, -3_600_000, 1000].map(after),
    ["wait 0", "wait 0", "wait 500", "refused 500", "refused 1", "wait 500", "wait 0", "wait 0", "wait 0"],
  );
});

test("endless new keys push out idle ones, but not a client that keeps trying", () => {
  let now = 1e12;
  const limiter = new RateLimiter(
    [{ zone: smallZone(), requests: 1, seconds: 60, burst: 0, undelayed: 0 }],
    () => now++,
  );
  const isRefused = (key) => limiter.admit(() => key).isRefused;
  assert.deepEqual(["idle", "eager", "idle"].map(isRefused), [false, false, true]);
  for (let i = 0; i < 20_000; i++) assert.deepEqual([isRefused(`key ${i}`), isRefused("eager")], [false, true]);
  assert.equal(isRefused("idle"), false);
});

test("requests in progress are counted like a plain list of them", () => {
  const keys = fc.constantFrom("a", "b", "0/1", "=a", "x".repeat(26), "x".repeat(27), "x".repeat(999));
  return forAll(fc.array(fc.oneof(keys, fc.nat()), { maxLength: 60 }), (steps) => {
    const limiter = new ConcurrencyLimiter(smallZone());
    const held = [];
    for (const step of steps) {
      if (typeof step === "number") held.splice(step % held.length, 1)[0]?.leave();
      else {
        const leave = limiter.enter(step, 2);
        assert.equal(leave === "over the limit", held.filter(({ key }) => key === step).length === 2);
        if (leave !== "over the limit") held.push({ key: step, leave });
      }
    }
    for (const { leave } of held) leave();
    assert.deepEqual([...limiter.zone.usedSlots()], []);
  });
});

test("a full zone refuses new keys, and takes them again later", () => {
  const limiter = new ConcurrencyLimiter(smallZone());
  const entries = Array.from({ length: 1000 }, (_, i) => limiter.enter(`key ${i}`, 1));
  const held = entries.filter((entry) => entry !== "zone full");
  assert.ok(held.length > 200 && held.length <= limiter.zone.capacity / 2, `${held.length}`);
  for (const leave of held) leave();
  assert.deepEqual([...limiter.zone.usedSlots()], []);
});

test("a thread that ends while it holds the lock leaves neither that nor its counts behind", async () => {
  await using sandbox = new Sandbox({
    "thread.ts": `import { workerData } from "node:worker_threads";
      import { ConcurrencyLimiter } from "${ROOT}/runtime/limits/concurrency_limiter.ts";
      import { Zone } from "${ROOT}/runtime/limits/zone.ts";
      const limiter = new ConcurrencyLimiter(new Zone("test", workerData));
      limiter.enter("key", 9);
      limiter.zone.lock.acquire();`,
  });
  const memory = new SharedArrayBuffer(MIN_ZONE_BYTES);
  const limiter = new ConcurrencyLimiter(new Zone("test", memory));
  limiter.enter("key", 2);
  const thread = new Worker(sandbox.path("thread.ts"), { workerData: memory });
  const { threadId } = thread;
  await once(thread, "exit");
  assert.equal(limiter.zone.lock.cell[0], threadId + 1);
  currentReclaimer()(threadId);
  assert.deepEqual([typeof limiter.enter("key", 2), limiter.enter("key", 2)], ["function", "over the limit"]);
});
