import { sleep } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import type { Assignment, Drain } from "./messages.ts";
import { type WorkerEvents, WorkerHandle } from "./worker_handle.ts";

const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 5000;

export interface PoolEvents extends Pick<WorkerEvents, "onLog"> {
  alert(message: string): void;
}

/** A fixed number of workers that serve the same assignment. One that dies is replaced. */
export class WorkerPool {
  readonly #workers = new Set<WorkerHandle>();
  readonly #serving = new WeakSet<WorkerHandle>();
  #assignment: Assignment | undefined;
  #isRetired = false;

  constructor(readonly size: number, readonly events: PoolEvents) {
    for (let i = 0; i < size; i++) this.#spawn();
  }

  async loaded(): Promise<void> {
    await Promise.all([...this.#workers].map((worker) => worker.loaded));
  }

  async serve(assignment: Assignment): Promise<void> {
    this.#assignment = assignment;
    await Promise.all([...this.#workers].map((worker) => this.#assign(worker, assignment)));
  }

  async retire(drain: Drain): Promise<void> {
    this.#isRetired = true;
    await Promise.all([...this.#workers].map((worker) => worker.retire(drain)));
  }

  #spawn(): WorkerHandle {
    const worker = new WorkerHandle({
      onLog: this.events.onLog,
      onDeath: (dead, cause) => {
        // One that dies while it starts fails the order that it was given, and whoever gave that decides.
        if (!this.#serving.has(dead)) return;
        this.#workers.delete(dead);
        this.events.alert(`a worker died (${cause}); starting another`);
        this.#replace();
      },
    });
    this.#workers.add(worker);
    return worker;
  }

  async #assign(worker: WorkerHandle, assignment: Assignment): Promise<void> {
    await worker.serve(assignment);
    this.#serving.add(worker);
  }

  async #replace(): Promise<void> {
    for (let pause = FIRST_RETRY_MS; this.#assignment && !this.#isRetired; pause = Math.min(2 * pause, LAST_RETRY_MS)) {
      const worker = this.#spawn();
      try {
        return await this.#assign(worker, this.#assignment);
      } catch (error) {
        this.events.alert(`a new worker could not start, and will be tried again: ${messageOf(error)}`);
        this.#workers.delete(worker);
        await worker.retire({ idleGraceMs: 0, timeoutMs: 0 });
        await sleep(pause);
      }
    }
  }
}
