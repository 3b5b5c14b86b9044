/** Times how long an invalidation on one node takes to reach two others, through a Redis on this machine. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { nodeOf, startRedis } from "../tests/cluster/support.ts";
import type { Client } from "../tests/support/client.ts";
import { missingOf } from "../tests/support/packages.ts";
import { Sandbox, sleep } from "../tests/support/sandbox.ts";

const WARM_UP_ROUNDS = 50;
const GIVE_UP_MS = 10_000;
const PAGE = `export const revalidate = false, layout = false, cacheTags = ["page"];
  export default () => crypto.randomUUID();`;
const INVALIDATE = `export const GET = () => Bext.invalidate("page");`;

function percentile(times: readonly number[], share: number): string {
  return `${times.toSorted((a, b) => a - b)[Math.ceil(share * times.length) - 1].toFixed(2)} ms`;
}

async function pageOn(client: Client): Promise<string> {
  return (await client.request("/")).text;
}

/** Asks without a pause, so the result includes the last request and its render. */
async function timeUntilNew(client: Client, old: string, since: number): Promise<number> {
  while (await pageOn(client) === old) {
    if (performance.now() - since > GIVE_UP_MS) throw new Error("an invalidation did not arrive");
  }
  return performance.now() - since;
}

const { values } = parseArgs({ args: Deno.args, options: { rounds: { type: "string", default: "1000" } } });
const rounds = Number(values.rounds);
if (!Number.isInteger(rounds) || rounds < 1) throw new Error("--rounds takes a number");
if (missingOf(["redis-server"]).length > 0) throw new Error("this benchmark needs redis-server");

await using sandbox = new Sandbox();
const redis = await startRedis(sandbox);
// With a long max_stale, only an invalidation can change the page.
const http = `bext_cluster ${redis.url}; bext_cluster_max_stale 1h; keepalive_requests 100000000;
  server { %LISTEN%; bext_app %DIR%/%NAME%; }`;
const [sender, ...receivers]: Client[] = await Promise.all(["a", "b", "c"].map(async (name) => {
  sandbox.write({ [`${name}/app/pages/index.ts`]: PAGE, [`${name}/app/api/invalidate.ts`]: INVALIDATE });
  return await (await nodeOf(sandbox, name, http).start()).connect();
}));

const [calls, delays]: number[][] = [[], []];
for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
  const pages = await Promise.all(receivers.map(pageOn));
  const since = performance.now();
  const [call, ...arrivals] = await Promise.all([
    sender.request("/api/invalidate").then(() => performance.now() - since),
    ...receivers.map((client, index) => timeUntilNew(client, pages[index], since)),
  ]);
  if (round >= 0) {
    calls.push(call);
    delays.push(...arrivals);
  }
  await sleep(5);
}
for (const client of [sender, ...receivers]) client[Symbol.dispose]();

console.log(`${rounds} invalidations; three nodes and Redis on ${cpus().length} cores of ${cpus()[0].model}\n`);
console.log("| From the start of the request that invalidates | Median | p99 |\n| --- | --- | --- |");
for (const [what, times] of [["Its own answer", calls], ["A new page from another node", delays]] as const) {
  console.log(`| ${what} | ${percentile(times, 0.5)} | ${percentile(times, 0.99)} |`);
}
