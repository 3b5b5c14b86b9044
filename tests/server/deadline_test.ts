import assert from "node:assert/strict";
import { Deadline } from "../../runtime/common/deadline.ts";
import { test } from "../support/packages.ts";
import { until } from "../support/sandbox.ts";

class Counted extends Deadline {
  checks = 0;
  expiredAfterMs = undefined;
  #armedAt;

  constructor(ms) {
    super(() => this.expiredAfterMs = performance.now() - this.#armedAt);
    this.arm(ms);
  }

  arm(ms) {
    this.#armedAt = performance.now();
    super.arm(ms);
  }

  check(now) {
    this.checks++;
    super.check(now);
  }
}

test("idle deadlines leave the sweep, and still expire, never early", async () => {
  const [busy, distant, shortened, disarmed, released] = [1, 2, 3, 4, 5].map(() => new Counted(3_600_000));
  const due = new Counted(1500);
  disarmed.disarm();
  await until("ten sweeps", () => (busy.arm(3_600_000), busy.checks >= 10));
  for (const idle of [distant, shortened, disarmed]) assert.ok(idle.checks <= 4, `checked ${idle.checks} times`);

  released.release();
  for (const deadline of [released, shortened, disarmed]) deadline.arm(60);
  await until("three expiries", () => shortened.expiredAfterMs && disarmed.expiredAfterMs && due.expiredAfterMs);
  assert.ok(shortened.expiredAfterMs >= 60 && disarmed.expiredAfterMs >= 60 && due.expiredAfterMs >= 1500);
  assert.deepEqual([busy, distant, released].filter(({ expiredAfterMs }) => expiredAfterMs), []);
  for (const deadline of [busy, distant]) deadline.release();
});
