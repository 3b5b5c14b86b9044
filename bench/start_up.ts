/** The time from starting a process to its first answer, and its memory once idle, beside the least that Deno needs. */
import { ONCE_INSTALLED } from "../runtime/common/packaging.ts";
import { request } from "../tests/support/client.ts";
import { freePort, ROOT, Sandbox, sleep } from "../tests/support/sandbox.ts";
import { median, residentMegabytes } from "./measure.ts";

const TARGETS = { ratio: 4, megabytes: 100 };
const GIVE_UP_MS = 30_000;
const IDLE_MS = 2000;
/** As bin/bext sets it. The check would run in some rounds and not in others. */
const AS_IN_LAUNCHER = { DENO_NO_UPDATE_CHECK: "1" };
const SERVE = `Deno.serve({ hostname: "127.0.0.1", port: Number(port) }, () => new Response("Hello"));`;
const FILES = {
  "empty.js": `const [port] = Deno.args; ${SERVE}`,
  "threaded.js": `import { isMainThread, Worker, workerData as port } from "node:worker_threads";
    if (isMainThread) new Worker(new URL(import.meta.url), { workerData: Deno.args[0] }); else ${SERVE}`,
  "files/public/index.html": "Hello",
  "routes/app/pages/index.ts": `export default "Hello";`,
};

function bextServing(dir: string): string[] {
  return [`${ROOT}/main.ts`, "serve", dir, "--workers", "1", "--host", "127.0.0.1", "--port"];
}

/** Each takes the port as its last argument. */
const PROGRAMS: { name: string; args: string[]; hasTargets?: true }[] = [
  { name: "An empty `Deno.serve`", args: ["empty.js"] },
  { name: "The same in a worker thread", args: ["threaded.js"] },
  { name: "bext as installed, with files", args: [...ONCE_INSTALLED, ...bextServing("files")], hasTargets: true },
  { name: "bext as installed, with an app", args: [...ONCE_INSTALLED, ...bextServing("routes")], hasTargets: true },
  { name: "bext from a checkout, with an app", args: bextServing("routes"), hasTargets: true },
];

async function start(sandbox: Sandbox, args: string[], idleMs: number): Promise<{ ms: number; megabytes: number }> {
  const port = freePort();
  const startedAt = performance.now();
  const child = sandbox.start(Deno.execPath(), ["run", "-A", ...args, `${port}`], { env: AS_IN_LAUNCHER });
  while ((await request(port, "/").catch(() => undefined))?.text !== "Hello") {
    if (performance.now() - startedAt > GIVE_UP_MS) throw new Error(`no answer came:\n${child.output}`);
    await sleep(1);
  }
  const ms = performance.now() - startedAt;
  await sleep(idleMs);
  const megabytes = residentMegabytes(child.pid);
  await child.stop();
  return { ms, megabytes };
}

export async function compareStartUp(rounds: number): Promise<string> {
  await using sandbox = new Sandbox(FILES);
  // The first start fills Deno's caches.
  for (const { args } of PROGRAMS) await start(sandbox, args, 0);
  const times: number[][] = PROGRAMS.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, { args }] of PROGRAMS.entries()) times[index].push((await start(sandbox, args, 0)).ms);
  }
  const rows = ["| Program | First answer, ms | Ratio | Idle memory, MB |", "| --- | --- | --- | --- |"];
  for (const [index, { name, args, hasTargets }] of PROGRAMS.entries()) {
    const ratio = Number(median(times[index].map((ms, round) => ms / times[0][round])).toFixed(1));
    const { megabytes } = await start(sandbox, args, IDLE_MS);
    const judged = (value: number, most: number): string =>
      hasTargets ? `${value} (${most}, ${value <= most ? "met" : "**missed**"})` : `${value}`;
    const cells = [
      Math.round(median(times[index])),
      judged(ratio, TARGETS.ratio),
      judged(megabytes, TARGETS.megabytes),
    ];
    rows.push(`| ${name} | ${cells.join(" | ")} |`);
  }
  return rows.join("\n");
}
