import assert from "node:assert/strict";
import { bytes, milliseconds, percent } from "../../runtime/admin/dashboard/browser/format.ts";
import {
  extend,
  latencyAt,
  PERIODS,
  perSecond,
  shareOf,
  stepsOf,
} from "../../runtime/admin/dashboard/browser/series.ts";
import { judgeGroups, silentUpstreams } from "../../runtime/admin/dashboard/browser/upstream_health.ts";
import { RecentTraffic } from "../../runtime/metrics/recent.ts";

const START = 1_800_000_000_000;

/** A server that answers 10 requests a second, each in 10 to 25 ms. */
function startServer() {
  const recent = new RecentTraffic(new SharedArrayBuffer(RecentTraffic.BYTES));
  let [requests, last] = [0, undefined];
  const read = (second) => {
    requests += 10 * Math.abs(second - (last ?? second));
    last = second;
    const counts = Array(15).fill(0).with(4, requests);
    const totals = { requests, classes: { "4xx": 0, "5xx": requests / 10 }, latency: { counts } };
    recent.offer(START + second * 1000, () => ({ ...totals, cacheHits: 0, cacheLookups: 0, bytesOut: 0 }));
  };
  const run = (from, to) => {
    for (let second = from; second <= to; second += 2) read(second);
  };
  return { recent, read, run };
}

const chart = (intervals, second, measure = perSecond("requests")) =>
  stepsOf(intervals, START + second * 1000, PERIODS[0]).map((step) => measure(step.intervals));
const runsOf = (values) => values.filter((value, index) => index === 0 || value !== values[index - 1]);

Deno.test("the recent traffic takes one reading a turn, and keeps an hour", () => {
  const { recent, read, run } = startServer();
  run(0, 4);
  read(4.5);
  assert.deepEqual(recent.since(0).map(({ requests, serverErrors }) => [requests, serverErrors]), [[20, 2], [20, 2]]);
  assert.deepEqual(recent.since(START + 2000).map(({ to }) => to), [START + 4000]);
  run(6, 10_000);
  const all = recent.since(0);
  assert.deepEqual([all.length, all[0].from, all.at(-1).to], [1799, START + 6_402_000, START + 10_000_000]);
  assert.deepEqual(runsOf(chart(all, 10_000)), [10]);
  assert.deepEqual(runsOf(chart(all, 10_000, latencyAt(0.5))), [17.5]);
  assert.deepEqual(runsOf(chart(all, 10_000, shareOf("serverErrors", "requests"))), [0.1]);
  assert.deepEqual(runsOf(chart(all, 10_000, shareOf("cacheHits", "cacheLookups"))), [null]);
});

Deno.test("a restart or a sleep is a gap in a chart, and a late reading is neither a gap nor a spike", () => {
  const [first, second] = [startServer(), startServer()];
  first.run(0, 40);
  first.run(54, 80);
  second.run(100, 120);
  second.run(200, 220);
  const before = extend([], first.recent.since(0), START + 80_000);
  const after = extend(before, second.recent.since(before.at(-1).to), START + 220_000);
  assert.deepEqual(runsOf(chart(before, 80)), [10]);
  assert.deepEqual(runsOf(chart(after, 220)), [10, null, 10, null, 10]);
});

Deno.test("after the clock is set back, no time is counted twice", () => {
  const { recent, run } = startServer();
  run(0, 100);
  const before = recent.since(0);
  run(60, 70);
  const emptied = extend(before, recent.since(before.at(-1).to), START + 70_000);
  run(72, 110);
  for (const intervals of [recent.since(0), extend(emptied, recent.since(emptied.at(-1).to), START + 110_000)]) {
    assert.deepEqual(intervals.map(({ to }) => to), Array.from({ length: 55 }, (_, at) => START + 2000 * (at + 1)));
  }
});

Deno.test("an upstream is silent from when all new tries fail until one is answered", () => {
  let live;
  const verdicts = [[5, 1], [7, 3], [7, 3], [9, 4], [2, 2], [0, 0]].map(([attempts, error]) => {
    const upstreams = [{
      name: "php",
      attempts,
      outcomes: { error, timeout: 0, invalid_header: 0, no_live_servers: 0 },
    }];
    live = { totals: { upstreams }, silent: silentUpstreams(upstreams, live) };
    return live.silent.has("php");
  });
  assert.deepEqual(verdicts, [false, true, true, false, true, false]);
});

Deno.test("a group is judged by its backends, and one with a generated name goes by its address", () => {
  const backend = (address, state) => ({ address, health: "unchecked", circuit: "closed", connections: 0, ...state });
  const upstreams = [
    { name: "bext_http_10_0_0_1_80_d0f0cbee19", backends: [backend("10.0.0.1:80")] },
    { name: "web", backends: [backend("a"), backend("b", { health: "unhealthy" }), backend("c", { circuit: "open" })] },
    { name: "calm", backends: [backend("a"), backend("b", { isDraining: true }), backend("c", { isDown: true })] },
    { name: "resting", backends: [backend("a"), backend("b", { isDraining: true })] },
  ];
  const totals = { upstreams: [{ name: "resting", backends: [{ address: "a", isUp: false }] }] };
  const judged = judgeGroups({ status: { upstreams }, totals, silent: new Set([upstreams[0].name]) });
  assert.deepEqual(judged.map(({ title, verdict }) => `${title}: ${verdict.tone}, ${verdict.text}`), [
    "10.0.0.1:80: bad, 0 of 1 serving",
    "web: warning, 1 of 3 serving",
    "calm: good, 1 of 3 serving",
    "resting: bad, 0 of 2 serving",
  ]);
});

Deno.test("figures are not rounded to none or all", () => {
  assert.deepEqual([0, 0.0004, 0.256, 0.9996, 1, null].map(percent), ["0%", "<0.1%", "25.6%", ">99.9%", "100%", "–"]);
  assert.deepEqual([0.4, 2.25, 999.7, 2500].map(milliseconds), ["<1 ms", "2.3 ms", "1 s", "2.5 s"]);
  assert.deepEqual([0, 1536, 2 ** 30].map(bytes), ["0 B", "1.5 KiB", "1 GiB"]);
});
