import { equal, match, ok } from "node:assert/strict";
import { ManagedCertificate } from "../../runtime/certificates/managed.ts";
import { DAY } from "../../runtime/certificates/schedule.ts";
import { CertificateExchange } from "../../runtime/cluster/certificates.ts";
import { Link } from "../../runtime/cluster/link.ts";
import { parseRedisUrl } from "../../runtime/common/redis.ts";
import { makeCertificate } from "../support/certificates.ts";
import { test } from "../support/packages.ts";
import { httpsText, NEEDS_PEBBLE, shownCertificate, startPebble } from "../support/pebble.ts";
import { freePort, Sandbox, until } from "../support/sandbox.ts";
import { nodeOf, startRedis, startRelay } from "./support.ts";

const NEEDS = [...NEEDS_PEBBLE, "redis-server"];

test("nodes order a certificate once, and share it sealed", NEEDS, async (t) => {
  await using sandbox = new Sandbox({ "secret": "a secret that all nodes have\r\n" });
  const redis = await startRedis(sandbox);
  const httpPort = freePort();
  using pebble = await startPebble(sandbox, httpPort, ["a.test"]);
  const nodeNamed = (name) => {
    const tlsPort = freePort();
    const site = (names) =>
      `server { %LISTEN%; listen 127.0.0.1:${tlsPort} ssl; server_name ${names}; bext_auto_https on; return 200 ${name}; }`;
    const http = `bext_cluster ${redis.url}; bext_cluster_secret_file secret; bext_cluster_timeout 10s;
      bext_cluster_dir %DIR%/%NAME%-state; bext_certificate_dir %DIR%/%NAME%-certificates; bext_acme_retry 1h;
      ${pebble.settings} ${site("a.test")} ${site("nowhere.test")}`;
    // As root, b serves as nobody.
    const node = nodeOf(sandbox, name, http, name === "b" ? { main: "" } : {});
    const serves = () => node.until("a certificate", () => httpsText(tlsPort, "a.test", pebble.root));
    return Object.assign(node, { serves, shown: () => shownCertificate(sandbox, tlsPort, "a.test") });
  };
  const [a, b] = ["a", "b"].map(nodeNamed);
  const keys = (pattern) => redis.call("KEYS", `bext:v1:${pattern}`);
  let answerer;
  using _ = await startRelay(() => answerer.port, httpPort);

  await t.step("the node that did not order answers the challenge", async () => {
    pebble.signal("SIGSTOP");
    try {
      await a.start();
      await until("a to have both turns", async () => (await keys("order:*")).length === 2);
      answerer = await b.start();
    } finally {
      pebble.signal("SIGCONT");
    }
    equal(await a.serves(), "a");
    equal(await b.serves(), "b");
    equal((await a.shown()).serialNumber, (await b.shown()).serialNumber);
    equal((await b.request("a.test/.well-known/acme-challenge/unknown")).status, 308);
  });

  await t.step("a failed order holds the other node back too", async () => {
    await a.child.printed(/could not get a certificate for nowhere.test/);
    // Each turn asks for the time to live of a failure: a has had two, and b's follows.
    await until("b's turn", async () => /cmdstat_pttl:calls=(?![12],)/.test(await redis.call("INFO", "commandstats")));
    await until("the turn to be free", async () => (await keys("order:*")).length === 0);
    equal(pebble.orders(), 2);
  });

  await t.step("Redis holds no readable key", async () => {
    const [key] = await keys("certificate:*");
    const value = await redis.call("GET", key);
    match(value, /^sealed1:/);
    ok(!atob(value.slice(8)).includes("PRIVATE KEY"));
  });

  await t.step("the nodes refill a Redis that comes back empty", async () => {
    await redis.kill();
    equal(await b.serves(), "b");
    await redis.start();
    await until("the certificate", async () => (await keys("certificate:*")).length === 1);
  });
});

test(
  "one node renews, also after another died with the turn, and alone only near the end",
  ["redis-server", "openssl"],
  async () => {
    await using sandbox = new Sandbox();
    using cleanup = new DisposableStack();
    const redis = await startRedis(sandbox);
    const orders = [];
    const [a, b] = ["a", "b"].map((name) => {
      const link = new Link({ server: parseRedisUrl(redis.url), prefix: "bext", timeoutMs: 20_000 });
      cleanup.defer(() => link.close());
      // Each lasts 90 days longer than the one before, from today.
      const issue = () => {
        makeCertificate(sandbox.dir, "a.test", { days: 90 * orders.push(name) });
        return sandbox.read("a.test.key") + sandbox.read("a.test.crt");
      };
      const issuer = { id: "ca", settingsId: "1", title: "the test", firstRetryMs: DAY, issue };
      const certificate = new ManagedCertificate(sandbox.path(name), issuer, ["a.test"], () => {});
      return Object.assign(certificate, { exchange: () => new CertificateExchange(link) });
    });
    const [now, start] = [Date.now, Date.now()];
    cleanup.defer(() => Date.now = now);
    async function renewOn(day, ...nodes) {
      Date.now = () => start + day * DAY;
      for (const node of nodes) await node.renew();
      return orders.join("");
    }

    equal(await renewOn(0, a, b), "a");
    const [key] = await redis.call("KEYS", "bext:v1:certificate:*");
    const turn = key.replace("certificate", "order");
    await redis.call("SET", turn, "a node that died");
    equal(await renewOn(61, b, a), "a");
    await redis.call("DEL", turn);
    equal(await renewOn(62, b, a), "ab");
    equal(a.stored.read().to, b.stored.read().to);
    await redis.kill();
    equal(await renewOn(149, a), "ab");
    equal(await renewOn(151, a), "aba");
  },
);
