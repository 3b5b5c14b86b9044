/** Many cached pages: the cost to store, find and invalidate one, and to start with them all on disk. */
import { freePort, type Sandbox } from "../../tests/support/sandbox.ts";
import { SMALL_FILE } from "../stage.ts";
import { bounded, type Finding, FLAT, type Group, ratio } from "./finding.ts";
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
const INVALIDATIONS = 50;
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

async function* run(sandbox: Sandbox, scale: number, folder: string): AsyncIterable<Finding> {
  await using origin = startOrigin(taggedPage);
  sandbox.write(CACHING_APP);
  const port = freePort();
  const http = `upstream origin { server 127.0.0.1:${origin.port}; keepalive 8; }
    proxy_cache_path %DIR%/answers keys_zone=pages:100m inactive=1h;
    server { %LISTEN%; bext_app %DIR%; ${CACHING_PROXY} }`;
  const page = (number: number, cacheStatus: string): Question => pageQuestion(`${folder}${number}`, cacheStatus);
  const invalidation = (tag: string): Question => ({ method: "POST", path: `/api/invalidate/${tag}` });
  const sample = Math.round(SAMPLE * scale);
  const costs: Record<string, number>[] = [];
  let server = await serveObserved(sandbox, http, port);
  let stored = 0;
  const fillTo = (size: number): Promise<number> => ask(server, size - stored, () => page(stored++, "MISS"));

  for (const size of [2 * sample, 20 * sample]) {
    const empty = await liveMegabytes(server);
    await fillTo(size - sample);
    const store = await microsecondsEach(server, () => fillTo(size));
    const megabytes = await liveMegabytes(server) - empty;
    await server.stop();
    server = await serveObserved(sandbox, http, port);
    const restart = processorMs(server);
    const read = (): Promise<number> => ask(server, sample, (index) => page(scattered(index, size), "HIT"));
    const disk = await microsecondsEach(server, read);
    const memory = await steadyMicroseconds(server, read);
    // Tags that no page has yet, so that the next size finds these pages still valid.
    const one = await steadyMicroseconds(server, () => ask(server, INVALIDATIONS, (n) => invalidation(`new:${n}`)));
    costs.push({ store, megabytes, restart, disk, memory, one });
  }
  const both = (key: string): number[] => costs.map((each) => each[key]);
  yield ratio("Storing one, CPU µs", both("store"), FLAT);
  yield ratio("A hit in memory, CPU µs", both("memory"), FLAT);
  yield ratio("A hit on disk, CPU µs", both("disk"), FLAT);
  yield ratio("Invalidating, CPU µs", both("one"), FLAT);
  yield ratio("Restart, CPU ms", both("restart"), FLAT);
  yield bounded("Live memory added, MB", both("megabytes"), MEMORY_MB);
}

export const pages: Group = {
  name: "Cached pages",
  columns: ["10,000", "100,000"],
  scenarios: [
    { name: "An app's", run: (sandbox, scale) => run(sandbox, scale, "/own/") },
    { name: "proxy_cache", run: (sandbox, scale) => run(sandbox, scale, "/passed/") },
  ],
};
