import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";
import { CODE, Session } from "./clients.ts";

const APP = {
  "app/api/echo.ts": `export const POST = (c) => new Response(c.req.raw.body);`,
  "app/api/seen.ts": `export const GET = (c) => ({ url: c.req.url, cookie: c.req.header("cookie") });`,
  "app/api/signal.ts": `const aborted = [];
    export async function GET(c) {
      const { signal } = c.req.raw;
      signal.onabort = () => aborted.push(c.req.query("name"));
      if (c.req.query("name") === "left") console.log("waiting"), await new Promise((go) => signal.addEventListener("abort", go));
      return aborted;
    }`,
  "app/api/events.ts": `export const GET = () => new Response(
    new ReadableStream({ start: (out) => out.enqueue(new TextEncoder().encode("data: 1\\n\\n")) }),
    { headers: { "Content-Type": "text/event-stream" } });`,
};

test("an app is served over HTTP/2", async (t) => {
  await using sandbox = new Sandbox(APP);
  const bext = await serveConfig(sandbox, `server { %LISTEN% http2; bext_app %DIR%; }`);
  using session = new Session(bext.port);

  await t.step("it sees the authority and the joined cookies", async () => {
    const headers = { ":authority": "shop.test:81", cookie: ["a=1", "b=2"] };
    const { json } = await session.request("/api/seen?x", { headers });
    assert.deepEqual(json, { url: "http://shop.test:81/api/seen?x", cookie: "a=1; b=2" });
  });

  await t.step("it can answer while the body arrives", async () => {
    const stream = session.open("/api/echo", { method: "POST" });
    stream.write("one ");
    await until("the first piece", () => stream.pieces.length > 0);
    stream.end("two");
    assert.equal((await stream.answer).text, "one two");
  });

  await t.step("its signal aborts on a reset, and only then", async () => {
    await session.request("/api/signal?name=stayed");
    const stream = session.open("/api/signal?name=left", { endStream: true });
    await bext.printed(/waiting/);
    stream.close(CODE.cancel);
    await until("the abort", async () => (await session.request("/api/signal")).json.length > 0);
    assert.deepEqual((await session.request("/api/signal")).json, ["left"]);
  });

  await t.step("an endless answer ends when its worker retires", async () => {
    const stream = session.open("/api/events", { endStream: true });
    await until("the first event", () => stream.pieces.length > 0);
    bext.signal("SIGHUP");
    const { text, resetWith } = await stream.answer;
    assert.deepEqual([text, resetWith, session.goaways[0]], ["data: 1\n\n", undefined, CODE.none]);
  });
});
