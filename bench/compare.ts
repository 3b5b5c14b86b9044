/** Runs one workload on bext and its peers in turn. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { bytesFrom, headerFlags, measure, type Measurement, median, residentMegabytes, urlOf } from "./measure.ts";
import type { Server, Servers, Workload } from "./stage.ts";

/** V8 compiles on the same core as it serves, which takes a few seconds. */
const WARM_UP_SECONDS = { deno: 5, other: 1 };

export interface Timing {
  rounds: number;
  seconds: number;
}

export interface Standing extends Measurement {
  name: string;
  megabytes: number;
  /** Of bext's rate to this server's, in each round. */
  ratios: number[];
}

export interface Comparison {
  workload: Workload;
  /** bext comes first. */
  standings: Standing[];
}

async function answerOf(server: Server, workload: Workload): Promise<{ head: string; body: string }> {
  const version = workload.protocol === "h2" ? "--http2" : "--http1.1";
  const decoding = workload.headers?.["Accept-Encoding"] ? ["--compressed"] : [];
  const flags = ["-qsSik", "--noproxy", "*", version, ...decoding, ...headerFlags(workload)];
  const text = Buffer.from(await bytesFrom("curl", [...flags, urlOf(server, workload)])).toString("latin1");
  const end = text.indexOf("\r\n\r\n");
  return { head: text.slice(0, end), body: text.slice(end + 4) };
}

async function assertSameAnswers(servers: [string, Server][], workload: Workload): Promise<void> {
  const answers: Awaited<ReturnType<typeof answerOf>>[] = [];
  for (const [, server] of servers) answers.push(await answerOf(server, workload));
  answers.forEach(({ head, body }, index) => {
    const complaint = `${servers[index][0]} does other work for "${workload.name}":\n${head}`;
    assert.match(head, workload.protocol === "h2" ? /^HTTP\/2 200/ : /^HTTP\/1\.1 200/, complaint);
    assert.equal(/cache: HIT/i.test(head), workload.isCached ?? false, complaint);
    assert.equal(/^content-encoding: (\w+)/im.exec(head)?.[1], workload.headers?.["Accept-Encoding"], complaint);
    assert.ok(body === answers[0].body, complaint);
  });
}

export async function compare(all: Servers, workload: Workload, { rounds, seconds }: Timing): Promise<Comparison> {
  const servers = Object.entries(all).filter(([name], index) => index === 0 || workload.peers.includes(name));
  for (const [name, server] of servers) {
    // A first render can take longer than the load waits.
    await answerOf(server, workload);
    await measure(server, workload, WARM_UP_SECONDS[name === "nginx" || name === "Caddy" ? "other" : "deno"]);
  }
  await assertSameAnswers(servers, workload);
  const runs: Measurement[][] = servers.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < servers.length; turn++) {
      // Taking turns at going first cancels a machine that drifts.
      const index = (round + turn) % servers.length;
      runs[index].push(await measure(servers[index][1], workload, Math.max(seconds, workload.minSeconds ?? 0)));
    }
  }
  const standings = servers.map(([name, { pid }], index) => {
    const typical = (key: keyof Measurement): number => median(runs[index].map((run) => run[key]));
    return {
      name,
      rate: typical("rate"),
      p99Ms: typical("p99Ms"),
      cpuMicroseconds: typical("cpuMicroseconds"),
      megabytes: residentMegabytes(pid),
      ratios: runs[index].map((run, round) => runs[0][round].rate / run.rate),
    };
  });
  return { workload, standings };
}
