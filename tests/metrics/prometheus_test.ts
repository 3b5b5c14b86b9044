import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import dashboard from "../../deploy/grafana-dashboard.json" with { type: "json" };
import { startRedis } from "../cluster/support.ts";
import { makeCertificate } from "../support/certificates.ts";
import { request, times } from "../support/client.ts";
import { findProgram, test } from "../support/packages.ts";
import { freePort, ROOT, Sandbox, sleep } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";
import { at, Scrape } from "./support.ts";

const HOSTILE = 'x"} 1\nfake_metric{a="\\d é';
const TOKEN = "a-token-for-this-test";
const EXPIRY = "bext_certificate_expiry_timestamp_seconds";

const expiryOf = ({ cert }) => Date.parse(new X509Certificate(Deno.readTextFileSync(cert)).validTo) / 1000;

/** As Grafana fills them in when "All" is chosen. */
const filledIn = (query) => query.replace(/\$(instance|site)\b/g, ".*").replaceAll("$__rate_interval", "1m");

function startPrometheus(sandbox, port, target) {
  const job = { job_name: "bext", scrape_interval: "500ms", static_configs: [{ targets: [target] }] };
  sandbox.write({ "prometheus.yml": JSON.stringify({ scrape_configs: [job] }) });
  return sandbox.start(findProgram("prometheus"), [
    `--config.file=${sandbox.path("prometheus.yml")}`,
    `--storage.tsdb.path=${sandbox.path("tsdb")}`,
    `--web.listen-address=127.0.0.1:${port}`,
    "--scrape.discovery-reload-interval=100ms",
  ]);
}

test("Prometheus reads the admin listener", ["prometheus", "php-fpm", "openssl", "redis-server"], async (t) => {
  await using sandbox = new Sandbox({ "www/index.php": "<?php echo 1;", "shop/app/api/one.php": "<?php return [1];" });
  const [port, adminPort, tlsPort, prometheusPort] = [freePort(), freePort(), freePort(), freePort()];
  const pair = makeCertificate(sandbox.dir, "secure.test");
  await startFpm(sandbox, { children: 2 });
  const redis = await startRedis(sandbox);
  const php = `fastcgi_pass unix:%DIR%/fpm.sock; fastcgi_keep_conn on; fastcgi_param REQUEST_METHOD GET;
    fastcgi_param SCRIPT_FILENAME %DIR%/www/index.php;`;
  const bext = await serveConfig(
    sandbox,
    `bext_admin 127.0.0.1:${adminPort}; bext_admin_token ${TOKEN}; bext_cluster ${redis.url}; error_log /dev/null;
    fastcgi_cache_path %DIR%/pages keys_zone=pages:1m;
    upstream gone { server 127.0.0.1:${freePort()}; }
    server { %LISTEN%; server_name shop.test; client_max_body_size 1;
      location /php { ${php} }
      location /cached { ${php} fastcgi_cache pages; fastcgi_cache_key $uri; fastcgi_cache_valid 1h; }
      location /api { bext_app %DIR%/shop; bext_php_fpm unix:%DIR%/fpm.sock; }
      location /gone { proxy_pass http://gone; }
    }
    server { %LISTEN%; server_name '${HOSTILE}'; }
    server { listen 127.0.0.1:${tlsPort} ssl; server_name secure.test;
      ssl_certificate ${pair.cert}; ssl_certificate_key ${pair.key}; }
    server { listen 127.0.0.1:${tlsPort} ssl; server_name localhost; bext_auto_https on; }`,
    { port },
  );
  const prometheus = startPrometheus(sandbox, prometheusPort, `127.0.0.1:${adminPort}`);
  const get = (path, options) => request(port, path, at("shop.test", options));
  const scrape = async () => new Scrape((await request(adminPort, "/metrics")).text);

  async function sendTraffic() {
    await Promise.all([times(12, () => get("/php")), get("/gone"), get("/", { body: "too long" })]);
    await get("/cached");
    await sleep(100);
  }

  async function ask(path, parameters) {
    const answer = await request(prometheusPort, `/api/v1/${path}?${new URLSearchParams(parameters)}`);
    assert.equal(answer.status, 200, `${JSON.stringify(parameters)}: ${answer.text}`);
    return answer.json.data;
  }

  await t.step("its own requests are not traffic", async () => {
    await scrape();
    const found = await scrape();
    assert.deepEqual([found.sum("bext_requests_total"), found.sum("bext_active_requests")], [0, 0]);
  });

  await t.step("certificates' expiry follows their files, and the local CA", async () => {
    assert.equal((await scrape()).sum(EXPIRY, { site: "secure.test", certificate: pair.cert }), expiryOf(pair));
    const renewed = expiryOf(makeCertificate(sandbox.dir, "secure.test", { days: 60 }));
    await bext.until("the certificates", async () => {
      const found = await scrape();
      return found.sum(EXPIRY, { site: "secure.test" }) === renewed &&
        found.sum(EXPIRY, { site: "localhost", certificate: "auto:localhost" }) > Date.now() / 1000;
    });
    assert.equal((await request(tlsPort, "/", at("secure.test"))).status, 400);
    await bext.until(
      "plain HTTP on a TLS port to be counted",
      async () => (await scrape()).sum("bext_rejected_requests_total", { reason: "tls" }) === 1,
    );
  });

  await t.step("an app's PHP routes count for their pool", async () => {
    assert.equal((await get("/api/one")).text, "[1]");
    const labels = { upstream: `unix:${sandbox.path("fpm.sock")}` };
    assert.deepEqual((await scrape()).by("outcome", "bext_upstream_requests_total", labels), { "2xx": 1 });
  });

  await t.step("requests that queue for a FastCGI connection are counted", async () => {
    await bext.until("a wait", async () => {
      await times(8, async () => {
        for (let i = 0; i < 5; i++) await get("/php");
      });
      return (await scrape()).sum("bext_fastcgi_pool_waits_total") > 0;
    });
    const found = await scrape();
    const upstream = { upstream: `unix:${sandbox.path("fpm.sock")}` };
    assert.ok(found.sum("bext_fastcgi_pool_waits_total", upstream) < found.sum("bext_upstream_requests_total"));
    assert.ok(found.sum("bext_fastcgi_pool_wait_seconds_total", upstream) > 0);
  });

  await t.step("promtool finds no fault, and the manual lists every metric", async () => {
    await sendTraffic();
    const { text } = await scrape();
    sandbox.write({ "scrape.txt": text });
    const check = await sandbox.run("sh", ["-c", '"$0" check metrics <scrape.txt', findProgram("promtool")]);
    assert.deepEqual([check.code, check.output], [0, ""]);
    const manual = Deno.readTextFileSync(`${ROOT}/docs/metrics.md`);
    for (const [, name] of text.matchAll(/^# TYPE (\w+)/gm)) {
      assert.match(text, new RegExp(`^${name}`, "m"));
      assert.ok(manual.includes(`\`${name}\``), name);
    }
  });

  await t.step("every query of the Grafana dashboard gives a number", async () => {
    await prometheus.printed(/Server is ready/);
    const queries = dashboard.panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => filledIn(expr)));
    assert.ok(queries.length >= dashboard.panels.filter(({ type }) => type !== "row").length);
    for (const query of queries) {
      await prometheus.until(query, async () => {
        // "or vector(0)" would hide a misspelt name.
        const { result } = await ask("query", { query: query.replaceAll(" or vector(0)", "") });
        const hasNumber = result.some(({ value: [, number] }) => Number.isFinite(Number(number)));
        return hasNumber ? (await ask("query", { query })).result.length > 0 : await sendTraffic();
      });
    }
  });

  await t.step("its variables list the machine and the sites, a hostile name as plain text", async () => {
    const listed = {};
    for (const { name, query } of dashboard.templating.list.filter(({ type }) => type === "query")) {
      const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query);
      listed[name] = await ask(`label/${label}/values`, { "match[]": filledIn(selector) });
    }
    const site = ["localhost", "secure.test", "shop.test", HOSTILE];
    assert.deepEqual(listed, { instance: [`127.0.0.1:${adminPort}`], site });
    assert.deepEqual((await ask("query", { query: "fake_metric" })).result, []);
  });

  await t.step("the snapshot's totals are the sites' sums, and keep a site that a reload removes", async () => {
    const snapshot = () =>
      bext.until("no request to be in progress", async () => {
        const { json } = await request(adminPort, "/v1/metrics", { headers: { Authorization: `Bearer ${TOKEN}` } });
        return json.activeRequests === 0 && json;
      });
    const { totals, sites } = await snapshot();
    const found = await scrape();
    assert.deepEqual(
      [totals.requests, totals.classes["5xx"], totals.bytesOut, totals.cacheHits, totals.cacheLookups],
      [
        found.sum("bext_requests_total"),
        found.sum("bext_requests_total", { status: "502" }),
        found.sum("bext_sent_bytes_total"),
        found.sum("bext_cache_requests_total", { result: "hit" }),
        found.sum("bext_cache_requests_total"),
      ],
    );
    assert.equal(totals.latency.counts.reduce((a, b) => a + b), totals.requests);
    assert.equal(sites.find(({ name }) => name === "shop.test").requests, totals.requests - 1);
    sandbox.write({ "bext.conf": sandbox.read("bext.conf").replace("shop.test", "renamed.test") });
    bext.signal("SIGHUP");
    await bext.until("the reload", async () => (await snapshot()).process.reloads === 1);
    const after = await snapshot();
    assert.deepEqual([after.totals, after.sites[0].name, after.sites[0].requests], [totals, "renamed.test", 0]);
  });

  await t.step("the cluster's state follows Redis", async () => {
    const shows = (name, value) => bext.until(name, async () => (await scrape()).sum(`bext_cluster_${name}`) === value);
    for (const name of ["connected", "caught_up", "nodes"]) await shows(name, 1);
    await redis.kill();
    await shows("connected", 0);
  });
});
