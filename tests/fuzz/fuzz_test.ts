import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { SEEDED } from "../support/property.ts";
import { runRound } from "./target.ts";
import { TARGETS } from "./targets/mod.ts";

for (const [name, target] of Object.entries(TARGETS)) {
  test(`one round of fuzzing finds nothing: ${name}`, target.needs ?? [], async () => {
    await using stack = new AsyncDisposableStack();
    const endings = await runRound(target, await target.start?.(stack), SEEDED.seed);
    assert.deepEqual(target.reaches.filter((ending) => !endings[ending]), [], "no case ended so");
  });
}
