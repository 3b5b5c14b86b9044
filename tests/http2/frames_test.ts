import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { echo, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { byteString, fc, SEEDED } from "../support/property.ts";
import { Sandbox, sleep } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";
import { CODE, DATA, frame, FrameClient, GOAWAY, head, MAX_WINDOW, RESET, WINDOW, word } from "./clients.ts";

const site = (backend) => `
  server {
    %LISTEN% http2; log_not_found off;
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
  fc.tuple(id, fc.nat(MAX_WINDOW)).map(([id, size]) => frame(WINDOW, 0, id, word(size))),
  code.map((code) => frame(GOAWAY, 0, 0, Buffer.concat([word(0), word(code)]))),
  fc.tuple(fc.nat(10), fc.nat(255), id, byteString(12)).map((parts) => frame(...parts)),
);
const visit = fc.tuple(fc.constantFrom(0, 1, 65535), heads, fc.array(anyFrame, { maxLength: 6 }), fc.boolean());

test("whatever frames a client sends before it leaves, its connection is released", async () => {
  await using sandbox = new Sandbox({ "www/large": "x".repeat(300_000) });
  using backend = startBackend(echo);
  const bext = await serveConfig(sandbox, site(backend));
  const visits = await fc.sample(visit, { ...SEEDED, numRuns: 150 });
  await Promise.all(Array.from({ length: 40 }, async () => {
    while (visits.length > 0) {
      const [window, opening, frames, pauses] = visits.pop();
      using client = await FrameClient.connect(bext.port, { window });
      for (const bytes of [...opening, ...frames]) {
        await client.send(bytes).catch(() => {});
        if (pauses) await sleep(10);
      }
    }
  }));
  await bext.until("one connection", async () => /connections: 1 /.test((await bext.request("/status")).text));
  assert.doesNotMatch(bext.output, /a connection failed|uncaught|worker/i);
});
