import assert from "node:assert/strict";
import { answerWith, startBackend } from "../support/backend.ts";
import { formatRequest, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, sleep } from "../support/sandbox.ts";
import { connectToEachWorker, serveConfig, WORKER_ROUTE, writeConfig } from "../support/servers.ts";
import { at, METRICS_SERVER, scrape } from "./support.ts";

const FILES = {
  ...WORKER_ROUTE,
  "www/small.html": "x".repeat(1024),
  "users": "ann:{PLAIN}secret\n",
  "app/pages/page.ts": `export const revalidate = 3600; export default "cached";`,
  "app/pages/live.ts": `export const revalidate = 0; export default "live";`,
  "app/api/die.ts": "export const GET = () => Deno.exit(3);",
};

function sites(backend, dead, first = "") {
  return `${first}
    limit_req_zone $server_name zone=rate:64k rate=1r/m;
    limit_conn_zone $server_name zone=open:64k;
    proxy_cache_path %DIR%/pages keys_zone=pages:1m;
    upstream pair { server ${dead} fail_timeout=1h; server ${backend}; }
    upstream fused { server ${dead}; bext_circuit_breaker failures=2 open=1h; }
    upstream checked { server ${dead}; server ${backend}; server ${backend}; bext_health_check tcp interval=50ms; }
    server { listen 127.0.0.1:%PORT% default_server; bext_app %DIR%; location = /status { stub_status; } }
    server { %LISTEN%; server_name files.test *.files.test; location = /odd { return 299; } }
    server { %LISTEN%; server_name old.test; bext_metrics_site files.test; return 301 /; }
    server { %LISTEN%; server_name app.test; bext_app %DIR%; }
    server { %LISTEN%; server_name routed.test; bext_route prefix=/ { location / { proxy_pass http://pair; } } }
    server { %LISTEN%; server_name guarded.test; client_max_body_size 10; error_page 403 =200 /small.html;
      location /rate { limit_req zone=rate; }
      location /conn { limit_conn open 1; proxy_pass http://${backend}/hold; }
      location /deny { deny all; }
      location /overruled { satisfy any; allow all; auth_basic x; auth_basic_user_file %DIR%/users; }
      location /login { auth_basic x; auth_basic_user_file %DIR%/users; }
      location /upload { proxy_pass http://${backend}; }
      location /stalled { client_body_timeout 20ms; proxy_pass http://${backend}; }
      location /shielded { bext_shield zone=shield; bext_shield_deny_agents scanner; }
      location /own { return 413; }
    }
    server { %LISTEN%; server_name proxy.test;
      location / { proxy_pass http://${backend}; }
      location /cached { proxy_pass http://${backend}; proxy_cache pages; proxy_cache_valid 1h; proxy_cache_bypass $arg_skip; }
      location /impatient { proxy_pass http://${backend}/hold; proxy_read_timeout 20ms; }
      location /fused { proxy_pass http://fused; }
      location /anywhere { proxy_pass http://127.0.0.1:$arg_port; }
    }
    ${METRICS_SERVER}`;
}

test("metrics match the traffic that was sent", async (t) => {
  await using sandbox = new Sandbox(FILES);
  let held = Promise.withResolvers();
  const release = () => (held.resolve(), held = Promise.withResolvers());
  using backend = startBackend(async ({ target }) => {
    if (target === "/hold") await held.promise;
    if (target === "/slow") await sleep(60);
    return answerWith("ok", { status: target === "/broken" ? "500 Oops" : "200 OK" });
  });
  const dead = `127.0.0.1:${freePort()}`;
  const bext = await serveConfig(sandbox, sites(backend.address, dead), { workers: 2 });
  const get = async (host, path, options) => (await bext.request(path, at(host, options))).status;
  const backendHolds = (count) =>
    bext.until("the backend", () => backend.seen.filter((line) => line.includes("/hold")).length >= count);

  await t.step("requests and bytes, over both workers, under the configuration's names", async () => {
    let [sent, received] = [0, 0];
    for (const client of await connectToEachWorker(bext, 2)) {
      const hosts = ["files.test", "chosen-by-client.files.test", "old.test", "files.test", "files.test"];
      const paths = ["/small.html", "/small.html", "/", "/odd", "/missing"];
      const requests = paths.map((path, index) =>
        formatRequest(path, at(hosts[index], { headers: index === 4 ? { Connection: "close" } : {} }))
      );
      for (const request of requests) await client.send(request), sent += request.length;
      received += (await client.rest()).length;
      client[Symbol.dispose]();
    }
    const found = await scrape(bext);
    const site = { site: "files.test" };
    assert.deepEqual(found.by("status", "bext_requests_total", site), { 200: 4, 301: 2, 404: 2, "2xx": 2 });
    assert.deepEqual(found.by("class", "bext_request_duration_seconds_count", site), { "2xx": 6, "3xx": 2, "4xx": 2 });
    assert.equal(found.sum("bext_received_bytes_total", site), sent);
    assert.equal(found.sum("bext_sent_bytes_total", site), received);
    assert.deepEqual(
      Object.keys(found.by("site", "bext_requests_total")),
      ["_", "files.test", "app.test", "routed.test", "guarded.test", "proxy.test"],
    );
    assert.doesNotMatch(found.text, /chosen-by-client|small\.html/);
  });

  await t.step("latency, of the request and of its upstream", async () => {
    const startedAt = Date.now();
    await get("proxy.test", "/slow");
    const found = await scrape(bext);
    const longest = (Date.now() - startedAt) / 1000;
    const histograms = { request: { site: "proxy.test" }, upstream: { upstream: backend.address } };
    for (const [kind, labels] of Object.entries(histograms)) {
      const seconds = found.sum(`bext_${kind}_duration_seconds_sum`, labels);
      assert.ok(seconds >= 0.055 && seconds <= longest, `${seconds} s`);
      for (const { labels: { le }, value } of found.all(`bext_${kind}_duration_seconds_bucket`, labels)) {
        assert.equal(value, le === "+Inf" || seconds <= Number(le) ? 1 : 0, le);
      }
    }
  });

  await t.step("active requests, also one whose client leaves", async () => {
    const answers = times(2, () => get("proxy.test", "/hold"));
    const leaver = await bext.connect();
    await leaver.send(formatRequest("/hold", at("proxy.test")));
    await backendHolds(3);
    assert.equal((await scrape(bext, () => true)).sum("bext_active_requests"), 3);
    leaver[Symbol.dispose]();
    await scrape(bext, (found) => found.sum("bext_active_requests") === 2);
    release();
    await answers;
    assert.deepEqual((await scrape(bext)).by("status", "bext_requests_total", { site: "proxy.test" }), {
      200: 3,
      499: 1,
    });
  });

  await t.step("upstreams' outcomes, health and breakers", async () => {
    assert.equal(await get("proxy.test", "/broken"), 500);
    assert.equal(await get("proxy.test", "/impatient"), 504);
    for (let i = 0; i < 3; i++) {
      assert.deepEqual([await get("routed.test", "/"), await get("proxy.test", "/fused")], [200, 502]);
      assert.equal(await get("proxy.test", `/anywhere?port=${freePort()}`), 502);
    }
    await scrape(bext, (found) => found.sum("bext_backend_up", { upstream: "checked", backend: dead }) === 0);
    const found = await scrape(bext);
    const outcomes = (upstream) => found.by("outcome", "bext_upstream_requests_total", { upstream });
    assert.deepEqual(outcomes(backend.address), { "2xx": 3, "5xx": 1, timeout: 1 });
    assert.deepEqual(outcomes("pair"), { "2xx": 3, error: 1 });
    assert.deepEqual(outcomes("fused"), { error: 2, no_live_servers: 1 });
    assert.deepEqual(outcomes("(dynamic)"), { error: 3 });
    assert.equal(found.sum("bext_requests_total", { site: "routed.test" }), 3);
    for (const upstream of ["pair", "checked"]) {
      assert.deepEqual(found.by("backend", "bext_backend_up", { upstream }), { [dead]: 0, [backend.address]: 1 });
    }
    const circuit = found.by("state", "bext_backend_circuit", { upstream: "fused" });
    assert.deepEqual(circuit, { closed: 0, open: 1, "half-open": 0 });
  });

  await t.step("cache results", async () => {
    for (const path of ["/page", "/page", "/page", "/live", "/small.html"]) await get("app.test", path);
    for (const path of ["/cached", "/cached", "/cached?skip=1"]) await get("proxy.test", path);
    const found = await scrape(bext);
    const results = (site, cache) => found.by("result", "bext_cache_requests_total", { site, cache });
    assert.deepEqual(results("app.test", "app"), { hit: 2, miss: 1, bypass: 1 });
    assert.deepEqual(results("proxy.test", "upstream"), { hit: 1, miss: 1, bypass: 1 });
  });

  await t.step("rejections, whatever page they end on", async () => {
    const guarded = (path, options) => get("guarded.test", path, options);
    const first = guarded("/conn");
    await backendHolds(5);
    const statuses = [await guarded("/conn")];
    release();
    await first;
    for (const path of ["/rate", "/rate", "/deny", "/overruled", "/login", "/own"]) statuses.push(await guarded(path));
    statuses.push(await guarded("/upload", { method: "POST", body: "x".repeat(11) }));
    for (const body of [`b\r\n${"x".repeat(11)}\r\n0\r\n\r\n`, "zz\r\n"]) {
      const headers = { "Transfer-Encoding": "chunked", "Content-Length": null };
      statuses.push(await guarded("/upload", { method: "POST", headers, body }));
    }
    statuses.push(await get("bad host", "/"), await get("", `/${"x".repeat(9000)}`));
    assert.deepEqual(statuses, [503, 404, 503, 200, 404, 401, 413, 413, 413, 400, 400, 414]);
    await guarded("/shielded", { headers: { "User-Agent": "scanner" } });
    await bext.request("/stalled", at("guarded.test", { method: "POST", headers: { "Content-Length": 5 } }));
    const found = await scrape(bext);
    assert.deepEqual(found.by("reason", "bext_rejected_requests_total", { site: "guarded.test" }), {
      rate_limit: 1,
      connection_limit: 1,
      access: 1,
      authentication: 1,
      malformed: 1,
      oversize: 2,
      policy: 1,
      timeout: 1,
    });
    assert.deepEqual(found.by("reason", "bext_rejected_requests_total", { site: "_" }), { malformed: 1, oversize: 1 });
  });

  await t.step("a dead worker's counts stay, and its share of the gauges goes", async () => {
    const before = await scrape(bext);
    assert.equal(await bext.request("/api/die"), undefined);
    const after = await scrape(bext);
    after.assertNoCounterBelow(before);
    assert.deepEqual([before, after].map((found) => found.sum("bext_worker_restarts_total")), [0, 1]);
    await bext.until(
      "stub_status to show only this connection",
      async () =>
        /^Active connections: 1 .*Reading: 0 Writing: 1 Waiting: 0/s.test((await bext.request("/status")).text),
    );
  });

  await t.step("a failed reload, and the process", async () => {
    writeConfig(sandbox, "bext", bext.port, sites(backend.address, dead, "nonsense;"));
    bext.signal("SIGHUP");
    const found = await scrape(bext, (found) => found.sum("bext_reloads_total", { result: "failure" }) === 1);
    assert.deepEqual(["bext_last_reload_successful", "bext_workers"].map((name) => found.sum(name)), [0, 2]);
    const age = Date.now() / 1000 - found.sum("process_start_time_seconds");
    assert.ok(age > 0 && age <= performance.now() / 1000, `${age} s`);
    assert.ok(found.sum("process_resident_memory_bytes") > 30e6 && found.sum("process_cpu_seconds_total") > 0.1);
  });

  await t.step("a worker's share also goes if a reload has failed since the last death", async () => {
    assert.equal(await bext.request("/api/die"), undefined);
    assert.equal((await scrape(bext)).sum("bext_worker_restarts_total"), 2);
  });

  await t.step("a reload that replaces the workers, adds a site and swaps a backend keeps every count", async () => {
    const before = await scrape(bext);
    const added = "server { %LISTEN%; server_name added.test; }";
    const otherDead = `127.0.0.1:${freePort()}`;
    const outlasting = get("proxy.test", "/hold");
    await backendHolds(6);
    writeConfig(sandbox, "bext", bext.port, sites(backend.address, otherDead, added));
    bext.signal("SIGHUP");
    const between = await scrape(bext, (found) => found.sum("bext_requests_total", { site: "added.test" }) === 0);
    assert.equal(between.sum("bext_active_requests"), 1);
    release();
    await outlasting;
    await scrape(bext, (found) => found.sum("bext_reloads_total", { result: "success" }) === 1);
    const after = await scrape(bext);
    after.assertNoCounterBelow(before);
    const expected = before.by("site", "bext_requests_total");
    expected["proxy.test"]++;
    assert.deepEqual(after.by("site", "bext_requests_total"), { ...expected, "added.test": 0 });
    assert.equal(after.sum("bext_worker_restarts_total"), 2);
    assert.equal(after.sum("bext_last_reload_successful"), 1);
    assert.equal(after.sum("bext_backend_up", { backend: dead }), undefined);
  });
});
