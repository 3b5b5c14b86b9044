import { Worker } from "node:worker_threads";
import { stackOf, UserError } from "../common/errors.ts";
import type { FileEntry } from "./followed_files.ts";
import type { Assignment, Drain, Order, Report } from "./messages.ts";
import type { AskForReload, ReloadAnswer, ReloadRequest } from "./reload_requests.ts";

/** How long a retiring worker may be silent before it counts as stuck, and how long it gets beyond its drain timeout. */
const STUCK_MS = 60_000;
const OVERTIME_MS = 2000;

export interface WorkerEvents {
  onLog(path: string, lines: string): void;
  reload: AskForReload;
  /** The thread is gone, for whatever reason. */
  onExit(threadId: number): void;
  /** The worker ended without having been told to. */
  onDeath(worker: WorkerHandle, cause: string): void;
}

/** The supervisor's side of one worker thread. Orders are carried out one after another. */
export class WorkerHandle {
  /** Resolves when the worker has loaded bext's own code. */
  readonly loaded: Promise<void>;
  readonly #thread = new Worker(new URL("./worker.ts", import.meta.url));
  #awaited = Promise.withResolvers<void>();
  #lastOrder: Promise<unknown>;
  #isRetired = false;
  #deathCause: string | undefined;
  #heardAt = 0;

  constructor(events: WorkerEvents) {
    this.#lastOrder = this.loaded = this.#awaited.promise;
    this.#thread.on("message", (report: Report | ReloadRequest) => {
      if (report.kind === "log") events.onLog(report.path, report.lines);
      else if (report.kind === "reload") events.reload().then((failure) => this.#tell({ kind: "reloaded", failure }));
      else if (report.kind === "alive") this.#heardAt = Date.now();
      else if (report.failure === undefined) this.#awaited.resolve();
      else this.#awaited.reject(new UserError(report.failure));
    });
    this.#thread.on("error", (error) => this.#deathCause = stackOf(error));
    const { threadId } = this.#thread;
    this.#thread.on("exit", (code) => {
      events.onExit(threadId);
      this.#deathCause ??= `it exited with code ${code}`;
      this.#awaited.reject(new UserError(`a worker ended: ${this.#deathCause}`));
      if (!this.#isRetired) events.onDeath(this, this.#deathCause);
    });
  }

  prepare(assignment: Assignment): Promise<void> {
    return this.#order({ kind: "prepare", assignment });
  }

  serve(): Promise<void> {
    return this.#order({ kind: "serve" });
  }

  replaceFiles(files: FileEntry[]): Promise<void> {
    return this.#order({ kind: "files", files });
  }

  /** Lets the worker finish its requests, then ends it. Never rejects. */
  async retire(drain: Drain): Promise<void> {
    this.#isRetired = true;
    const { promise: done, resolve } = Promise.withResolvers<unknown>();
    this.#heardAt = Date.now();
    const giveUpAt = Date.now() + (drain.timeoutMs ?? Infinity) + OVERTIME_MS;
    const timer = setInterval(() => Date.now() >= Math.min(giveUpAt, this.#heardAt + STUCK_MS) && resolve(null), 500);
    this.#order({ kind: "drain", drain }).then(resolve, resolve);
    await done;
    clearInterval(timer);
    await this.#thread.terminate();
  }

  /** Not in turn with the orders: a worker that drains is waiting for this. */
  #tell(answer: ReloadAnswer): void {
    if (this.#deathCause === undefined) this.#thread.postMessage(answer);
  }

  #order(order: Order): Promise<void> {
    const send = (): Promise<void> => {
      if (this.#deathCause !== undefined) throw new UserError(`a worker ended: ${this.#deathCause}`);
      this.#awaited = Promise.withResolvers();
      this.#thread.postMessage(order);
      return this.#awaited.promise;
    };
    return this.#lastOrder = this.#lastOrder.then(send, send);
  }
}
