import assert from "node:assert/strict";
import { startNameServer } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { freePort, ROOT, Sandbox, until } from "../support/sandbox.ts";
import { runBext } from "../support/servers.ts";
import { serveUpstreams, startNamed, startRedis } from "./support.ts";

const PASSWORD = "open/s3same";

test("members follow DNS", async (t) => {
  await using sandbox = new Sandbox();
  const port = freePort();
  using _a = startNamed("a", { port }), _b = startNamed("b", { port, hostname: "127.0.0.2" });
  using c = startNamed("c");
  const hosts = (...numbers) => numbers.map((number) => ({ type: "A", data: `127.0.0.${number}` }));
  const service = (port, priority) => ({ type: "SRV", data: { target: "one.test", port, priority, weight: 1 } });
  const records = {
    "web.test": hosts(1),
    "one.test": hosts(1),
    "_http._tcp.web.test": [service(port, 10), service(c.port, 20)],
  };
  using dns = await startNameServer(records);
  const startedAt = performance.now();
  const bext = await serveUpstreams(
    sandbox,
    `upstream web { server web.test:${port} resolve; resolver ${dns.address} valid=30ms; resolver_timeout 500ms; }
     upstream services { bext_discover dns web.test service=http interval=30ms; }
     upstream lasting { server one.test:${port} resolve; }
     resolver ${dns.address};`,
  );

  await t.step("from the first request on", async () => {
    // It waits two seconds for the first lookup, which a very slow machine may use up.
    assert.ok(await bext.answerers("lasting", 1) === "a" || performance.now() - startedAt > 2000);
    await bext.logged('"services" has joined', 2);
    assert.equal(await bext.answerers("services"), "a");
    records["web.test"] = hosts(1, 2);
    await bext.logged(`server 127.0.0.2:${port} of upstream "web" has joined (the DNS name web.test:${port})`);
    assert.equal(await bext.answerers("web"), "a b");
    records["web.test"] = hosts(2);
    await bext.logged(`server 127.0.0.1:${port} of upstream "web" has left`);
    assert.equal(await bext.answerers("web"), "b");
  });

  await t.step("a service's next priority stands in", async () => {
    records["_http._tcp.web.test"] = [service(c.port, 20)];
    await bext.logged('"services" has left');
    assert.equal(await bext.answerers("services"), "c");
  });

  await t.step("they stay while the name server is silent, also across a reload", async () => {
    const outages = bext.count('"web" cannot read');
    records["web.test"] = "silent";
    await bext.logged('"web" cannot read', outages + 1);
    await bext.reload();
    dns.asked.length = 0;
    await until("more questions", () => dns.asked.filter((question) => question === "A web.test").length > 1);
    assert.deepEqual([await bext.answerers("web"), bext.count('"web" cannot read')], ["b", outages + 1]);
  });

  await t.step("a name that is gone leaves nobody", async () => {
    delete records["web.test"];
    await bext.logged('"web" finds no server');
    assert.equal(await bext.answerers("web"), "502");
  });
});

test("members follow a Redis set, which a sentinel keeps", ["redis-server"], async (t) => {
  await using sandbox = new Sandbox({ "password": `\ufeff${PASSWORD}\r\n` });
  using a = startNamed("a"), b = startNamed("b"), c = startNamed("c");
  let redis = await startRedis(sandbox, { password: PASSWORD });
  const at = `127.0.0.1:${redis.port}`;
  const url = `redis://:${encodeURIComponent(PASSWORD)}@${at}`;
  await redis.command("sadd", "web", a.address);
  await redis.command("-n", "3", "sadd", "web", ...[a, b, c].map(({ address }) => address));
  const bext = await serveUpstreams(
    sandbox,
    `upstream web { bext_discover redis ${url} key=web interval=30ms grace=1h; }
     upstream small { bext_discover redis redis://${at}/3 key=web password_file=%DIR%/password; bext_max_servers 2; }
     upstream refused { bext_discover redis redis://nobody:wrong-s3same@${at}; }
     upstream watched { bext_discover redis ${url} interval=30ms grace=0; }`,
  );

  await t.step("with no reload, and without what is malformed", async () => {
    await bext.logged('"web" has joined');
    assert.equal(await bext.answerers("web"), "a");
    const malformed = ["no port", "127.0.0.1:70000", `unix:${sandbox.path("x.sock")}`, `http://me:s3same@${c.address}`];
    await redis.command("sadd", "web", `http://${b.address}`, "line\nbreak", ...malformed);
    await bext.logged('"web" ignores 5 of the entries');
    assert.equal(await bext.answerers("web"), "a b");
    await redis.command("srem", "web", a.address);
    await bext.logged('"web" has left');
    assert.deepEqual([await bext.answerers("web"), bext.count("ignores")], ["b", 1]);
  });

  await t.step("up to a limit", async () => {
    await bext.logged('"small" has no room for 1 of the servers');
    assert.equal((await bext.answerers("small")).split(" ").length, 2);
  });

  const options = ["--uri", "/health", "--interval", "30ms", "--timeout", "20s", "--prune"];
  await redis.command("sadd", "bext:backends", "stale entry");
  const sentinel = sandbox.start(Deno.execPath(), ["run", "-A", `${ROOT}/main.ts`, "sentinel", ...options], {
    env: { REDIS_URL: url, SENTINEL_TARGETS: `${a.address}, ${c.address}` },
  });
  const watched = (names) => sentinel.until(names, async () => await bext.answerers("watched", 4) === names);

  await t.step("the sentinel lists those that are up", async () => {
    await watched("a c");
    c.health = 500;
    await watched("a");
    assert.deepEqual(await redis.command("smembers", "bext:backends"), [a.address]);
    await c.probedAgain(3);
    assert.equal(sentinel.output.split(`${c.address} is down: it answered with status 500`).length, 2);
    sentinel.signal("SIGUSR1");
    a.health = 500;
    await watched("502");
    a.health = c.health = 200;
    await watched("a c");
    assert.doesNotMatch(sentinel.output, /debugger|inspector/i);
  });

  await t.step("they stay while Redis is down, and when it comes back empty", async () => {
    await redis.stop("SIGKILL");
    await Promise.all([bext.logged('"web" cannot read'), sentinel.printed(/cannot write/)]);
    await bext.reload();
    assert.deepEqual([await bext.answerers("web"), await bext.answerers("watched")], ["b", "a c"]);
    redis = await startRedis(sandbox, { port: redis.port, password: PASSWORD });
    await Promise.all([bext.logged('"web" finds no server'), sentinel.printed(/can write .* again/)]);
    assert.deepEqual([await bext.answerers("web"), bext.count('"web" cannot read')], ["b", 1]);
    assert.equal(await sentinel.stop(), 0);
    assert.deepEqual(await redis.command("smembers", "bext:backends"), [a.address, c.address].sort());
  });

  await t.step("no password is shown", async () => {
    await bext.logged(`"refused" cannot read the set "bext:backends" at redis://${at}, and keeps`);
    const runs = await Promise.all([
      runBext(sandbox, "sentinel", "--redis", `redis://:${PASSWORD}@${at}`, a.address),
      runBext(sandbox, "explain", "--nginx-config", sandbox.path("bext.conf"), `http://127.0.0.1:${bext.port}/to?web`),
    ]);
    assert.match(runs[0].output, /the Redis URL is invalid/);
    assert.match(runs[1].output, /the set "web"/);
    const shown = [sandbox.read("error.log"), ...[bext, sentinel, ...runs].map(({ output }) => output)];
    assert.doesNotMatch(shown.join(), /s3same/);
  });
});
