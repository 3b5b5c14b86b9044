/** Load and readings. Linux only. */
const SERVER_CORE = "0";
const LOAD_CORE = navigator.hardwareConcurrency > 1 ? "1" : "0";
const CONNECTIONS = 50;
const STREAMS = 10;
const UNIT_MS: Record<string, number> = { us: 0.001, ms: 1, s: 1000 };

export interface Measurement {
  rate: number;
  p99Ms: number;
}

async function outputOf(program: string, args: string[]): Promise<string> {
  const { success, stdout } = await new Deno.Command(program, { args, stderr: "inherit" }).output();
  if (!success) throw new Error(`${program} ${args.join(" ")} failed`);
  return new TextDecoder().decode(stdout);
}

function withChildren(pid: number): string[] {
  const threads = [...Deno.readDirSync(`/proc/${pid}/task`)];
  const children = threads.map(({ name }) => Deno.readTextFileSync(`/proc/${pid}/task/${name}/children`));
  return `${pid} ${children.join("")}`.trim().split(" ");
}

/** Every thread, so that bext gains nothing from V8's helpers on another core. */
export async function pinToServerCore(pid: number): Promise<void> {
  for (const each of withChildren(pid)) {
    await outputOf("taskset", ["--all-tasks", "--pid", "--cpu-list", SERVER_CORE, each]);
  }
}

export function residentMegabytes(pid: number): number {
  const sizes = withChildren(pid).map((each) =>
    /VmRSS:\s+(\d+)/.exec(Deno.readTextFileSync(`/proc/${each}/status`))?.[1]
  );
  return Math.round(sizes.reduce((sum, kilobytes) => sum + Number(kilobytes), 0) / 1024);
}

export async function measure(port: number, path: string, seconds: number): Promise<Measurement> {
  const wrk = ["wrk", "-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, "--latency", `http://127.0.0.1:${port}${path}`];
  const report = await outputOf("taskset", ["--cpu-list", LOAD_CORE, ...wrk]);
  if (/Non-2xx|Socket errors| 0 requests in/.test(report)) throw new Error(`requests failed:\n${report}`);
  const [, p99, unit] = /99%\s+([\d.]+)(\w+)/.exec(report) ?? [];
  return { rate: Number(/Requests\/sec:\s+([\d.]+)/.exec(report)?.[1]), p99Ms: Number(p99) * UNIT_MS[unit] };
}

/** Requests a second over TLS. The handshakes fall in a warm-up, which wrk has no way to leave out. */
export async function measureSecure(url: string, version: "1.1" | "2", seconds: number): Promise<number> {
  const protocol = version === "2" ? `-m${STREAMS}` : "--h1";
  const h2load = ["h2load", "-t1", `-c${CONNECTIONS}`, protocol, "--warm-up-time=500ms", `-D${seconds}`, url];
  const report = await outputOf("taskset", ["--cpu-list", LOAD_CORE, ...h2load]);
  if (!/ 0 failed, 0 errored/.test(report)) throw new Error(`requests failed:\n${report}`);
  return Number(/([\d.]+) req\/s/.exec(report)?.[1]);
}

export function median(numbers: readonly number[]): number {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
