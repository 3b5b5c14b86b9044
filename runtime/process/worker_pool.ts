import { ignore, sleep } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import { requireRoomForThreads } from "../common/descriptor_room.ts";
import type { History } from "../metrics/history.ts";
import type { Feature } from "../modules/features.ts";
import type { FileEntry } from "./followed_files.ts";
import { trimHeapSoon } from "./heap_trimming.ts";
import type { Assignment, Drain } from "./messages.ts";
import type { Reclaim } from "./reclaiming.ts";
import { type WorkerEvents, WorkerHandle } from "./worker_handle.ts";

const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 5000;

export type PoolEvents = Pick<WorkerEvents, "onLog" | "reload" | "alert">;

/** A fixed number of workers that serve the same assignment. One that dies is replaced. */
export class WorkerPool {
  readonly #workers = new Set<WorkerHandle>();
  readonly #serving = new WeakSet<WorkerHandle>();
  #assignment: Assignment | undefined;
  #reclaimer: Promise<Reclaim | void> | undefined;
  #isRetired = false;

  constructor(
    readonly size: number,
    readonly events: PoolEvents,
    readonly history: History,
    features: readonly Feature[] = [],
  ) {
    requireRoomForThreads(size);
    for (let i = 0; i < size; i++) this.#spawn(features);
  }

  async loaded(): Promise<void> {
    await Promise.all([...this.#workers].map((worker) => worker.loaded));
  }

  /** If it rejects, the workers go on with what they had. */
  async serve(assignment: Assignment): Promise<void> {
    const workers = [...this.#workers];
    await this.#assign(workers, assignment);
    this.#reclaimer = import("./reclaiming.ts").then(({ reclaimerFor }) => reclaimerFor(assignment, this.events.alert))
      .catch((error) => this.events.alert(`what dead workers hold cannot be freed: ${messageOf(error)}`));
    const served = this.#assignment = { ...assignment, isFirst: false };
    // A replacement that started meanwhile has the old assignment.
    await this.#assign([...this.#workers].filter((worker) => !workers.includes(worker)), served);
  }

  /** Waits for no worker: a busy one takes them when it can, and one that has died is replaced with them. */
  replaceFiles(files: FileEntry[]): void {
    for (const entry of files) this.#assignment?.files.set(...entry);
    for (const worker of this.#workers) worker.replaceFiles(files).catch(ignore);
  }

  async stopAccepting(idleGraceMs: number): Promise<void> {
    await Promise.allSettled([...this.#workers].map((worker) => worker.stopAccepting(idleGraceMs)));
  }

  async retire(drain: Drain): Promise<void> {
    this.#isRetired = true;
    await Promise.all([...this.#workers].map((worker) => worker.retire(drain)));
  }

  #spawn(features: readonly Feature[] = []): WorkerHandle {
    const worker = new WorkerHandle({
      onLog: this.events.onLog,
      alert: this.events.alert,
      reload: this.events.reload,
      onExit: (threadId) => {
        this.#reclaimer?.then((reclaim) => reclaim?.(threadId));
        trimHeapSoon();
      },
      onDeath: (dead, cause) => {
        // One that dies while it starts fails the order that it was given, and whoever gave that decides.
        if (!this.#serving.has(dead)) return;
        this.#workers.delete(dead);
        this.history.noteWorkerRestart();
        this.events.alert(`a worker died (${cause}); starting another`);
        this.#replace();
      },
    }, features);
    this.#workers.add(worker);
    return worker;
  }

  async #assign(workers: readonly WorkerHandle[], assignment: Assignment): Promise<void> {
    await Promise.all(workers.map((worker) => worker.prepare(assignment)));
    if (this.#isRetired) return;
    for (const worker of workers) this.#serving.add(worker);
    await Promise.all(workers.map((worker) => worker.serve()));
  }

  async #replace(): Promise<void> {
    for (let pause = FIRST_RETRY_MS; this.#assignment && !this.#isRetired; pause = Math.min(2 * pause, LAST_RETRY_MS)) {
      let worker: WorkerHandle | undefined;
      try {
        requireRoomForThreads(1);
        worker = this.#spawn();
        return await this.#assign([worker], this.#assignment);
      } catch (error) {
        this.events.alert(`a new worker could not start, and will be tried again: ${messageOf(error)}`);
        if (worker) this.#workers.delete(worker);
        await worker?.retire({ idleGraceMs: 0, timeoutMs: 0 });
        await sleep(pause);
      }
    }
  }
}
