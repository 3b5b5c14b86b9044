/** Load and readings. Linux only. */
import type { Server, Workload } from "./stage.ts";

export const SERVER_CORE = "0";
export const LOAD_CORE: string = navigator.hardwareConcurrency > 1 ? "1" : "0";
const CONNECTIONS = 50;
const STREAMS = 10;
const WARM_UP_SECONDS = 0.5;
const UNIT_MS: Record<string, number> = { us: 0.001, ms: 1, s: 1000 };

export type Work = Pick<Workload, "path" | "protocol" | "headers" | "connections">;

export interface Measurement {
  rate: number;
  p99Ms: number;
  /** The server's processor time for each request. */
  cpuMicroseconds: number;
}

type Counted = Omit<Measurement, "cpuMicroseconds"> & { requests: number };

export async function bytesFrom(program: string, args: string[]): Promise<Uint8Array> {
  const { success, stdout } = await new Deno.Command(program, { args, stderr: "inherit" }).output();
  if (!success) throw new Error(`${program} ${args.join(" ")} failed`);
  return stdout;
}

async function onLoadCore(command: string[]): Promise<string> {
  return new TextDecoder().decode(await bytesFrom("taskset", ["--cpu-list", LOAD_CORE, ...command]));
}

function withChildren(pid: number): string[] {
  const threads = [...Deno.readDirSync(`/proc/${pid}/task`)];
  const children = threads.map(({ name }) => Deno.readTextFileSync(`/proc/${pid}/task/${name}/children`));
  return `${pid} ${children.join("")}`.trim().split(" ");
}

function sumOver(pid: number, file: string, read: (text: string) => number): number {
  return withChildren(pid).reduce((sum, each) => sum + read(Deno.readTextFileSync(`/proc/${each}/${file}`)), 0);
}

/** Every thread, so that bext gains nothing from V8's helpers on another core. */
export async function pin(pid: number, core: string): Promise<void> {
  for (const each of withChildren(pid)) await bytesFrom("taskset", ["--all-tasks", "--pid", "--cpu-list", core, each]);
}

export function residentMegabytes(pid: number): number {
  return Math.round(sumOver(pid, "status", (text) => Number(/VmRSS:\s+(\d+)/.exec(text)?.[1])) / 1024);
}

function cpuMicroseconds(pid: number): number {
  return sumOver(pid, "stat", (text) => {
    const [user, system] = text.split(") ")[1].split(" ").slice(11);
    return (Number(user) + Number(system)) * 10_000;
  });
}

export function urlOf({ port }: Server, { protocol, path }: Work): string {
  return `${protocol ? "https" : "http"}://127.0.0.1:${port}${path}`;
}

export function headerFlags({ headers = {} }: Work): string[] {
  return Object.entries(headers).flatMap(([name, value]) => ["-H", `${name}: ${value}`]);
}

async function withWrk(flags: string[], seconds: number): Promise<Counted> {
  const report = await onLoadCore(["wrk", `-d${seconds}s`, "--timeout", "10s", "--latency", ...flags]);
  if (/Non-2xx|Socket errors| 0 requests in/.test(report)) throw new Error(`requests failed:\n${report}`);
  const [, p99, unit] = /99%\s+([\d.]+)(\w+)/.exec(report) ?? [];
  return {
    rate: Number(/Requests\/sec:\s+([\d.]+)/.exec(report)?.[1]),
    requests: Number(/(\d+) requests in/.exec(report)?.[1]),
    p99Ms: Number(p99) * UNIT_MS[unit],
  };
}

/** The handshakes fall in a warm-up, which wrk has no way to leave out. */
async function withH2load(flags: string[], seconds: number): Promise<Counted> {
  const log = await Deno.makeTempFile();
  try {
    const timing = [`--warm-up-time=${WARM_UP_SECONDS * 1000}ms`, `-D${seconds}`, `--log-file=${log}`];
    const report = await onLoadCore(["h2load", ...timing, ...flags]);
    if (!/ 0 failed, 0 errored/.test(report)) throw new Error(`requests failed:\n${report}`);
    const rate = Number(/([\d.]+) req\/s/.exec(report)?.[1]);
    const lines = (await Deno.readTextFile(log)).trim().split("\n");
    const times = Float64Array.from(lines, (line) => Number(line.split("\t")[2])).sort();
    return { rate, requests: rate * (seconds + WARM_UP_SECONDS), p99Ms: times[Math.floor(times.length * 0.99)] / 1000 };
  } finally {
    await Deno.remove(log);
  }
}

export async function measure(server: Server, work: Work, seconds: number): Promise<Measurement> {
  const flags = ["-t1", `-c${work.connections ?? CONNECTIONS}`, ...headerFlags(work), urlOf(server, work)];
  const before = cpuMicroseconds(server.pid);
  const { rate, p99Ms, requests } = work.protocol
    ? await withH2load([work.protocol === "h2" ? `-m${STREAMS}` : "--h1", ...flags], seconds)
    : await withWrk(flags, seconds);
  return { rate, p99Ms, cpuMicroseconds: (cpuMicroseconds(server.pid) - before) / requests };
}

export function median(numbers: readonly number[]): number {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
