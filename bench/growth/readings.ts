/** What a server costs. Processor time and memory, since other work on the machine disturbs these least. Linux only. */
import { request } from "../../tests/support/client.ts";
import { freePort, type Sandbox, sleep, until } from "../../tests/support/sandbox.ts";
import { startBext, writeConfig } from "../../tests/support/servers.ts";
import { median, residentMegabytes } from "../measure.ts";
import type { Server } from "../stage.ts";

export const MB = 1024 * 1024;
const ROUNDS = 5;
const WARM_UP_ROUNDS = 2;
const SAMPLE_MS = 20;
const TRIM_BEGUN_MS = 1100;
const QUIET = { overMs: 200, busyMs: 20 };

export type Running = Server & { stop(): Promise<unknown> };

/** Of the living threads. The scheduler counts nanoseconds, where the process's own total moves in steps of 10 ms. */
export function processorMs({ pid }: Server): number {
  const nanosecondsOf = ({ name }: Deno.DirEntry): number => {
    try {
      return parseInt(Deno.readTextFileSync(`/proc/${pid}/task/${name}/schedstat`));
    } catch {
      return 0;
    }
  };
  return [...Deno.readDirSync(`/proc/${pid}/task`)].reduce((sum, thread) => sum + nanosecondsOf(thread), 0) / 1e6;
}

/** A second after a start, bext collects what loading has left. That is no cost of a request. */
export async function untilQuiet(server: Server): Promise<void> {
  await sleep(TRIM_BEGUN_MS);
  await until("the server to rest", async () => {
    const before = processorMs(server);
    await sleep(QUIET.overMs);
    return processorMs(server) - before < QUIET.busyMs;
  });
}

/** `work` resolves to the number of things that it did. */
export async function microsecondsEach(server: Server, work: () => Promise<number>): Promise<number> {
  const before = processorMs(server);
  const count = await work();
  return (processorMs(server) - before) * 1000 / count;
}

/** The median of a few rounds, once the code is compiled. */
export async function steadyMicroseconds(server: Server, work: () => Promise<number>): Promise<number> {
  const costs: number[] = [];
  while (costs.length < WARM_UP_ROUNDS + ROUNDS) costs.push(await microsecondsEach(server, work));
  return median(costs.slice(WARM_UP_ROUNDS));
}

export async function peakMegabytes({ pid }: Server, work: () => Promise<unknown>): Promise<number> {
  let peak = 0;
  const sample = (): number => peak = Math.max(peak, residentMegabytes(pid));
  const timer = setInterval(sample, SAMPLE_MS);
  await work().finally(() => clearInterval(timer));
  return sample();
}

/** A route for `liveMegabytes`. */
export const HEAP_ROUTE = {
  "app/api/heap.ts": `export async function GET() {
    for (let round = 0; round < 3; round++) await new Promise((resolve) => setTimeout(resolve, 20, gc()));
    const { heapUsed, external } = Deno.memoryUsage();
    return heapUsed + external;
  }`,
};

/** What the worker's objects and buffers take once garbage is collected. It shows a leak long before resident memory. */
export async function liveMegabytes({ port }: Server): Promise<number> {
  return (await request(port, "/api/heap")).json / MB;
}

/** Serves the body of an http block, with the collector open to HEAP_ROUTE. */
export function serveObserved(sandbox: Sandbox, http: string): Promise<Running> {
  const config = writeConfig(sandbox, "bext", freePort(), `keepalive_requests 100000000; ${http}`);
  const flags = ["serve", "--nginx-config", config, "--workers", "1"];
  return startBext(sandbox, flags, { env: { DENO_V8_FLAGS: "--expose-gc" } });
}

export function folderMegabytes(folder: string): number {
  return [...Deno.readDirSync(folder)].reduce((sum, { name, isDirectory }) => {
    const path = `${folder}/${name}`;
    return sum + (isDirectory ? folderMegabytes(path) : Deno.statSync(path).size / MB);
  }, 0);
}

export function descriptorCount({ pid }: Server): number {
  return [...Deno.readDirSync(`/proc/${pid}/fd`)].length;
}
