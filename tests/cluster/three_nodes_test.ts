import { deepStrictEqual as same, equal, match, ok } from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { listen, PUBLISH_ROUTE, reload } from "../services/support.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { runBext } from "../support/servers.ts";
import { nodeOf, PASSWORD, startRedis, startRelay } from "./support.ts";

/** Pages show the origin's current edition, so an old edition is a cached page. */
function appFiles(folder, origin, extra = {}) {
  const files = {
    "app/pages/[name].ts": `export const revalidate = false, layout = false;
      export const cacheTags = (c) => ["pages:" + c.req.param("name")];
      export default async (c) => await (await fetch("http://127.0.0.1:${origin}" + c.req.path)).text();`,
    "app/api/invalidate.ts": `export async function GET(c) {
      for (const tag of c.req.queries("tag") ?? []) await Bext.invalidate(tag);
      if (c.req.query("path")) await Bext.invalidatePath(c.req.query("path"));
      return "done";
    }`,
    "app/topics.json": `{ "news": true }`,
    ...PUBLISH_ROUTE,
    ...extra,
  };
  return Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]));
}

const tasks = (name, origin) => ({
  "app/api/php.php": `<?php Bext\\App::invalidate("pages:php"); echo "done";`,
  "app/api/job.ts":
    `export const POST = async () => await (await fetch("http://127.0.0.1:${origin}/job/${name}")).text();`,
  "app/api/tasks.ts":
    `const call = (path) => fetch("http://127.0.0.1:${origin}" + path).then((answer) => answer.text());
    Bext.schedule("tick", "* * * * * *", () => call("/tick/${name}"));
    export async function GET(c) {
      if (c.req.query("stop")) await Bext.unschedule(c.req.query("stop"));
      else if (c.req.query("route")) await Bext.schedule("route", "* * * * * *", "/api/job");
      else if (c.req.query("clear")) await Bext.schedule("clear", "* * * * * *", "cache::clear");
      else await Bext.schedule("long", "* * * * * *", () => call("/long/${name}"));
      return "done";
    }`,
});

const config = (url, origin, settings) => `
  error_log stderr warn; log_not_found off; bext_cluster ${url}; bext_cluster_log_size 16k; ${settings}
  limit_req_zone $arg_user zone=shared:32k rate=1r/m; limit_req_zone $arg_user zone=own:32k rate=1r/m;
  bext_cluster_limit_req shared;
  proxy_cache_path %DIR%/%NAME%-zone keys_zone=pages:1m; proxy_cache_key $host$uri; proxy_cache_valid 1h;
  server {
    %LISTEN%; server_name shop.test; bext_app %DIR%/%NAME%-shop;
    location /limit/shared { limit_req zone=shared burst=2 nodelay; empty_gif; }
    location /limit/own { limit_req zone=own burst=2 nodelay; empty_gif; }
    location /blog/ { proxy_pass http://127.0.0.1:${origin}; proxy_cache pages; proxy_cache_purge PURGE from 127.0.0.1; }
  }
  server {
    %LISTEN%; server_name other.test; bext_app %DIR%/%NAME%-other;
    location /blog/ { proxy_pass http://127.0.0.1:${origin}; proxy_cache pages; }
  }`;

test("three nodes act as one, through the loss of Redis and of a node", ["redis-server", "php-cli"], async (t) => {
  await using sandbox = new Sandbox();
  let edition = 0;
  const held = new Map();
  const calls = [];
  using origin = startBackend(async ({ target }) => {
    const body = `edition ${edition}`;
    calls.push(target);
    await held.get(target.replace(/^(\/long).*/, "$1"))?.promise;
    const tag = target === "/blog/edit" ? "Bext-Invalidate: pages:header" : `Cache-Tag: pages:${target.slice(6)}`;
    return answerWith(body, { headers: [tag] });
  });
  const redis = await startRedis(sandbox);
  using relay = await startRelay(() => redis.port);
  // a and b never doubt their caches, so a page that changes there proves that an invalidation came.
  const patient = "bext_cluster_max_stale 1h; bext_cluster_timeout 10s; bext_cluster_limit_wait 10s;";
  const a = nodeOf(sandbox, "a", config(redis.url, origin.port, patient), { workers: 2 });
  const b = nodeOf(sandbox, "b", config(redis.url, origin.port, patient));
  const c = nodeOf(
    sandbox,
    "c",
    config(redis.urlAt(relay.port), origin.port, "bext_cluster_timeout 1s; bext_cluster_max_stale 1s;"),
  );
  const nodes = [a, b, c];
  for (const { name } of nodes) {
    const { "app/api/php.php": php, ...typescript } = tasks(name, origin.port);
    sandbox.write(
      appFiles(`${name}-shop`, origin.port, { ...typescript, ...name === "c" && { "app/api/php.php": php } }),
    );
    sandbox.write(appFiles(`${name}-other`, origin.port));
  }
  const startedAt = Date.now();
  await Promise.all(nodes.map((node) => node.start()));

  /** Caches the pages, then changes their source. Resolves to the old and the new text. */
  async function cacheThenEdit(where, ...urls) {
    for (const node of where) for (const url of urls) await node.text(url);
    return [`edition ${edition}`, `edition ${++edition}`];
  }
  const subscribe = (node, Host = "shop.test") => listen(node, "topic=news", { headers: { Host } });
  const publish = (node, ...data) =>
    node.request("/api/publish", { method: "POST", body: JSON.stringify(data.map((each) => ["news", each])) });
  const hears = (stream, data) => until(`the event ${data}`, () => stream.events.some(([, each]) => each === data));

  const ways = {
    "Bext.invalidate": ["tag", () => a.request("/api/invalidate?tag=pages:tag")],
    "Bext.invalidatePath": [
      "path",
      () => a.request("/api/invalidate?path=/path").then(() => a.request("/api/invalidate?path=/blog/path")),
    ],
    "PHP": ["php", () => c.request("/api/php")],
    "an upstream's header": ["header", () => a.request("/blog/edit", { method: "POST", body: "" })],
  };
  for (const [way, [page, invalidate]] of Object.entries(ways)) {
    await t.step(`${way} reaches the site's pages on every node, and no others`, async () => {
      const cleared = [`/${page}`, `/blog/${page}`];
      const spared = [`/${page}2`, `/blog/${page}2`, ...cleared.map((url) => `other.test${url}`)];
      const [old, fresh] = await cacheThenEdit(nodes, ...cleared, ...spared);
      equal((await invalidate()).status, 200);
      for (const node of nodes) for (const url of cleared) await node.shows(url, fresh);
      for (const node of [a, b]) for (const url of spared) equal(await node.text(url), old, `${node.name} ${url}`);
    });
  }

  await t.step("a purge over HTTP reaches nodes that have the page, also from one that has not", async () => {
    const [old, fresh] = await cacheThenEdit([b], "/blog/key", "/blog/tree/1", "/blog/kept");
    equal((await a.request("/blog/key", { method: "PURGE" })).status, 404);
    await a.request("/blog/tree/*", { method: "PURGE" });
    for (const url of ["/blog/key", "/blog/tree/1"]) await b.shows(url, fresh);
    equal(await b.text("/blog/kept"), old);
  });

  await t.step("a render in flight does not bring an old page back", async () => {
    const [, fresh] = await cacheThenEdit([b], "/marker");
    for (const url of ["/slow", "/blog/slow"]) held.set(url, Promise.withResolvers());
    const slow = [b.text("/slow"), b.text("/blog/slow")];
    await until("both renders", () => calls.includes("/slow") && calls.includes("/blog/slow"));
    edition++;
    await a.request("/api/invalidate?tag=pages:slow&tag=pages:marker");
    await b.shows("/marker", `edition ${edition}`);
    held.forEach(({ resolve }) => resolve());
    same(await Promise.all(slow), [fresh, fresh]);
    for (const url of ["/slow", "/blog/slow"]) equal(await b.text(url), `edition ${edition}`);
  });

  await t.step("events reach each node's subscribers of that app once, also when Redis's answer is lost", async () => {
    const streams = await Promise.all(nodes.map((node) => subscribe(node)));
    const stranger = await subscribe(b, "other.test");
    await publish(a, 1, 2, 3);
    for (const stream of streams) await hears(stream, 3);
    let isSent = false;
    relay.swallows = (way, text) => way === "commands" ? (isSent ||= text.includes("unanswered"), false) : isSent;
    await publish(c, "unanswered");
    await until("it to be sent", () => isSent);
    await c.isInTouch(false);
    relay.swallows = undefined;
    await publish(c, "last");
    for (const stream of streams) {
      await hears(stream, "last");
      same(stream.events.map(([, data]) => data), [1, 2, 3, "unanswered", "last"]);
      stream.close();
    }
    same(stranger.events, []);
    stranger.close();
  });

  await t.step("a rate limit counts over all nodes if it is told to, and on its own while Redis hangs", async () => {
    const statuses = async (url, ...where) => {
      const all = [];
      for (const node of where) all.push((await node.request(url)).status);
      return all;
    };
    same(await statuses("/limit/shared?user=ann", a, b, a, b, a), [200, 200, 200, 503, 503]);
    same(await statuses("/limit/shared?user=bob", b), [200]);
    same(await statuses("/limit/own?user=ann", a, b, a, b, a, a), [200, 200, 200, 200, 200, 503]);
    relay.swallows = () => true;
    same(await statuses("/limit/shared?user=ann", c, c, c, c), [200, 200, 200, 503]);
    await c.isInTouch(false);
    relay.swallows = undefined;
    await c.isInTouch(true);
  });

  await t.step("a node whose connection hangs stops trusting its cache, and catches up", async () => {
    const [, fresh] = await cacheThenEdit(nodes, "/hang", "/blog/hang");
    const stream = await subscribe(c);
    relay.swallows = () => true;
    await a.request("/api/invalidate?tag=pages:hang");
    await publish(a, "meanwhile");
    for (const url of ["/hang", "/blog/hang"]) await c.shows(url, fresh);
    await c.isInTouch(false);
    equal(await b.text("other.test/hang"), fresh);
    edition++;
    await c.request("other.test/api/invalidate?tag=pages:hang");
    equal(await b.text("other.test/hang"), fresh);
    relay.swallows = undefined;
    await b.shows("other.test/hang", `edition ${edition}`);
    await hears(stream, "meanwhile");
    same(stream.events, [["news", "meanwhile"]]);
    stream.close();
  });

  await t.step("a killed node catches up before it serves, and keeps its other pages", async () => {
    const cleared = ["/missed", "/blog/missed", "/below", "/blog/by-url"];
    const [old, fresh] = await cacheThenEdit([b], ...cleared, "/stays", "other.test/below");
    await b.kill();
    await a.request("/api/invalidate?tag=pages:missed");
    const flags = ["--site", "shop.test", "--prefix", "/bel", "--url", "http://shop.test/blog/by-url"];
    match((await runBext(sandbox, "cache", "purge", "--nginx-config", a.config, ...flags)).output, /sent to the other/);
    await b.start();
    for (const url of cleared) equal(await b.text(url), fresh, url);
    for (const url of ["/stays", "other.test/below"]) equal(await b.text(url), old, url);
  });

  await t.step("a reload hands the following over, and keeps the cache", async () => {
    const [old, fresh] = await cacheThenEdit([b], "/reloaded", "/outlasts");
    await reload(b.child);
    await a.request("/api/invalidate?tag=pages:reloaded");
    await b.shows("/reloaded", fresh);
    equal(await b.text("/outlasts"), old);
  });

  await t.step("a node that the log has left behind drops its pages", async () => {
    const [, fresh] = await cacheThenEdit([b], "other.test/unrelated");
    const dropped = b.willPrint(/no longer has all that this node missed/);
    b.child.signal("SIGSTOP");
    try {
      await a.request(
        `/api/invalidate?${Array.from({ length: 40 }, (_, n) => `tag=${"x".repeat(150)}${n}`).join("&")}`,
      );
      await until(
        "the log to be trimmed",
        async () =>
          await redis.call("HGET", "bext:v1:invalidations", "dropped") > 40 ||
          void await a.request(`/api/invalidate?tag=${"y".repeat(500)}`),
      );
    } finally {
      b.child.signal("SIGCONT");
    }
    await dropped();
    equal(await b.text("other.test/unrelated"), fresh);
    ok(await redis.call("MEMORY", "USAGE", "bext:v1:invalidations", "SAMPLES", 0) < 24 * 1024);
  });

  await t.step("a message that no node would send clears the caches and breaks nothing", async () => {
    const [, fresh] = await cacheThenEdit([b], "/garbled");
    const stream = await subscribe(b);
    const add = `redis.call('HSET', KEYS[1], redis.call('HINCRBY', KEYS[1], 'last', 1), ARGV[1])`;
    const forged = { origin: 1, apps: ["shop.test"], topic: "news", json: "1\n\nevent: other\ndata: 2" };
    await redis.call(
      "EVAL",
      add,
      1,
      "bext:v1:invalidations",
      '{"origin":1,"kind":"site","names":["shop.test"],"what":{"url":7}}',
    );
    await redis.call("EVAL", add, 1, "bext:v1:events", JSON.stringify(forged));
    await b.shows("/garbled", fresh);
    same(await stream.heard(1), [["bext:reset", null]]);
    stream.close();
  });

  await t.step("a run is skipped while another node has the previous one, until that node dies", async () => {
    held.set("/long", Promise.withResolvers());
    await c.request("/api/tasks");
    await until("c's run", () => calls.includes("/long/c"));
    const skipped = b.willPrint(/"long" skips a run, since the previous one has not ended/);
    await b.request("/api/tasks");
    await skipped();
    ok(!calls.includes("/long/b"));
  });

  await t.step("an invalidation outlives kill -9 while Redis is out of reach", async () => {
    const [old, fresh] = await cacheThenEdit([a, b], "/owed", "/not-owed");
    relay.swallows = () => true;
    await c.request("/api/invalidate?tag=pages:owed");
    await c.kill();
    relay.swallows = undefined;
    await until("b to take over the dead node's schedule", () => calls.includes("/long/b"));
    held.get("/long").resolve();
    await b.request("/api/tasks?stop=long");
    equal(await a.text("/owed"), old);
    await c.start();
    for (const node of [a, b]) await node.shows("/owed", fresh);
    equal(await a.text("/not-owed"), old);
  });

  await t.step(
    "nodes serve while Redis is down, and trust nothing old when it comes back from a snapshot",
    async () => {
      const [old, fresh] = await cacheThenEdit(nodes, "/outage", "other.test/outage");
      const stream = await subscribe(b);
      await redis.call("SAVE");
      await redis.kill();
      for (const node of nodes) await node.isInTouch(false);
      equal(await a.text("/api/invalidate?tag=pages:outage"), '"done"');
      await publish(a, "in the outage");
      same([await a.text("/outage"), await b.text("/outage")], [fresh, old]);
      await c.shows("/outage", fresh);
      await redis.start();
      for (const node of nodes) await node.isInTouch(true);
      for (const url of ["/outage", "other.test/outage"]) equal(await b.text(url), fresh);
      same(await stream.heard(2), [["bext:reset", null], ["news", "in the outage"]]);
      stream.close();
    },
  );

  await t.step("each run of a schedule has gone to one node", async () => {
    const ticks = () => calls.filter((target) => target.startsWith("/tick/")).length;
    const before = ticks();
    await until("runs to go on", () => ticks() >= before + 2);
    ok(ticks() <= (Date.now() - startedAt) / 1000 + 1, `${ticks()} runs`);
  });

  await t.step("a schedule that one node sets or removes holds on all, also after Redis has lost it", async () => {
    const has = (node) => {
      using file = new DatabaseSync(sandbox.path(`${node.name}-shop/.bext/schedules.sqlite`), { timeout: 5000 });
      return file.prepare("SELECT 1 FROM schedules WHERE name = 'route'").get() !== undefined;
    };
    await a.request("/api/tasks?route=1");
    for (const node of nodes) await node.until("the schedule", () => has(node));
    await until("its run", () => calls.some((target) => target.startsWith("/job/")));
    await redis.call("DEL", "bext:v1:schedules");
    await until("the refill", () => redis.call("HGET", "bext:v1:schedules", '["shop.test","route"]'));
    await b.request("/api/tasks?stop=route");
    for (const node of nodes) await node.until("the removal", () => !has(node));
  });

  await t.step("cache::clear runs on one node and clears all", async () => {
    const [, fresh] = await cacheThenEdit([b], "/scheduled");
    await a.request("/api/tasks?clear=1");
    await b.shows("/scheduled", fresh);
  });

  for (const { earlierOutput, child: { output } } of nodes) {
    const all = earlierOutput + output;
    ok(!all.includes(PASSWORD) && !all.includes(encodeURIComponent(PASSWORD)), all);
    ok(!/uncaught|unhandled/i.test(all), all);
  }
});
