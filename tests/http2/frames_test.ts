import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { echo, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { byteString, fc, SEEDED } from "../support/property.ts";
import { freePort, Sandbox, sleep } from "../support/sandbox.ts";
import { startBext, writeConfig } from "../support/servers.ts";
import { CODE, DATA, frame, FrameClient, GOAWAY, head, RESET, SETTINGS, WINDOW, word } from "./clients.ts";

/** glibc overwrites what is freed, so that a use of it in Deno's HTTP/2 crashes at once, not once in a while. */
const SPOILS_FREED = { MALLOC_PERTURB_: "165", GLIBC_TUNABLES: "glibc.malloc.tcache_count=0" };

const site = (backend, port, maxRequests) => `
  server {
    listen 127.0.0.1:${port} http2; keepalive_requests ${maxRequests}; log_not_found off;
    location = /buffered { proxy_pass http://${backend.address}; }
    location = /streamed { proxy_pass http://${backend.address}; proxy_request_buffering off; proxy_http_version 1.1; }
    location = /paced { limit_rate 10; add_trailer A b; try_files /large =404; }
    location = /trailers { add_trailer A b; return 200 "ok"; }
    location = /dropped { return 444; }
    location = /status { stub_status; }
  }`;

const id = fc.constantFrom(1, 3, 5);
const code = fc.constantFrom(CODE.none, CODE.cancel);
const path = fc.constantFrom("/large", "/none", "/buffered", "/streamed", "/paced", "/trailers", "/dropped");
const heads = fc.array(fc.tuple(path, fc.constantFrom("GET", "HEAD", "POST"), fc.boolean()), {
  minLength: 3,
  maxLength: 3,
})
  .map((all) => all.map(([path, method, hasBody], index) => head(2 * index + 1, path, { method, hasBody })));
const anyFrame = fc.oneof(
  fc.tuple(id, fc.nat(1), fc.nat(16384)).map(([id, flags, size]) => frame(DATA, flags, id, "x".repeat(size))),
  fc.tuple(id, code).map(([id, code]) => frame(RESET, 0, id, word(code))),
  fc.tuple(fc.constantFrom(0, 1, 3, 5), fc.constantFrom(1, 65535, 400_000)).map(([id, size]) =>
    frame(WINDOW, 0, id, word(size))
  ),
  fc.tuple(fc.constantFrom(7, 9), path).map(([id, path]) => head(id, path)),
  fc.constantFrom(0, 400_000).map((size) => frame(SETTINGS, 0, 0, Buffer.concat([Buffer.from([0, 4]), word(size)]))),
  code.map((code) => frame(GOAWAY, 0, 0, Buffer.concat([word(0), word(code)]))),
  fc.tuple(fc.nat(10), fc.nat(255), id, byteString(12)).map((parts) => frame(...parts)),
);
const visit = fc.tuple(
  fc.constantFrom(0, 1, 65535),
  heads,
  fc.array(fc.array(anyFrame, { maxLength: 4 }), { maxLength: 4 }),
  fc.boolean(),
);

test("whatever frames a client sends before it leaves, the server lives and releases its connection", async () => {
  await using sandbox = new Sandbox({ "www/large": "x".repeat(300_000) });
  using backend = startBackend(echo);
  const ports = [freePort(), freePort()];
  const config = writeConfig(sandbox, "bext", ports[0], site(backend, ports[0], 1000) + site(backend, ports[1], 2));
  const bext = await startBext(sandbox, ["serve", "--nginx-config", config, "--workers", "1"], { env: SPOILS_FREED });
  const visits = await fc.sample(visit, { ...SEEDED, numRuns: 150 });
  await Promise.all(Array.from({ length: 40 }, async () => {
    while (visits.length > 0) {
      const [window, opening, batches, pauses] = visits.pop();
      using client = await FrameClient.connect(ports[visits.length % 2], { window });
      for (const batch of [opening, ...batches]) {
        await client.sendAll(...batch).catch(() => {});
        if (pauses) await sleep(10);
      }
      await client.connection.closeWrite().then(() => client.rest(), () => {});
    }
  }));
  await bext.until("one connection", async () => /connections: 1 /.test((await bext.request("/status")).text));
  assert.doesNotMatch(bext.output, /a connection failed|uncaught|worker/i);
});
