import { deepStrictEqual as same, equal, match, notEqual, ok } from "node:assert/strict";
import { request } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { runBext, startBext } from "../support/servers.ts";
import { startRedis } from "./support.ts";

const TOKEN = "a-token-of-the-operators";

test("two projects on other ports and in other folders are one cluster", ["redis-server"], async (t) => {
  await using sandbox = new Sandbox();
  const redis = await startRedis(sandbox);
  async function start(name) {
    const adminPort = freePort();
    sandbox.write({
      [`${name}/app/pages/index.ts`]: `export const revalidate = false, layout = false, cacheTags = ["home"];
        export default () => crypto.randomUUID();`,
      [`${name}/app/api/login.ts`]: `export const GET = () => "in";`,
      [`${name}/bext.config.toml`]: `
        server = { host = "127.0.0.1", port = ${freePort()}${IS_ROOT && name === "a" ? ', user = "nobody"' : ""} }
        cluster = { redis = "${redis.url}", max_stale = "1h", timeout = "10s", limit_wait = "10s" }
        admin = { listen = ${adminPort}, token = "${TOKEN}" }
        policies.logins = { type = "rate_limit", rate = "2/h", cluster = true }
        site.routes = [{ path = "/api/login", policies = ["logins"] }]`,
    });
    const server = await startBext(sandbox, ["serve", name, "--workers", "1"]);
    const headers = { Authorization: `Bearer ${TOKEN}`, "Content-Type": "application/json" };
    const admin = (target, options) => request(adminPort, target, { headers, ...options });
    const page = async () => (await server.request("/", { headers: { Host: "shop.test" } })).text;
    const status = async () => JSON.parse((await admin("/v1/status")).text).cluster;
    return Object.assign(server, { admin, page, status });
  }
  let [a, b] = await Promise.all(["a", "b"].map(start));

  await t.step("the admin API's purge reaches the other, and both show it", async () => {
    const old = await b.page();
    equal(await b.page(), old);
    equal((await a.admin("/v1/cache/purge", { method: "POST", body: '{"tags":["home"]}' })).status, 200);
    await b.until("a new page", async () => await b.page() !== old);
    await a.until("two nodes", async () => (await a.status()).nodes === 2);
    const { isConnected, isCaughtUp, received, redis: name } = await b.status();
    same([isConnected, isCaughtUp, received, name], [true, true, 1, `redis://127.0.0.1:${redis.port}`]);
    ok(!(await a.admin("/v1/config")).text.includes("s3cret"));
  });

  await t.step("a policy counts over both", async () => {
    const answers = [];
    for (const node of [a, b, b]) answers.push(await node.request("/api/login"));
    same(answers.map(({ status }) => status), [200, 200, 429]);
    ok(answers[2].header("retry-after") > 1500);
  });

  await t.step("a node that starts while Redis is down is ready, but does not trust its old pages", async () => {
    const old = await b.page();
    await redis.kill();
    equal(await b.stop(), 0);
    b = await start("b");
    const fresh = await b.page();
    notEqual(fresh, old);
    equal(await b.page(), fresh);
    same(JSON.parse((await b.admin("/readyz")).text), { status: "ready", cluster: "cut off" });
  });

  await t.step("the command's purge waits in the outbox, and the server sends it", async () => {
    const { code, output } = await runBext(sandbox, "cache", "purge", "a", "--tag", "home");
    match(output, /the other nodes follow once the server here reaches Redis/);
    equal(code, 0);
    await a.until("it to be counted", async () => (await a.status()).outbox === 1);
    await redis.start();
    await a.until("it to be sent", async () => (await a.status()).outbox === 0);
    match(await redis.call("HGET", "bext:v1:invalidations", 1), /"tags":\["home"\]/);
  });
});
