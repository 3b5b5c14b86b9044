import assert from "node:assert/strict";
import { Counters } from "../../runtime/common/shared_counts.ts";
import { parseNginx } from "../../runtime/config/nginx_parser.ts";
import { countLatency, LATENCY_COUNTERS, percentile, readLatency } from "../../runtime/metrics/latency.ts";
import { Exposition } from "../../runtime/metrics/text_format.ts";
import { metricsOf } from "../../runtime/modules/metrics/mod.ts";
import { compileDryRun } from "../../runtime/process/dry_run.ts";
import { test } from "../support/packages.ts";
import { fc, forAll, madeOf } from "../support/property.ts";
import { Scrape } from "./support.ts";

function compile(http) {
  const zones = new Map();
  const tree = { file: "/test.conf", prefix: "/", directives: parseNginx(`http { ${http} }`, "/test.conf") };
  const sharedMemory = (name, bytes) => (zones.set(name, bytes), new SharedArrayBuffer(bytes));
  const sites = compileDryRun(tree, { sharedMemory });
  return { sites, load: sites.load, bytes: zones.values().reduce((total, bytes) => total + bytes, 0) };
}

const newCounters = (count) => new Counters(new SharedArrayBuffer(Counters.bytesFor(count)));

test("a counter is exact far beyond 32 bits", async () => {
  const amount = fc.oneof(fc.nat(), fc.integer({ min: 0, max: 2 ** 36 }), fc.constantFrom(1, 2 ** 30, 2 ** 31 - 1));
  await forAll(fc.array(amount, { maxLength: 30 }), (amounts) => {
    const counters = newCounters(3);
    let total = 0;
    for (const one of amounts) {
      counters.add(1, one);
      assert.deepEqual([0, 1, 2].map((index) => counters.get(index)), [0, total += one, 0]);
    }
  });
});

test("a counter does not dip while a writer is between its two words", () => {
  const memory = new SharedArrayBuffer(8);
  const counters = new Counters(memory);
  counters.add(0, 2 ** 32 - 1);
  Atomics.add(new Int32Array(memory), 0, 5);
  assert.equal(counters.get(0), 2 ** 32 + 4);
});

test("percentiles lie in their buckets, and a clock that steps back takes nothing off", () => {
  const counters = newCounters(LATENCY_COUNTERS);
  assert.equal(percentile(readLatency(counters, 0).counts, 0.5), undefined);
  for (const ms of [-5000, 1, 70, 100, 99_000]) countLatency(counters, 0, ms);
  const { counts, sumMs } = readLatency(counters, 0);
  assert.deepEqual([sumMs, ...[0.2, 0.6, 0.99].map((share) => percentile(counts, share))], [99_171, 0.5, 75, 30_000]);
});

test("any text comes back from a label as it went in", async () => {
  await forAll(madeOf(['"', "\\", "\n", "\r", "n", "}", ",", "=", " ", "#", "é"]), (site) => {
    const bytes = new Exposition().describe("m", "gauge", "Help.").sample(1, { site }).toBytes();
    const { samples } = new Scrape(new TextDecoder().decode(bytes));
    assert.deepEqual(samples.map(({ labels }) => labels), [{ site }]);
  });
});

test("metrics that are off take no memory, and a server can turn them on for itself", () => {
  const servers = (extra) => `server { listen 8001; server_name a; ${extra} } server { listen 8002; server_name b; }`;
  for (const http of [servers(""), `bext_metrics off; ${servers("location / { bext_metrics_page; }")}`]) {
    const { sites, load, bytes } = compile(http);
    const { meter } = sites.findEndpoint("127.0.0.1", 8001).defaultServer;
    assert.deepEqual([metricsOf(load), meter, bytes], [undefined, undefined, 0]);
  }
  assert.deepEqual(metricsOf(compile(servers("bext_metrics on;")).load).snapshot().sites.map(({ name }) => name), [
    "a",
  ]);
});

test("a catch-all server does not count against the limit on names", () => {
  const names = ["unknown.invalid", "a", "b", "_"];
  const servers = names.map((name) => `server { listen 8001; server_name ${name}; }`);
  const { load } = compile(`bext_metrics on; bext_metrics_max_names 2; ${servers.join("")}`);
  assert.deepEqual([metricsOf(load).snapshot().sites.map(({ name }) => name), load.warnings], [names, []]);
});

test("10,000 sites, each with an upstream, stay within the stated names and memory, and a scrape lets others run", async () => {
  const servers = Array.from(
    { length: 10_000 },
    (_, i) => `server { listen 8001; server_name s${i}.test; location / { proxy_pass http://unix:/run/s${i}.sock; } }`,
  );
  const { load, bytes } = compile(`bext_metrics on; ${servers.join("\n")}`);
  const { sites, upstreams } = metricsOf(load).snapshot();
  for (const rows of [sites, upstreams]) assert.deepEqual([rows.length, rows.at(-1).name], [1001, "(other)"]);
  assert.ok(bytes < 2e6, `${bytes} bytes`);
  assert.match(load.warnings.join(), /only 1000 sites.*raise "bext_metrics_max_names"/);
  let hasPaused = false;
  setTimeout(() => hasPaused = true);
  const scrape = new Scrape(new TextDecoder().decode(await metricsOf(load).exposition()));
  assert.deepEqual([hasPaused, scrape.all("bext_sent_bytes_total").length], [true, 1001]);
});
