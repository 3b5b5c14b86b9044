/** Many cached pages: the cost to store, find and invalidate one, and to start with them all on disk. */
import { Sandbox } from "../../tests/support/sandbox.ts";
import { SMALL_FILE } from "../stage.ts";
import { bounded, figuresIn, type Finding, FLAT, type Group, ratio } from "./finding.ts";
import { ask, type Question, scattered, startOrigin } from "./questions.ts";
import {
  HEAP_ROUTE,
  liveMegabytes,
  microsecondsEach,
  processorMs,
  serveObserved,
  steadyMicroseconds,
} from "./readings.ts";

const SAMPLE = 5000;
const INVALIDATIONS = 100;
const MEMORY_MB = 64;

export const CACHING_APP = {
  ...HEAP_ROUTE,
  "app/pages/own/[id].ts": `export const revalidate = 3600;
    export const cacheTags = (c) => ["item:" + c.req.param("id")];
    export default ${JSON.stringify(SMALL_FILE)};`,
  "app/api/invalidate/[tag].ts": `export const POST = (c) => Bext.invalidate(c.req.param("tag")).then(() => "done");`,
};

/** What the app's pages are, as an upstream gives them. */
export function taggedPage({ url }: Request): Response {
  return new Response(SMALL_FILE, { headers: { "Cache-Tag": `item:${url.split("/").at(-1)}` } });
}

/** A location for `/passed/`, with the zone `pages` and the upstream `origin`. */
export const CACHING_PROXY = `location /passed/ {
  proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection "";
  proxy_cache pages; proxy_cache_valid 1h; proxy_cache_key $host$request_uri; proxy_cache_lock on;
  add_header X-Bext-Cache $upstream_cache_status;
}`;

export function pageQuestion(path: string, cacheStatus: string): Question {
  return { path, isRight: (answer) => answer.status === 200 && answer.header("x-bext-cache") === cacheStatus };
}

/** `prefix` chooses the cache. `sample` of the pages are timed. */
async function costsOf(prefix: string, size: number, sample: number): Promise<Record<string, number>> {
  await using origin = startOrigin(taggedPage);
  await using sandbox = new Sandbox(CACHING_APP);
  const http = `upstream origin { server 127.0.0.1:${origin.port}; keepalive 8; }
    proxy_cache_path %DIR%/answers keys_zone=pages:100m inactive=1h;
    server { %LISTEN%; bext_app %DIR%; ${CACHING_PROXY} }`;
  const page = (number: number, cacheStatus: string): Question => pageQuestion(`${prefix}${number}`, cacheStatus);

  const first = await serveObserved(sandbox, http);
  let stored = 0;
  const fill = (count: number): Promise<number> => ask(first, count, () => page(stored++, "MISS"));
  const empty = await liveMegabytes(first);
  await fill(size - sample);
  const store = await microsecondsEach(first, () => fill(sample));
  const megabytes = await liveMegabytes(first) - empty;
  await first.stop();

  const server = await serveObserved(sandbox, http);
  const restart = processorMs(server);
  const read = (): Promise<number> => ask(server, sample, (index) => page(scattered(index, size), "HIT"));
  const invalidate = (tag: string): Promise<number> =>
    ask(server, INVALIDATIONS, () => ({ method: "POST", path: `/api/invalidate/${tag}` }));
  const disk = await microsecondsEach(server, read);
  const memory = await steadyMicroseconds(server, read);
  await invalidate("warm-up");
  const invalidation = await microsecondsEach(server, () => invalidate("item"));
  await ask(server, 1, () => page(0, "MISS"));
  return { store, megabytes, restart, disk, memory, invalidation };
}

async function* run(prefix: string, scale: number): AsyncIterable<Finding> {
  const costs: Record<string, number>[] = [];
  for (const size of [10_000, 100_000]) {
    costs.push(await costsOf(prefix, Math.round(size * scale), Math.round(SAMPLE * scale)));
  }
  const both = figuresIn(costs);
  yield ratio("Storing one, CPU µs", both("store"), FLAT);
  yield ratio("A hit in memory, CPU µs", both("memory"), FLAT);
  yield ratio("A hit on disk, CPU µs", both("disk"), FLAT);
  yield ratio("Invalidating all by tag, CPU µs", both("invalidation"), FLAT);
  yield ratio("Restart, CPU ms", both("restart"), FLAT);
  yield bounded("Live memory added, MB", both("megabytes"), MEMORY_MB);
}

export const pages: Group = {
  name: "Cached pages",
  columns: ["10,000", "100,000"],
  scenarios: [
    { name: "An app's", run: (_, scale) => run("/own/", scale) },
    { name: "proxy_cache", run: (_, scale) => run("/passed/", scale) },
  ],
};
