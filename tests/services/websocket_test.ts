import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { formatRequest } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { serveProject } from "../support/servers.ts";
import { reload } from "./support.ts";

const APP = {
  "app/middleware.ts": `
    import { Hono } from "hono";
    import { cors } from "hono/cors";
    import { etag } from "hono/etag";
    import { secureHeaders } from "hono/secure-headers";
    import { upgradeWebSocket } from "bext";
    const copying = async (c, next) => {
      if (c.req.query("guard") === "before") return c.text("no", 401);
      c.req.raw = new Request(c.req.raw);
      c.header("X-Before", "1");
      await next();
      c.res = c.req.query("guard") ? c.text("no", 401) : new Response(c.res.body, c.res).clone();
      c.header("X-After", "1");
    };
    const routes = new Hono().get("/both", upgradeWebSocket(() => ({ onOpen: (_, ws) => ws.send("hi") })), (c) => c.text("page"));
    export default [secureHeaders(), cors(), etag(), copying, routes];`,
  "app/api/hono.ts": `
    import { upgradeWebSocket } from "bext";
    export const GET = upgradeWebSocket((c) => ({
      onMessage({ data }, ws) {
        if (data === "throw") throw new Error("a handler's fault");
        if (data === "close") return ws.close(4000, "asked to");
        if (data === "flood") for (let i = 0; i < 1000; i++) ws.send(new Uint8Array(100_000));
        ws.send(data);
      },
      onError: (event) => console.log("error", c.req.query("name"), event.message),
      onClose: (event) => console.log("closed", c.req.query("name"), event.code, event.reason),
    }));`,
  "app/api/deno.ts": `
    export function GET(c) {
      const { socket, response } = Deno.upgradeWebSocket(c.req.raw, JSON.parse(c.req.query("options") ?? "{}"));
      socket.addEventListener("message", (event) => socket.send(event.data));
      socket.onclose = (event) => console.log("closed", c.req.query("name"), event.code);
      if (c.req.query("refuse")) socket.close(4401, "who are you?");
      return response;
    }`,
  "app/api/bare.ts": `export const GET = () => new Response(null, { status: 101 });`,
};

const HANDSHAKE = {
  "Connection": "keep-alive, Upgrade",
  "Upgrade": "websocket",
  "Sec-WebSocket-Version": "13",
  "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
};

/** Masked with zeros. */
const frame = (opcode, text) => Buffer.from([0x80 | opcode, 0x80 | text.length, 0, 0, 0, 0, ...Buffer.from(text)]);
const withOptions = (options) => `/api/deno?options=${encodeURIComponent(JSON.stringify(options))}`;

async function open(bext, target, protocols) {
  const socket = new WebSocket(`ws://127.0.0.1:${bext.port}${target}`, protocols);
  const messages = [];
  socket.binaryType = "arraybuffer";
  socket.onmessage = ({ data }) => messages.push(typeof data === "string" ? data : Buffer.from(data));
  const closed = new Promise((resolve) => socket.onclose = ({ code, reason }) => resolve([code, reason]));
  await Promise.race([closed, new Promise((resolve) => socket.onopen = resolve)]);
  return Object.assign(socket, { closed, next: () => until("a message", () => messages.shift()) });
}

async function shake(bext, target, headers, early = "") {
  const client = await bext.connect();
  await client.send(
    Buffer.concat([formatRequest(target, { headers: { ...HANDSHAKE, ...headers } }), Buffer.from(early)]),
  );
  return Object.assign(client, { reply: await client.head() });
}

test("WebSockets", async (t) => {
  await using sandbox = new Sandbox(APP);
  const bext = await serveProject(sandbox, 2);
  const statusOf = async (target, headers) => {
    using client = await shake(bext, target, headers);
    return client.reply.status;
  };

  for (const style of ["hono", "deno"]) {
    await t.step(`in ${style}'s style echo text and bytes, behind middleware that copies`, async () => {
      const socket = await open(bext, `/api/${style}?name=${style}`);
      const bytes = Buffer.from(Array.from({ length: 1024 * 1024 }, (_, i) => i % 251));
      for (const message of ["grüße 🙂", bytes, "after"]) socket.send(message);
      assert.deepEqual([await socket.next(), await socket.next(), await socket.next()], ["grüße 🙂", bytes, "after"]);
      socket.close(1000, "done");
      assert.equal((await socket.closed)[0], 1000);
      await bext.printed(new RegExp(`closed ${style} 1000`));
    });
  }

  await t.step("the 101 has the middleware's headers, and a frame sent with the request is not lost", async () => {
    using client = await shake(bext, "/api/hono", {}, Buffer.concat([frame(1, "hi"), frame(9, "p")]));
    const names = ["sec-websocket-accept", "upgrade", "connection", "x-before", "x-after", "content-length"];
    assert.deepEqual(
      [client.reply.status, ...names.map((name) => client.reply.all(name).join())],
      [101, "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=", "websocket", "upgrade", "1", "1", ""],
    );
    assert.equal((await client.take(7)).toString("latin1"), "\x81\x02hi\x8a\x01p");
  });

  await t.step("a handler that throws is logged, and the app can close with a reason", async () => {
    const socket = await open(bext, "/api/hono");
    socket.send("throw");
    await bext.printed(/a handler's fault/);
    socket.send("close");
    assert.deepEqual(await socket.closed, [4000, "asked to"]);
    assert.deepEqual(await (await open(bext, "/api/deno?refuse=1")).closed, [4401, "who are you?"]);
  });

  await t.step("a subprotocol is named only if the client offered it", async () => {
    assert.equal((await open(bext, withOptions({ protocol: "b" }), ["a", "b"])).protocol, "b");
    using client = await shake(bext, withOptions({ protocol: "b" }));
    assert.deepEqual([client.reply.status, client.reply.header("sec-websocket-protocol")], [101, undefined]);
  });

  await t.step("other requests are refused, or go on to the next handler", async () => {
    assert.equal((await bext.request("/api/hono")).status, 426);
    assert.equal((await bext.request("/api/deno")).status, 426);
    assert.equal(await statusOf("/api/deno", { "Sec-WebSocket-Version": "8" }), 426);
    assert.equal(await statusOf("/api/deno", { "Sec-WebSocket-Key": "short" }), 400);
    assert.equal(await statusOf("/api/deno", { Connection: "keep-alive" }), 400);
    assert.equal(await statusOf("/api/bare"), 500);
    assert.equal(await statusOf(withOptions({ maxMessageBytes: 0 })), 500);
    assert.equal((await bext.request("/both")).text, "page");
    assert.equal(await (await open(bext, "/both")).next(), "hi");
  });

  await t.step("middleware can refuse, before the route or after it", async () => {
    assert.equal(await statusOf("/api/hono?guard=before"), 401);
    assert.equal(await statusOf("/api/hono?guard=after&name=overruled"), 401);
    await bext.printed(/closed overruled 1006/);
  });

  await t.step("pages of other origins are refused unless the route lists them", async () => {
    const cases = [
      [{}, "http://localhost", 101],
      [{}, "https://localhost", 101],
      [{}, "http://localhost:8080", 403],
      [{}, "http://localhost.other.test", 403],
      [{}, "null", 403],
      [{}, "", 403],
      [{ origins: ["https://friend.test"] }, "https://friend.test", 101],
      [{ origins: ["https://friend.test"] }, "http://friend.test", 403],
      [{ origins: "https://friend.test" }, "https://friend.te", 500],
      [{ origins: "*" }, "https://other.test", 101],
    ];
    for (const [options, Origin, status] of cases) {
      assert.equal(await statusOf(withOptions(options), { Origin }), status, Origin);
    }
  });

  await t.step("a message over the limit closes with 1009, and a broken frame with 1002", async () => {
    const socket = await open(bext, "/api/hono");
    socket.send(new Uint8Array(1024 * 1024 + 1));
    assert.equal((await socket.closed)[0], 1009);
    using client = await shake(bext, "/api/hono", {}, frame(3, ""));
    assert.equal((await client.take(4)).readUint16BE(2), 1002);
  });

  await t.step("a client that does not read, or does not answer pings, is dropped", async () => {
    using _deaf = await shake(bext, "/api/hono?name=deaf", {}, frame(1, "flood"));
    await bext.printed(/error deaf more than 4194304 bytes were waiting[^]*closed deaf 1006/);
    using mute = await shake(bext, withOptions({ idleTimeout: 0.1 }));
    assert.equal(await mute.rest(), "\x89\x00");
  });

  await t.step("a client that vanishes closes with 1006", async () => {
    (await shake(bext, "/api/hono?name=gone"))[Symbol.dispose]();
    await bext.printed(/closed gone 1006/);
  });

  await t.step("a reload and a shutdown close with 1001", async () => {
    const before = await open(bext, "/api/hono");
    await reload(bext);
    assert.equal((await before.closed)[0], 1001);
    const after = await open(bext, "/api/deno");
    bext.signal("SIGTERM");
    assert.deepEqual([(await after.closed)[0], await bext.exited], [1001, 0]);
    assert.doesNotMatch(bext.output, /cut off|unhandled/);
  });
});
