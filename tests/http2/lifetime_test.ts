import assert from "node:assert/strict";
import { answerWith, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, until } from "../support/sandbox.ts";
import { serveConfig, writeConfig } from "../support/servers.ts";
import { CODE, frame, FrameClient, GOAWAY, head, HEADERS, Session } from "./clients.ts";

const isGoaway = ({ type }) => type === GOAWAY;

test("an HTTP/2 connection ends with GOAWAY when it is idle or used up", async () => {
  await using sandbox = new Sandbox();
  const [idle, silent] = [freePort(), freePort()];
  const bext = await serveConfig(
    sandbox,
    `http2 on;
    server { %LISTEN%; keepalive_requests 2; return 200 "ok"; }
    server { listen 127.0.0.1:${idle}; keepalive_timeout 100ms; return 200 "ok"; }
    server { listen 127.0.0.1:${silent}; client_header_timeout 500ms; }`,
  );
  for (const [port, ids] of [[bext.port, [1, 3]], [idle, [1]], [silent, []]]) {
    using client = await FrameClient.connect(port);
    for (const id of ids) {
      await client.send(head(id, "/"));
      assert.equal(await client.outcome(id), "ok");
    }
    // A head that never ends is no activity.
    if (port === silent) await client.send(frame(HEADERS, 0, 1, "\x82"));
    await client.until(() => false);
    assert.equal(client.frames.find(isGoaway)?.code, CODE.none);
  }
});

test("a reload and a shutdown send GOAWAY, and finish the streams in progress", async () => {
  await using sandbox = new Sandbox();
  let answering;
  using backend = startBackend(() => answering.promise.then(() => answerWith("x".repeat(300_000))));
  const site = (text) =>
    `server { %LISTEN% http2; location / { proxy_pass http://${backend.address}; } location /v { return 200 ${text}; } }`;
  const bext = await serveConfig(sandbox, site("old"));
  writeConfig(sandbox, "bext", bext.port, site("new"));
  for (const [signal, version] of [["SIGHUP", "old"], ["SIGQUIT", "new"]]) {
    answering = Promise.withResolvers();
    backend.seen.length = 0;
    using idle = new Session(bext.port);
    using busy = new Session(bext.port);
    assert.equal((await idle.request("/v")).text, version);
    const upload = busy.open("/upload", { method: "POST" });
    upload.write("first half");
    const answers = [upload.answer, busy.request("/slow")];
    await until("the request to arrive", () => backend.seen.length === 1);
    bext.signal(signal);
    await bext.until("GOAWAY", () => idle.goaways.length > 0 && busy.goaways.length > 0);
    assert.deepEqual([idle.goaways[0], busy.goaways[0]], [CODE.none, CODE.none]);
    upload.end("second half");
    answering.resolve();
    for (const answer of await Promise.all(answers)) {
      assert.deepEqual([answer.status, answer.text.length], [200, 300_000]);
    }
  }
  assert.equal(await bext.exited, 0);
});

test("a client that never repeats a request loses none to reloads", async () => {
  await using sandbox = new Sandbox();
  const site = (version) => `server { %LISTEN% http2; keepalive_requests 1000000; return 200 ${version}; }`;
  const bext = await serveConfig(sandbox, site("v0"));
  for (const version of ["v1", "v2", "v3"]) {
    using session = new Session(bext.port);
    await session.request("/");
    writeConfig(sandbox, "bext", bext.port, site(version));
    bext.signal("SIGHUP");
    while (session.goaways.length === 0) assert.equal((await session.request("/")).status, 200);
    using next = new Session(bext.port);
    assert.equal((await next.request("/")).text, version);
  }
});
