import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { ROOT, Sandbox } from "../support/sandbox.ts";

/** In a process of its own, so that no other test's buffers count. */
const MOVER = `import { runInNewContext } from "node:vm";
  import { TimedSocket } from "${ROOT}/runtime/common/socket.ts";
  const socket = new TimedSocket({ write: (bytes) => bytes.length });
  let peak = 0;
  for (let piece = 0; piece < 4000; piece++) {
    await socket.write(new Uint8Array(64 * 1024), 60_000);
    peak = Math.max(peak, Deno.memoryUsage().external);
  }
  console.log(JSON.stringify([peak / 2 ** 20, runInNewContext("typeof gc")]));`;

test("the spent pieces of a large body do not pile up, and nobody else gets the collector", async () => {
  await using sandbox = new Sandbox({ "mover.js": MOVER });
  const { output } = await sandbox.run(Deno.execPath(), ["run", "-A", "mover.js"]);
  const [megabytes, typeOfGc] = JSON.parse(output);
  assert.ok(megabytes < 30, `buffers took ${megabytes} MB`);
  assert.equal(typeOfGc, "undefined");
});
