import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { formatRequest } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox, sleep, until } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";

const MEGABYTE = 1024 * 1024;

const APP = {
  "app/api/echo.ts": `export const POST = async (c) => c.text(await c.req.text());`,
  "app/api/ignore.ts": `export const POST = () => "ignored";`,
  "app/api/slow.ts": `export const GET = () => new Promise((resolve) => setTimeout(resolve, 100, "slow"));`,
  "app/api/pipe.ts": `export const POST = (c) => new Response(c.req.raw.body);`,
  "app/api/hold.ts": `export const POST = () => new Promise(() => {});`,
  "app/api/flood.ts": `let pulled = 0, state = "open";
    export const POST = () => ({ pulled, state });
    export const GET = () => (pulled = 0, state = "open", new Response(new ReadableStream({
      pull(controller) { pulled++; controller.enqueue(new Uint8Array(1024 * 1024)); },
      cancel() { state = "cancelled"; },
    })));`,
  "app/api/events.ts": `const ends = [];
    export const POST = () => ends;
    export const GET = (c) => {
      c.req.raw.signal.addEventListener("abort", () => ends.push("aborted"));
      return new Response(new ReadableStream({ start: (s) => s.enqueue("first"), cancel: () => void ends.push("cancelled") }));
    };`,
  "app/api/broken.ts": `export const GET = () => new Response(new ReadableStream({
      start(controller) { controller.enqueue(new Uint8Array(10)); setTimeout(() => controller.error(new Error("torn")), 50); },
    }));`,
  "www/a.txt": "a",
};

const CHUNKED = "POST /api/echo HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n";
const SMUGGLED = "GET /a.txt HTTP/1.1\r\nHost: a\r\n\r\n";

test("connections", async (t) => {
  await using sandbox = new Sandbox(APP);
  const bext = await serveConfig(
    sandbox,
    `server { %LISTEN%; bext_app %DIR%; client_max_body_size 0; keepalive_requests 50; bext_app_timeout 2s;
      location = /api/echo { client_max_body_size 100k; }
    }`,
  );

  await t.step("pipelined requests are answered in order, bodies read or not", async () => {
    using client = await bext.connect();
    await client.send([
      formatRequest("/api/slow"),
      formatRequest("/api/ignore", { method: "POST", body: SMUGGLED.repeat(500) }),
      formatRequest("/a.txt", { method: "HEAD" }),
      `${CHUNKED}2\r\nab\r\n1;x\r\nc\r\n0\r\nTrailer: 1\r\n\r\n`,
      formatRequest("/a.txt", { headers: { Connection: "close" } }),
    ].join(""));
    const texts = [];
    for (const method of ["GET", "POST", "HEAD", "POST", "GET"]) texts.push((await client.answer(method)).text);
    assert.deepEqual(texts, ['"slow"', '"ignored"', "", "abc", "a"]);
    assert.equal(await client.rest(), "");
  });

  await t.step("a request may arrive a byte at a time", async () => {
    using client = await bext.connect();
    client.connection.setNoDelay(true);
    for (const byte of `${CHUNKED}3\r\nabc\r\n0\r\n\r\n`) await client.send(byte).then(() => sleep(1));
    assert.equal((await client.answer()).text, "abc");
  });

  await t.step("ambiguous framing gets 400, and nothing after it is served", async () => {
    const head = "POST /api/echo HTTP/1.1\r\nHost: a\r\n";
    for (
      const start of [
        `${head}Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`,
        `${head}Content-Length: 0\r\nContent-Length: 35\r\n\r\n`,
        `${head}Transfer-Encoding : chunked\r\n\r\n0\r\n\r\n`,
        `${head}Host: b\r\n\r\n`,
        ...["0x0\r\n\r\n", "0\n\r\n", "1;a\nb\r\n0\r\n\r\n", "1\r\na\n0\r\n\r\n", "0\r\n\n"].map((body) =>
          CHUNKED + body
        ),
        `${CHUNKED.replace("/api/echo", "/a.txt")}g\r\n`,
        `${CHUNKED.replace("/api/echo", "/api/ignore")}g\r\n`,
      ]
    ) {
      using client = await bext.connect();
      await client.send(start + SMUGGLED);
      const answer = await client.answer();
      assert.deepEqual([start, answer.status, answer.header("connection"), await client.rest()], [
        start,
        400,
        "close",
        "",
      ]);
    }
  });

  await t.step("100 Continue is sent only if the body is wanted", async () => {
    using client = await bext.connect();
    const expecting = (size) => ({ method: "POST", headers: { Expect: "100-continue", "Content-Length": size } });
    assert.equal((await client.request("/api/echo", expecting(2))).status, 100);
    await client.send("hi");
    assert.equal((await client.answer()).text, "hi");
    assert.equal((await client.request("/api/echo", expecting(MEGABYTE))).status, 413);
    assert.equal(await client.rest(), "");
  });

  await t.step("a client that is still sending gets to read its 413", async () => {
    assert.equal((await bext.request("/api/echo", { method: "POST", body: "x".repeat(8 * MEGABYTE) })).status, 413);
    using client = await bext.connect();
    await client.send(CHUNKED + `10000\r\n${"x".repeat(0x10000)}\r\n`.repeat(20));
    assert.equal((await client.answer()).status, 413);
  });

  await t.step("keepalive_requests ends a connection in good order", async () => {
    using client = await bext.connect();
    for (let i = 1; i <= 50; i++) {
      assert.equal((await client.request("/a.txt")).header("connection"), i < 50 ? "keep-alive" : "close");
    }
    assert.equal(await client.rest(), "");
  });

  await t.step("a body streams through in both directions at once", async () => {
    using client = await bext.connect();
    const body = new Uint8Array(24 * MEGABYTE).map((_, i) => i % 251);
    const [, answer] = await Promise.all([
      client.send(formatRequest("/api/pipe", { method: "POST", body })),
      client.answer(),
    ]);
    const digest = (bytes) => createHash("md5").update(bytes).digest("hex");
    assert.equal(digest(answer.bytes), digest(body));
  });

  await t.step("a client that does not read holds back its answer's source", async () => {
    const flood = async () => (await bext.request("/api/flood", { method: "POST" })).json;
    {
      using client = await bext.connect();
      await client.send(formatRequest("/api/flood"));
      await client.head();
      await sleep(400);
      assert.ok((await flood()).pulled < 32);
    }
    await until("the stream to be cancelled", async () => (await flood()).state === "cancelled");
  });

  await t.step("a handler that does not read holds back the upload, and times out with 504", async () => {
    using client = await bext.connect();
    await client.send(formatRequest("/api/hold", { method: "POST", headers: { "Content-Length": 200 * MEGABYTE } }));
    let sent = 0;
    (async () => {
      for (; sent < 200; sent++) await client.send(new Uint8Array(MEGABYTE));
    })().catch(() => {});
    await sleep(500);
    assert.ok(sent < 32, `${sent} MB were taken`);
    assert.equal((await client.answer()).status, 504);
  });

  await t.step("a stream's first piece is sent at once, and its handler learns when the client leaves", async () => {
    {
      using client = await bext.connect();
      await client.send(formatRequest("/api/events"));
      await client.head();
      assert.equal(String(await client.chunk()), "first");
    }
    await until("both signs", async () => (await bext.request("/api/events", { method: "POST" })).json.length === 2);
  });

  await t.step("a stream that fails is not passed off as whole", async () => {
    await assert.rejects(bext.request("/api/broken"), /closed in the middle/);
    await bext.printed(/cut short: torn/);
  });

  await t.step("a client that has closed its sending side still gets its answer", async () => {
    using client = await bext.connect();
    await client.send(formatRequest("/api/slow"));
    await client.connection.closeWrite();
    assert.equal((await client.answer()).text, '"slow"');
  });
});

test("each timeout closes the connection", async () => {
  await using sandbox = new Sandbox(APP);
  const bext = await serveConfig(
    sandbox,
    `log_format short "$request_uri $status"; access_log %DIR%/access.log short; server { %LISTEN%; bext_app %DIR%;
      client_header_timeout 300ms; client_body_timeout 300ms; keepalive_timeout 300ms; send_timeout 300ms; }`,
  );
  const afterSending = async (text) => {
    using client = await bext.connect();
    await client.send(text);
    return await client.rest();
  };
  const trickle = async () => {
    using client = await bext.connect();
    await client.send("GET /trickle HTTP/1.1\r\n");
    const timer = setInterval(() => client.send("X: y\r\n").catch(() => {}), 50);
    return await client.rest().finally(() => clearInterval(timer));
  };
  const [silent, head, body, idle] = await Promise.all([
    afterSending(""),
    trickle(),
    afterSending("POST /api/echo HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\nab"),
    afterSending(SMUGGLED),
  ]);
  assert.deepEqual([silent, head, body], ["", "", ""]);
  assert.match(idle, /^HTTP\/1.1 200 OK/);

  using stalled = await bext.connect();
  await stalled.send(formatRequest("/api/flood"));
  const expected = ["/trickle 408", "/api/echo 408", "/api/flood 200"];
  await until("all three in the log", () => expected.every((line) => sandbox.read("access.log").includes(line)));
});
