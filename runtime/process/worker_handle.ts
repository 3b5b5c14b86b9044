import { Worker } from "node:worker_threads";
import { ignore, waitAtMost } from "../common/async.ts";
import { stackOf, UserError } from "../common/errors.ts";
import { Pulse } from "../common/pulse.ts";
import type { Feature } from "../modules/features.ts";
import type { FileEntry } from "./followed_files.ts";
import type { Assignment, Drain, Leave, Order, PulseReport, Report } from "./messages.ts";
import type { AskForReload, ReloadAnswer, ReloadRequest } from "./reload_requests.ts";
import { clearOnceGone, type Remains } from "./remains.ts";
import { StuckError, type Timed, Watchdog } from "./worker_watchdog.ts";

/** The limit for a retiring worker, if the configuration sets none. */
const RETIRING_STUCK_MS = 60_000;
/** How long a worker gets beyond its drain timeout. */
const OVERTIME_MS = 2000;
/** The longest delay that a timer takes. */
const MAX_DELAY_MS = 2 ** 31 - 1;

export interface WorkerEvents {
  onLog(path: string, lines: string): void;
  alert(message: string): void;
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
  readonly #thread: Worker & Timed;
  #awaited = Promise.withResolvers<void>();
  #lastOrder: Promise<unknown>;
  #watchdog: Watchdog | undefined;
  #remains: Remains | undefined;
  #isRetired = false;
  #isStuck = false;
  #deathCause: string | undefined;

  /** The code of `features` loads at once, without waiting for this thread, which may be busy compiling. */
  constructor(readonly events: WorkerEvents, features: readonly Feature[]) {
    // With limits, though they are the usual ones, a full heap ends the thread and not the process.
    const options = { resourceLimits: {}, workerData: features };
    this.#thread = new Worker(new URL("./worker.ts", import.meta.url), options) as Worker & Timed;
    this.#lastOrder = this.loaded = this.#awaited.promise;
    this.#thread.on("message", (report) => this.#hear(report));
    this.#thread.on("error", (error) => this.#deathCause = stackOf(error));
    const { threadId } = this.#thread;
    this.#thread.on("exit", (code) => {
      this.#watchdog?.stop();
      if (this.#remains) clearOnceGone(this.#remains);
      events.onExit(threadId);
      this.#deathCause ??= `it exited with code ${code}`;
      this.#awaited.reject(this.#ended());
      if (!this.#isRetired) events.onDeath(this, this.#deathCause);
    });
  }

  prepare(assignment: Assignment): Promise<void> {
    this.loaded.then(() => this.#watchdog && (this.#watchdog.limitMs = assignment.stuckTimeoutMs), ignore);
    return this.#order({ kind: "prepare", assignment });
  }

  serve(): Promise<void> {
    return this.#order({ kind: "serve" });
  }

  replaceFiles(files: FileEntry[]): Promise<void> {
    return this.#order({ kind: "files", files });
  }

  stopAccepting(idleGraceMs: number): Promise<void> {
    return this.#order({ kind: "close", idleGraceMs });
  }

  /** Lets the worker finish its requests, then has it ended. Never rejects. */
  async retire(drain: Drain): Promise<void> {
    this.#isRetired = true;
    this.loaded.then(() => this.#watchdog && (this.#watchdog.limitMs ??= RETIRING_STUCK_MS), ignore);
    const limitMs = (drain.timeoutMs ?? Infinity) + OVERTIME_MS;
    const drained = this.#order({ kind: "drain", drain }).catch(ignore);
    await (limitMs > MAX_DELAY_MS ? drained : waitAtMost(limitMs, drained));
    // One that never answers is left to the watchdog.
    this.loaded.then(() => this.#tell({ kind: "leave" }), ignore);
  }

  #hear(report: Report | ReloadRequest | PulseReport): void {
    switch (report.kind) {
      case "log":
        return this.events.onLog(report.path, report.lines);
      case "reload":
        return void this.events.reload().then((failure) => this.#tell({ kind: "reloaded", failure }));
      case "pulse":
        this.#remains = report.remains;
        this.#watchdog = new Watchdog(this.#thread, new Pulse(report.memory), (cause) => this.#interrupt(cause));
        return;
      case "out of memory":
        return this.#watchdog?.condemn("it ran out of memory");
      case "done":
        if (report.failure === undefined) this.#awaited.resolve();
        else this.#awaited.reject(new UserError(report.failure));
    }
  }

  #interrupt(cause: string): void {
    [this.#isStuck, this.#deathCause] = [true, cause];
    if (this.#isRetired) this.events.alert(`a retiring worker was ended (${cause})`);
    this.#thread.terminate();
  }

  #ended(): UserError {
    return new (this.#isStuck ? StuckError : UserError)(`a worker ended: ${this.#deathCause}`);
  }

  /** Not in turn with the orders: a worker that drains may be waiting for this. */
  #tell(message: ReloadAnswer | Leave): void {
    if (this.#deathCause === undefined) this.#thread.postMessage(message);
  }

  #order(order: Order): Promise<void> {
    const send = (): Promise<void> => {
      if (this.#deathCause !== undefined) throw this.#ended();
      this.#awaited = Promise.withResolvers();
      this.#thread.postMessage(order);
      return this.#awaited.promise;
    };
    return this.#lastOrder = this.#lastOrder.then(send, send);
  }
}
