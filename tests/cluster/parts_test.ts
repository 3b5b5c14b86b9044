import { deepStrictEqual as same, equal, match, ok, rejects, throws } from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { Invalidations, INVALIDATIONS_BYTES, slotsOf } from "../../runtime/cache/invalidations.ts";
import { Link } from "../../runtime/cluster/link.ts";
import { NOWHERE, SharedLog } from "../../runtime/cluster/log.ts";
import { EVENT, INVALIDATION, parse } from "../../runtime/cluster/messages.ts";
import { NodeFile } from "../../runtime/cluster/node_file.ts";
import { Runs } from "../../runtime/cluster/runs.ts";
import { Seal } from "../../runtime/cluster/seal.ts";
import { Trust, TRUST_BYTES } from "../../runtime/cluster/trust.ts";
import { parseRedisUrl } from "../../runtime/common/redis.ts";
import { printTree } from "../../runtime/config/printer.ts";
import { hideClusterSecrets } from "../../runtime/config/secrets.ts";
import { clusterOf } from "../../runtime/modules/cluster/mod.ts";
import { makeCertificate } from "../support/certificates.ts";
import { loadNginx, loadProject } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { fc, forAll } from "../support/property.ts";
import { freePort, Sandbox, sleep } from "../support/sandbox.ts";
import { writeConfig } from "../support/servers.ts";
import { PASSWORD, startRedis } from "./support.ts";

test("the configuration is checked, and shows no secret", async (t) => {
  await using sandbox = new Sandbox({ "one/app/pages/index.ts": "", "two/app/pages/index.ts": "", "short": "abc\n" });
  const load = (http) => loadNginx(writeConfig(sandbox, "bext", 8080, http)).load;
  const CLUSTER = "bext_cluster redis://127.0.0.1;";

  await t.step("mistakes", () => {
    const mistakes = {
      "bext_cluster redis://:hunter2@127.0.0.1:none;": /must be given as redis:\/\//,
      "bext_cluster hunter2@127.0.0.1;": /must be given as redis:\/\//,
      [`${CLUSTER} bext_cluster_secret hunter2;`]: /at least 16 characters/,
      [`${CLUSTER} bext_cluster_secret_file short;`]: /at least 16 characters/,
      [`${CLUSTER} bext_cluster_prefix a:b;`]: /up to 64 letters/,
      [`${CLUSTER} bext_cluster_max_stale 1ms;`]: /from 100ms/,
      [`${CLUSTER} bext_cluster_ca_file short;`]: /only checked with a rediss/,
      [`${CLUSTER} bext_cluster_limit_req api;`]: /there is no zone "api"/,
      "bext_cluster_prefix shop;": /this needs a cluster/,
    };
    for (const [http, cause] of Object.entries(mistakes)) {
      throws(() => load(`${http} server { %LISTEN%; }`), ({ message }) => {
        match(message, /bext\.conf:\d+/);
        match(message, cause);
        return !message.includes("hunter2");
      });
    }
  });

  await t.step("dumps", () => {
    for (const user of [":", "", "ann:"]) {
      const { tree } = load(
        `bext_cluster redis://${user}hunter2@127.0.0.1; bext_cluster_secret hunter2-hunter2-hunter2;`,
      );
      for (const dump of [printTree(tree), hideClusterSecrets(sandbox.read("bext.conf"))]) {
        ok(dump.includes("@127.0.0.1") && !dump.includes("hunter2"), dump);
      }
    }
  });

  await t.step("keys that are not sealed get a warning", () => {
    const site = "server { %LISTEN%; server_name a.test; bext_auto_https on; }";
    match(load(CLUSTER + site).warnings.join(), /private keys go to Redis unencrypted/);
    same(load(`${CLUSTER} bext_cluster_secret 0123456789abcdef; ${site}`).warnings, []);
  });

  await t.step("apps go by site and location, and not by folder or address", () => {
    const names = (http) => clusterOf(load(CLUSTER + http)).apps.map((app) => app.names());
    same(names("server { %LISTEN%; bext_app one; } server { listen 81; }"), [["_"]]);
    same(names("server { %LISTEN%; bext_app one; } server { listen 81; bext_app two; }"), [[":8080"], [":81"]]);
    same(names("server { server_name www.a.test; bext_app one; location /b { bext_app two; } }").sort(), [
      ["a.test"],
      ["a.test /b"],
    ]);
    const twins = "server { server_name a; bext_app one; } server { listen 81; server_name a; bext_app two; }";
    same(names(twins), [["a"], ["a #2"]]);
  });

  await t.step("TOML, a single machine, and bext dev", async () => {
    equal(clusterOf((await loadProject(sandbox.path("one"))).load), undefined);
    equal(clusterOf(load(`${CLUSTER} bext_app_dev on; server { %LISTEN%; }`)), undefined);
    sandbox.write({
      "one/password": "p$ss word\n",
      "one/bext.config.toml": `[cluster]\nredis = "redis://127.0.0.1:7000/2"\nprefix = "shop"\nmax_stale = "1m"
        password_file = "password"`,
    });
    const node = clusterOf((await loadProject(sandbox.path("one"))).load);
    const { server, prefix, maxStaleMs } = node.options;
    same([server.name, server.password, prefix, maxStaleMs], ["redis://127.0.0.1:7000/2", "p$ss word", "shop", 60_000]);
    same(node.apps.map((app) => app.names()), [["_"]]);
  });
});

test("the outbox degrades to clearing more, and its file is versioned", async () => {
  await using sandbox = new Sandbox();
  const warnings = [];
  const file = new NodeFile({
    path: sandbox.path("node.sqlite"),
    logBytes: 4096,
    log: (_, text) => warnings.push(text),
  });
  const add = (name, tag) =>
    file.add({
      origin: 7,
      target: JSON.stringify({ kind: "site", names: [name] }),
      what: JSON.stringify({ tags: [tag] }),
    });
  const cleared = () => file.oldest().filter(({ what }) => what === '{"all":true}').map(({ target }) => target).sort();
  for (let i = 0; i < 100; i++) add("a", "same");
  equal(file.waiting, 1);
  for (let i = 0; i < 100; i++) add("b", `tag ${i}`);
  same(cleared(), ['{"kind":"site","names":["a"]}', '{"kind":"site","names":["b"]}']);
  for (let i = 0; i < 100; i++) add(`site ${i}`, "tag");
  same(cleared(), ['{"kind":"node","names":["*"]}']);
  ok(file.waiting < 40);
  file.close();

  using other = new DatabaseSync(sandbox.path("node.sqlite"));
  other.exec("PRAGMA user_version = 2");
  throws(() => file.openOrReplace(), /its format is version 2/);
  other.close();
  sandbox.write({ "node.sqlite": "not SQLite ".repeat(100) });
  file.openOrReplace();
  match(warnings.at(-1), /is damaged/);
  same([cleared(), file.readProgress().position], [['{"kind":"node","names":["*"]}'], NOWHERE]);
  file.close();
});

test("a cache that nobody vouches for trusts only new pages, until somebody does", () => {
  const invalidations = new Invalidations(new SharedArrayBuffer(INVALIDATIONS_BYTES));
  const trust = new Trust(new SharedArrayBuffer(TRUST_BYTES), 3_600_000);
  const isValid = (renderedAt) => (trust.check(invalidations), invalidations.latest(slotsOf(["a"])) <= renderedAt);
  const old = invalidations.clock;
  equal(isValid(old), false);
  equal(isValid(invalidations.clock), true);
  trust.vouch(Date.now());
  equal(isValid(old), true);
  for (const time of [Date.now() - 3_600_001, Date.now() + 3_600_000]) {
    trust.vouch(time);
    equal(isValid(old), false);
  }
});

test("a sealed value opens only whole, in its place and with its secret", () => {
  const [seal, other, none] = ["one secret", "another", undefined].map((secret) => new Seal(secret, "bext"));
  forAll(fc.string({ unit: "grapheme" }), fc.nat(), (text, at) => {
    const value = seal.close("here", text);
    equal(seal.open("here", value), text);
    const bytes = Uint8Array.fromBase64(value.slice(8));
    bytes[at % bytes.length] ^= 1;
    const tries = [[seal, "there", value], [other, "here", value], [none, "here", value], [seal, "here", text]];
    tries.push([seal, "here", `sealed1:${bytes.toBase64()}`], [seal, "here", value.slice(0, 8 + at % 30)]);
    for (const [opener, place, given] of tries) equal(opener.open(place, given), undefined);
  });
});

test("only well-formed messages are taken", () => {
  const valid = { origin: 1, kind: "site", names: ["a"], what: { tags: ["b"] } };
  const event = { origin: 1, apps: ["a"], topic: "news", json: "[1]" };
  same([parse(INVALIDATION, JSON.stringify(valid)), parse(EVENT, JSON.stringify(event))], [valid, event]);
  for (const what of [{}, { key: "zones only" }, { url: "no url" }, { tags: "b" }, { all: true, tags: [] }]) {
    equal(parse(INVALIDATION, JSON.stringify({ ...valid, what })), undefined);
  }
  for (const change of [{ topic: "bext:reset" }, { topic: "a\nb" }, { json: "{" }, { json: "[\r1]" }]) {
    equal(parse(EVENT, JSON.stringify({ ...event, ...change })), undefined);
  }
  forAll(fc.oneof(fc.json(), fc.string()), (text) => equal(parse(INVALIDATION, text) ?? parse(EVENT, text), undefined));
});

test("what nodes keep in Redis", ["redis-server", "openssl"], async (t) => {
  await using sandbox = new Sandbox();
  const issuer = makeCertificate(sandbox.dir, "ca", { isCa: true });
  const { cert, key } = makeCertificate(sandbox.dir, "redis", { names: ["127.0.0.1"], issuer });
  const tlsPort = freePort();
  const tls = ["--tls-port", `${tlsPort}`, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-auth-clients", "no"];
  const redis = await startRedis(sandbox, ...tls);
  using links = new DisposableStack();
  const logOf = (prefix, server = parseRedisUrl(redis.url)) => {
    const link = links.adopt(new Link({ server, prefix, timeoutMs: 20_000, logBytes: 4096 }), (each) => each.close());
    return new SharedLog(link, "invalidations");
  };

  await t.step("rediss:// checks the certificate, and a wrong password is not quoted", async () => {
    const server = parseRedisUrl(redis.urlAt(tlsPort).replace("redis:", "rediss:"));
    await logOf("tls", { ...server, trusted: sandbox.read("ca.crt") }).append(["hello"]);
    await rejects(logOf("tls", server).append(["again"]), /certificate|issuer/i);
    const wrong = logOf("tls", { ...parseRedisUrl(redis.url), password: `${PASSWORD}!` });
    await rejects(wrong.append(["again"]), ({ message }) => /WRONGPASS/.test(message) && !message.includes(PASSWORD));
    same((await logOf("tls").readAfter(NOWHERE)).messages, ["hello"]);
  });

  await t.step("clusters with other prefixes share nothing", async () => {
    same((await logOf("other").readAfter(NOWHERE)).messages, []);
  });

  await t.step("a reader notices a log that was emptied and has grown as long again", async () => {
    const log = logOf("flushed");
    await log.append(["one"]);
    const { reached } = await log.readAfter(NOWHERE);
    equal((await log.readAfter(reached)).hasGap, false);
    await redis.call("FLUSHALL");
    await log.append(["another", "two"]);
    equal((await log.readAfter(reached)).hasGap, true);
  });

  await t.step("a run goes to one node, and to none if Redis may have forgotten it", async () => {
    const nodes = [1, 2, 3].map(() => logOf("runs")).map((log) => new Runs(log.link, log));
    let runs = 0;
    const offer = (due, app = "shop") =>
      Promise.all(
        nodes.map((node) =>
          node.once(app, { name: "job", due, giveUpAt: 0, signal: new AbortController().signal }, () => sleep(++runs))
        ),
      );
    await nodes[0].log.readAfter(NOWHERE);
    const due = Date.now() + 60_000;
    for (const time of [due, due, due - 1]) await offer(time);
    equal(runs, 1);
    await offer(due + 1);
    await offer(due + 1, "blog");
    equal(runs, 3);
    await redis.call("FLUSHALL");
    match((await offer(Date.now() - 60_000)).join(), /cannot tell whether another node had it/);

    // A claim that is held up arrives after another node has had the run, and Redis has forgotten that.
    const late = { name: "late", due: Date.now(), giveUpAt: 0, signal: new AbortController().signal };
    const { link, log } = nodes[0];
    const slow = Object.assign(Object.create(link), {
      async call(...args) {
        await sleep(5);
        await redis.call("FLUSHALL");
        await log.readAfter(NOWHERE);
        await sleep(20);
        return await link.call(...args);
      },
    });
    match(await new Runs(slow, log).once("shop", late, () => sleep(++runs)), /cannot tell/);
    await redis.kill();
    match((await offer(Date.now())).join(), /Redis cannot be asked/);
    equal(runs, 3);
  });
});
