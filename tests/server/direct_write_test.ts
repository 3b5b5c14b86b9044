import assert from "node:assert/strict";
import { withDirectWrites } from "../../runtime/common/direct_stream.ts";
import { formatRequest } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox, sleep } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";

Deno.test("a direct write goes to its own connection, and nowhere once that is closed", {
  ignore: Deno.build.os !== "linux",
}, async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using first = await Deno.connect(listener.addr);
  using second = await Deno.connect(listener.addr);
  const closed = withDirectWrites(await listener.accept());
  assert.equal(closed.writeNow(new Uint8Array([1])), 1);
  closed.close();
  // This one gets the descriptor that was just freed.
  const open = withDirectWrites(await listener.accept());
  assert.deepEqual([closed.writeNow(new Uint8Array([2])), open.writeNow(new Uint8Array([3]))], [0, 1]);
  open.close();
  const received = await Promise.all([first, second].map(({ readable }) => new Response(readable).bytes()));
  assert.deepEqual(received.map((bytes) => [...bytes]), [[1], [3]]);
});

test("small answers stay whole and in order when the socket fills up", async () => {
  const files = ["a", "b", "c"].map((letter) => letter.repeat(15_001));
  await using sandbox = new Sandbox(Object.fromEntries(files.map((text, i) => [`www/${i}`, text])));
  const server = await serveConfig(sandbox, "server { %LISTEN%; keepalive_requests 5000; }");
  using client = await server.connect();
  const order = Array.from({ length: 1000 }, (_, i) => i % 3);
  await client.send(order.map((i) => formatRequest(`/${i}`)).join(""));
  await sleep(300);
  for (const i of order) assert.ok((await client.answer()).text === files[i]);
});
