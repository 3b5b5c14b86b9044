/** The entry point of a worker thread. */
import { getHeapStatistics } from "node:v8";
import { parentPort, threadId, workerData } from "node:worker_threads";
import { locks } from "../cache/locks.ts";
import { ignore } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { stackOf, UserError } from "../common/errors.ts";
import { freeNativeMemory } from "../common/native_memory.ts";
import { ownPulse } from "../common/pulse.ts";
import { LogBatcher } from "./log_batcher.ts";
import type { Leave, Order, PulseReport, Report } from "./messages.ts";
import { type ReloadAnswer, type ReloadRequest, ReloadRequests } from "./reload_requests.ts";
import { ownRemains } from "./remains.ts";
import { WorkerServer } from "./worker_server.ts";
import { BEAT_MS } from "./worker_watchdog.ts";

function report(message: Report | ReloadRequest | PulseReport): void {
  parentPort?.postMessage(message);
}

const logs = new LogBatcher((path, lines) => report({ kind: "log", path, lines }));
const reloads = new ReloadRequests(report);
const server = new WorkerServer(logs, reloads.ask);

function survive(event: Event, what: string, error: unknown): void {
  event.preventDefault();
  server.reportError(encodeUtf8(`${what}: ${stackOf(error)}`));
}

addEventListener("error", (event) => survive(event, "uncaught exception", event.error));
addEventListener("unhandledrejection", (event) => survive(event, "unhandled rejection", event.reason));
addEventListener("unload", () => {
  logs.flush();
  freeNativeMemory();
});

/** An app could replace it. */
const { exit } = Deno;

parentPort?.on("message", async (order: Order | ReloadAnswer | Leave) => {
  if (order.kind === "leave") return exit(0);
  if (order.kind === "reloaded") return reloads.hear(order);
  let failure: string | undefined;
  try {
    if (order.kind === "prepare") await server.prepare(order.assignment);
    else if (order.kind === "serve") server.serve();
    else if (order.kind === "files") server.replaceFiles(order.files);
    else if (order.kind === "close") server.stopAccepting(order.idleGraceMs);
    else await server.drain(order.drain);
  } catch (error) {
    failure = error instanceof UserError ? error.message : stackOf(error);
  }
  logs.flush();
  report({ kind: "done", failure });
});

// Whatever fails here fails again in `prepare`, which reports it.
await server.preload(workerData).catch(ignore);

const heapLimit = getHeapStatistics().heap_size_limit;

setInterval(() => {
  ownPulse.beat();
  // When the heap is full, Deno raises its limit and drops the running code, wherever that was, without a word.
  if (getHeapStatistics().heap_size_limit > heapLimit) report({ kind: "out of memory" });
}, BEAT_MS);
report({ kind: "pulse", memory: ownPulse.memory, remains: ownRemains() });

// Deno's `terminate` interrupts running code only in a thread that holds a Web Lock. That can bring the process down
// if it falls within an import, so a worker that still answers is asked to exit by itself.
locks.request(`bext worker ${threadId}`, {}, () => {
  report({ kind: "done" });
  return new Promise(ignore);
});
