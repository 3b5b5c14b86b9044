import assert from "node:assert/strict";
import { createApp } from "bext";
import { EventHub } from "../../runtime/services/events/hub.ts";
import { EventLog } from "../../runtime/services/events/log.ts";
import { EVENT_MEMORY_BYTES, KEPT_BYTES, KEPT_EVENTS } from "../../runtime/services/events/memory.ts";
import { Subscription } from "../../runtime/services/events/subscription.ts";
import { formatRequest, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { fc, SEEDED } from "../support/property.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { connectToEachWorker, serveConfig, serveProject, WORKER_ROUTE } from "../support/servers.ts";
import { listen, publish, PUBLISH_ROUTE, reload } from "./support.ts";

const APP = {
  ...WORKER_ROUTE,
  ...PUBLISH_ROUTE,
  "app/pages/[...all].ts": `export default "a page";`,
  "app/middleware.ts": `export default async (c, next) => {
    if (c.req.header("x-user") === "banned") return c.text("no", 401);
    c.set("user", c.req.header("x-user"));
    await next();
  };`,
  "app/topics.ts": `export default {
    "news": true, "news:*": true, "news:drafts": false, "news:staff:*": false,
    "user:*": async (c, topic) => topic === "user:" + c.get("user"),
    "truthy": () => "no", "faulty": () => { throw new Error("a rule's fault"); },
    "team:*": "/api/may-listen",
  };`,
  "app/api/may-listen.ts": `export function GET(c) {
    if (c.req.query("topic") === "team:redirect") return c.redirect("/login");
    if (c.req.query("topic") === "team:page") return c.html("Please log in");
    if (c.req.query("topic") === "team:object") return { allow: c.get("user") === "ann" };
    return c.req.query("topic") === "team:" + c.get("user");
  }`,
  "app/api/ticks.ts": `import { stream, streamSSE } from "hono/streaming";
    export const GET = (c) => (c.req.query("plain") ? stream : streamSSE)(c, async (stream) => {
      stream.onAbort(() => console.log("aborted", c.req.query("name")));
      c.req.raw.signal.addEventListener("abort", () => console.log("signalled", c.req.query("name")));
      for (let id = 1; !stream.aborted; id++) {
        await (stream.writeSSE?.({ event: "tick", data: String(id), id: String(id) }) ?? stream.write("piece"));
        await stream.sleep(20);
      }
    });`,
};

const RESET = ["bext:reset", null];

test("events", async (t) => {
  await using sandbox = new Sandbox(APP);
  let bext = await serveProject(sandbox, 2);

  await t.step("reach the listeners of both workers in one order, whichever published", async () => {
    const listeners = await connectToEachWorker(bext, 2);
    const streams = await Promise.all(listeners.map((client) => listen(bext, "topic=news&topic=news:a", { client })));
    await Promise.all((await connectToEachWorker(bext, 2)).map(async (client, worker) => {
      for (let i = 0; i < 50; i++) await publish(client, [["news", { worker, i }], ["news:b", 0], ["news:a", i]]);
    }));
    const [first, second] = await Promise.all(streams.map((stream) => stream.heard(200)));
    assert.deepEqual(first, second);
    assert.equal(first.length, 200);
    for (const worker of [0, 1]) {
      const own = first.filter(([, data]) => data.worker === worker).map(([, data]) => data.i);
      assert.deepEqual(own, [...Array(50).keys()]);
    }
    streams.forEach((stream) => stream.close());
  });

  await t.step("can be heard only on topics that are public or authorised", async () => {
    const cases = [
      ["topic=news,news:x", undefined, 200],
      ["topic=news", "banned", 401],
      ["topic=undeclared", "ann", 403],
      ["topic=newsroom", "ann", 403],
      ["topic=constructor", "ann", 403],
      ["topic=news:drafts", "ann", 403],
      ["topic=news:staff:pay", "ann", 403],
      ["topic=user:ann", "ann", 200],
      ["topic=user:ann", "bob", 403],
      ["topic=news&topic=user:ann", "bob", 403],
      ["topic=truthy", "ann", 403],
      ["topic=faulty", "ann", 500],
      ["topic=team:ann", "ann", 200],
      ["topic=team:ann", "bob", 403],
      ["topic=team:object", "ann", 200],
      ["topic=team:object", "bob", 403],
      ["topic=team:redirect", "ann", 403],
      ["topic=team:page", "ann", 403],
      ["topic=news:*", "ann", 400],
      ["topic=news:%0Adata:1", "ann", 400],
      ["", "ann", 400],
      [`topic=${[...Array(33).keys()].map((i) => `news:${i}`)}`, "ann", 400],
    ];
    for (const [query, user, status] of cases) {
      const stream = await listen(bext, query, { headers: { "X-User": user } });
      stream.close();
      assert.equal(stream.head.status, status, `${query} as ${user}`);
    }
    assert.equal((await bext.request("/_bext/events?topic=news", { method: "POST" })).status, 405);
    assert.equal((await bext.request("/_bext/events?topic=news", { method: "HEAD" })).status, 200);
  });

  await t.step("keep their text as text, and bad ones are refused", async () => {
    const stream = await listen(bext, "topic=news");
    const texts = ["a\n\nevent: user:ann\ndata: 1\n\n", "\r\rid: 0\r", "\u2028 \0 \ud800 🙂", ""];
    for (const topic of ["news\ndata: 1", "", "a b", "error", "bext:reset", 7, "x".repeat(201)]) {
      assert.match((await publish(bext, [[topic, 1]])).text, /cannot take the topic/);
    }
    assert.match((await publish(bext, [["news", "x".repeat(256 * 1024)]])).text, /up to 262144 bytes/);
    await publish(bext, texts.map((text) => ["news", text]));
    assert.deepEqual(await stream.heard(4), texts.map((text) => ["news", text]));
    stream.close();
  });

  await t.step("a subscriber that stops reading holds up nobody, and is told what it missed", async () => {
    const slow = await listen(bext, "topic=news:big", { paused: true });
    const quick = await listen(bext, "topic=news");
    const megabyte = Array(4).fill(["news:big", "x".repeat(240_000)]);
    for (let i = 0; i < 30; i++) await publish(bext, megabyte);
    await publish(bext, [["news", "small"]]);
    await until("the quick one's event", () => quick.events.at(-1)?.[1] === "small");
    slow.resume();
    await until("the reset", () => slow.events.some(([topic]) => topic === RESET[0]));
    await publish(bext, [["news:big", "again"]]);
    await until("the next event", () => slow.events.at(-1)[1] === "again");
    assert.ok(slow.events.length < 120);
    [slow, quick].forEach((stream) => stream.close());
  });

  await t.step("Hono's streams arrive piece by piece, and learn that the client left", async () => {
    const ticks = await listen(bext, "name=sse", { path: "/api/ticks" });
    assert.deepEqual((await ticks.heard(2)).slice(0, 2), [["tick", 1], ["tick", 2]]);
    ticks.close();
    {
      using client = await bext.connect();
      await client.send(formatRequest("/api/ticks?plain=1&name=plain"));
      await client.head();
      assert.equal(`${await client.chunk()}`, "piece");
    }
    for (const line of ["aborted sse", "signalled sse", "aborted plain", "signalled plain"]) {
      await bext.printed(new RegExp(line));
    }
  });

  let lastId;
  await t.step("a reload ends the streams, and Last-Event-ID replays what was missed", async () => {
    const clients = await connectToEachWorker(bext, 2);
    const [before, other] = await Promise.all(clients.map((client) => listen(bext, "topic=news", { client })));
    const ticks = await listen(bext, "name=drained", { path: "/api/ticks" });
    await reload(bext);
    for (const stream of [before, other, ticks]) assert.equal(await until("the end", () => stream.ending), "clean");
    await publish(bext, [["news", 1], ["user:ann", "private"], ["news", 2]]);
    const after = await listen(bext, "topic=news", { headers: { "Last-Event-ID": before.lastId } });
    await publish(bext, [["news", 3]]);
    assert.deepEqual(await after.heard(3), [["news", 1], ["news", 2], ["news", 3]]);
    lastId = after.lastId;
  });

  await t.step("an id that is too old, unknown or from before a restart gets a reset", async () => {
    const firstEventAfter = async (id) => {
      const stream = await listen(bext, "topic=news", { headers: { "Last-Event-ID": id } });
      return (await stream.heard(1).finally(stream.close))[0];
    };
    await publish(bext, [...Array(KEPT_EVENTS).keys()].map((i) => ["news", i]));
    assert.deepEqual(await firstEventAfter(lastId), ["news", 0]);
    await publish(bext, [["news", "one too many"]]);
    for (const id of [lastId, `${lastId}000`, "nonsense"]) assert.deepEqual(await firstEventAfter(id), RESET);
    bext.signal("SIGTERM");
    assert.equal(await bext.exited, 0);
    assert.doesNotMatch(bext.output, /cut off|unhandled/);
    bext = await serveProject(sandbox);
    await publish(bext, [["news", 1], ["nwes", 2]]);
    assert.deepEqual(await firstEventAfter(lastId.replace(/\d+$/, "0")), RESET);
    await bext.printed(/no browser can hear the topic "nwes"/);
  });
});

test("apps on one server do not hear each other, and one without topics has no stream", async () => {
  const app = (name) => ({
    [`${name}/app/api/publish.ts`]: `${PUBLISH_ROUTE["app/api/publish.ts"]}
      new BroadcastChannel("${name}").onmessage = () => Bext.publish("channel", "${name}");
      const channel = new BroadcastChannel("${name}");
      setInterval(() => Bext.publish("timer", "${name}").then(() => channel.postMessage(0)), 50);`,
    [`${name}/app/topics.json`]: '\ufeff{\r\n  "*": true\r\n}\r\n',
  });
  await using sandbox = new Sandbox({ ...app("a"), ...app("b"), "c/app/pages/index.ts": `export default "c";` });
  const servers = ["a", "b", "c"].map((name) => `server { %LISTEN%; server_name ${name}; bext_app %DIR%/${name}; }`);
  const bext = await serveConfig(sandbox, servers.join("\n"), { workers: 2 });
  const [a, b, c] = await times(3, (i) => listen(bext, "topic=news,timer,channel", { headers: { Host: "abc"[i] } }));
  assert.equal(c.head.status, 404);
  for (const Host of ["a", "b", "a"]) await publish(bext, [["news", Host]], { Host });
  for (const [name, { events }] of Object.entries({ a, b })) {
    await until("all three topics", () => new Set(events.map(([topic]) => topic)).size === 3);
    assert.deepEqual(events.filter(([, data]) => data !== name), []);
  }
});

test("a faulty declaration of topics is refused, with its file", async () => {
  const cases = [
    [{ "app/topics.ts": `export const news = true;` }, /topics\.ts: must hold, or export as its default, an object/],
    [{ "app/topics.json": `["news"]` }, /topics\.json: must hold/],
    [{ "app/topics.json": `{ news: true }` }, /topics\.json: is not JSON/],
    [{ "app/topics.json": `{ "a*b": true }` }, /"a\*b" is no topic/],
    [{ "app/topics.json": `{ "news": "false" }` }, /"news" must be true, false, a function or the path of a route/],
    [{ "app/topics.json": `{ "news": "/api/missing" }` }, /the path of a route, not "\/api\/missing"/],
    [{ "app/topics.json": `{}`, "app/topics.ts": `export default {};` }, /declares topics too/],
  ];
  for (const [files, message] of cases) {
    await using sandbox = new Sandbox(files);
    await assert.rejects(createApp(sandbox.dir), message);
  }
});

test("a quiet stream gets heartbeats, which carry its place past other topics' events", async () => {
  const hub = new EventHub("heartbeats", new SharedArrayBuffer(EVENT_MEMORY_BYTES), 10);
  const reader = new ReadableStream(new Subscription(hub, new Set(["quiet"]), undefined), { highWaterMark: 0 })
    .getReader();
  const next = async () => new TextDecoder().decode((await reader.read()).value);
  const keepsProcessAlive = setInterval(() => {}, 1000);
  assert.equal(await next(), `retry: 1000\nid: ${hub.log.idOf(0)}\n\n`);
  await hub.publish("loud", 1);
  assert.equal(await next(), `id: ${hub.log.idOf(1)}\n\n`);
  clearInterval(keepsProcessAlive);
  hub.close();
});

test("the log gives an event back whole or not at all, and keeps the latest", () => {
  const largest = 256 * 1024;
  const sizes = fc.array(fc.integer({ min: 0, max: largest / 2 }), { minLength: 150, maxLength: 200 });
  const property = fc.property(sizes, (sizes) => {
    const log = new EventLog(new SharedArrayBuffer(EVENT_MEMORY_BYTES));
    const dataOf = (index) => String.fromCharCode(0xc0 + index).repeat(sizes[index]);
    sizes.forEach((_, index) => log.append(`tópic${index}`, dataOf(index)));
    for (let index = sizes.length - 1, bytes = 0; index >= 0; index--) {
      bytes += 2 * sizes[index] + 10;
      const found = log.dataOf(index + 1);
      if (found === undefined) assert.ok(bytes > KEPT_BYTES - largest);
      else assert.ok(found === dataOf(index) && log.topicOf(index + 1) === `tópic${index}`);
    }
  });
  fc.assert(property, { ...SEEDED, numRuns: 5 });
});
