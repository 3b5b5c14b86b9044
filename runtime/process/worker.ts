/** The entry point of a worker thread. */
import { parentPort } from "node:worker_threads";
import { encodeUtf8 } from "../common/bytes.ts";
import { stackOf, UserError } from "../common/errors.ts";
import { LogBatcher } from "./log_batcher.ts";
import type { Order, Report } from "./messages.ts";
import { type ReloadAnswer, type ReloadRequest, ReloadRequests } from "./reload_requests.ts";
import { WorkerServer } from "./worker_server.ts";

const ALIVE_INTERVAL_MS = 1000;

function report(message: Report | ReloadRequest): void {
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

parentPort?.on("message", async (order: Order | ReloadAnswer) => {
  if (order.kind === "reloaded") return reloads.hear(order);
  let failure: string | undefined;
  try {
    if (order.kind === "prepare") await server.prepare(order.assignment);
    else if (order.kind === "serve") server.serve();
    else if (order.kind === "files") server.replaceFiles(order.files);
    else {
      setInterval(() => report({ kind: "alive" }), ALIVE_INTERVAL_MS);
      await server.drain(order.drain);
    }
  } catch (error) {
    failure = error instanceof UserError ? error.message : stackOf(error);
  }
  logs.flush();
  report({ kind: "done", failure });
});

report({ kind: "done" });
