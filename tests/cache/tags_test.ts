import assert from "node:assert/strict";
import { untilServersFollow } from "../../runtime/cache/stored.ts";
import { purgeSites, sitesOf } from "../../runtime/modules/cache/site.ts";
import { zonesOf } from "../../runtime/modules/cache/zone.ts";
import { times } from "../support/client.ts";
import { loadNginx } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { connectToEachWorker, serveConfig, WORKER_ROUTE } from "../support/servers.ts";
import { countingBackend, SHOW_STATUS, statusOf, warm } from "./support.ts";

const APP = {
  ...WORKER_ROUTE,
  "app/pages/page.ts": `export const cacheTags = ["products:list"]; export default () => "page";`,
  "app/api/clear.ts": `export async function GET(c) {
    const { tag, path } = c.req.query();
    await (tag ? Bext.invalidate(tag) : Bext.invalidatePath(path));
    return "done";
  }`,
};

test("upstream answers keep the cache's promises, with two workers", async (t) => {
  await using sandbox = new Sandbox(APP);
  using backend = countingBackend();
  const pass = `proxy_pass http://${backend.address};`;
  const locations = `location / { ${pass} } location /uncached { ${pass} proxy_cache off; }
    location /common { ${pass} proxy_cache_key $uri; }
    location /locked { ${pass} proxy_cache_lock on; proxy_cache_lock_age 1m; proxy_cache_lock_timeout 1m; }
    location /impatient { ${pass} proxy_cache_lock on; proxy_cache_lock_age 1m; proxy_cache_lock_timeout 50ms; }
    location /stale { ${pass} proxy_cache_use_stale updating; proxy_cache_background_update on; }`;
  const config = `proxy_cache_path %DIR%/cache keys_zone=one:1m; ${SHOW_STATUS}
    proxy_cache one; proxy_cache_valid 1h; proxy_cache_key $host$request_uri;
    server { %LISTEN%; server_name localhost www.localhost; bext_app %DIR%; ${locations} }
    server { %LISTEN%; server_name other.test; ${locations} }
    server { listen unix:%DIR%/twin.sock; server_name www.other.test other.test; location / { ${pass} proxy_cache off; } }
    server { %LISTEN%; server_name door.test; location / { proxy_pass http://unix:%DIR%/twin.sock; proxy_cache off; } }`;
  const start = () => serveConfig(sandbox, config, { workers: 2 });
  let server = await start();
  const [first, second] = await connectToEachWorker(server, 2);
  const warmAll = async (targets, host) => {
    for (const target of targets) for (const worker of [first, second]) await warm(worker, target, host);
  };
  async function statuses(targets, host, client = second) {
    const all = [];
    for (const target of targets) all.push(await statusOf(client, target, host));
    return all.join(" ");
  }
  const invalidate = (tags, Host = "localhost") =>
    first.request(`/uncached?Bext-Invalidate=${tags}`, { method: "POST", headers: { Host } });
  const TAGGED = ["/a?Cache-Tag=x,products:1", "/b?Surrogate-Key=x+products", "/page", "/c?Cache-Tag=productsale"];

  await t.step("an upstream or an app clears both kinds of page", async () => {
    for (const clear of [() => invalidate("none,products"), () => first.request("/api/clear?tag=products")]) {
      await warmAll(TAGGED);
      await clear();
      assert.equal(await statuses(TAGGED), "MISS MISS MISS HIT");
    }
    await first.request("/api/clear?path=/a/");
    assert.equal(await statuses(TAGGED), "MISS HIT HIT HIT");
  });

  await t.step("the headers pass in neither direction", async () => {
    const isOurs = ([name]) => /^(cache-tag|surrogate-key|bext-invalidate)$/i.test(name);
    const headers = { "Bext-Invalidate": "products", "Cache-Tag": "a", "Surrogate-Key": "b" };
    for (const path of ["/hidden", "/hidden", "/uncached"]) {
      const answer = await first.request(`${path}?Cache-Tag=a&Surrogate-Key=b&Bext-Invalidate=c`, { headers });
      assert.deepEqual([...answer.headers, ...backend.lastHead.headers].filter(isOurs), []);
    }
    assert.equal(await statuses(TAGGED), "HIT HIT HIT HIT");
  });

  await t.step("an invalidation stays in its site, which may be several blocks", async () => {
    const [tagged] = TAGGED;
    await warmAll([tagged], "other.test");
    await invalidate("products", "door.test");
    assert.deepEqual([await statuses([tagged], "other.test"), await statuses(TAGGED)], ["MISS", "HIT HIT HIT HIT"]);
    await first.request("/api/clear?tag=products");
    assert.equal(await statuses([tagged], "other.test"), "HIT");

    const common = "/common?Cache-Tag=both";
    await warmAll([common]);
    assert.equal(await statuses([common], "other.test"), "HIT");
    await invalidate("both", "other.test");
    assert.deepEqual([await statuses([common]), await statuses([common], "other.test")], ["HIT", "MISS"]);
  });

  await t.step("an answer that was in flight is not stored, and an invalidated one is not served stale", async () => {
    const held = backend.hold();
    const inFlight = server.request("/flight?Cache-Tag=flight");
    const release = await held;
    await invalidate("flight");
    release();
    await inFlight;
    assert.equal(await statuses(["/flight?Cache-Tag=flight"]), "MISS");

    const expired = "/stale/gone?X-Accel-Expires=@1&Cache-Tag=old";
    assert.equal(await statuses([expired, expired]), "MISS STALE");
    await invalidate("old");
    assert.equal(await statuses([expired]), "MISS");
  });

  await t.step("under a lock, simultaneous misses cause one fetch", async () => {
    const held = backend.hold();
    const answers = Promise.all([
      first.request("/locked"),
      second.request("/locked"),
      times(8, () => server.request("/locked")),
    ]);
    const release = await held;
    await server.request("/uncached");
    release();
    assert.equal(new Set((await answers).flat().map(({ text }) => text)).size, 1);
  });

  await t.step("a request that tires of the lock asks for itself, and stores nothing", async () => {
    const held = backend.hold();
    const slow = first.request("/impatient");
    const release = await held;
    assert.equal(await statuses(["/impatient", "/impatient"]), "MISS MISS");
    release();
    assert.equal((await slow).text, (await second.request("/impatient")).text);
  });

  await t.step("an expired answer is served while one background update replaces it", async () => {
    const target = "/stale/kept?X-Accel-Expires=@1";
    const { text } = await first.request(target);
    const held = backend.hold();
    assert.equal(await statusOf(first, target), "STALE");
    const release = await held;
    assert.equal(await statuses([target, target]), "UPDATING UPDATING");
    release();
    await until("the update", async () => (await second.request(target)).text !== text);
  });

  await t.step("another process purges by key, prefix and URL, also what is in flight", async () => {
    const { load } = loadNginx(sandbox.path("bext.conf"));
    const zone = load.shared(zonesOf).get("one");
    const sites = sitesOf(load).filter(({ name }) => name === "localhost");
    const purged = ["/key", "/keys/1", "/caf%C3%A9?a=1", "/blog/1", "/page"];
    const spared = ["/key2", "/keys", "/caf%C3%A9", "/blog"];
    await warmAll([...purged, ...spared]);
    await warmAll(["/blog/1"], "other.test");
    await warmAll(["/common/url"], "www.localhost");
    const held = backend.hold();
    const inFlight = server.request("/blog/2");
    const release = await held;
    const keys = [{ key: "localhost/key" }, { keyPrefix: "localhost/keys/" }, { key: "none" }, { keyPrefix: "none" }];
    for (const [index, what] of keys.entries()) assert.equal(await zone.purge(what), index < 2);
    for (
      const what of [{ url: "https://localhost/café?a=1" }, { urlPrefix: "/blog/" }, {
        urlPrefix: "http://localhost/pa",
      }]
    ) {
      await purgeSites(sites, what);
    }
    await purgeSites(sites, { url: "http://localhost/common/url" });
    release();
    await Promise.all([inFlight, untilServersFollow()]);
    assert.equal(await statuses([...purged, "/blog/2", "/common/url"]), "MISS MISS MISS MISS MISS MISS MISS");
    assert.deepEqual([await statuses(spared), await statuses(["/blog/1"], "other.test")], ["HIT HIT HIT HIT", "HIT"]);
  });

  await t.step("pages and invalidations survive a crash", async () => {
    await warmAll(TAGGED);
    await invalidate("products");
    await server.stop("SIGKILL");
    server = await start();
    assert.equal(await statuses(TAGGED, "localhost", server), "MISS MISS MISS HIT");
  });
});

test("server blocks form sites by their names, and a shared redirect joins none", async () => {
  const blocks = [
    "listen 80; server_name a.test b.test c.test;",
    "listen 81; server_name www.a.test;",
    "listen 81; server_name b.test shop.test;",
    "listen 82; server_name shop.test www.b.test;",
    "listen 81; server_name c.test;",
    "listen 82; server_name c.test; bext_site apart;",
    "listen 80; server_name _;",
    "listen 443;",
    "listen 83; server_name _;",
  ];
  await using sandbox = new Sandbox({
    "nginx.conf": `http { ${blocks.map((text) => `server { ${text} }`).join("")} }`,
  });
  assert.deepEqual(
    sitesOf(loadNginx(sandbox.path("nginx.conf")).load).map(({ name }) => name),
    ["a.test", "b.test", "c.test", "apart", "0.0.0.0:80", "0.0.0.0:83"],
  );
});
