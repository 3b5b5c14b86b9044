/**
 * Runs an app's schedules in one worker. No worker leads: each looks once a second for what is due, and the store gives
 * each run to one of them. So nothing has to be handed over when a worker dies or is replaced.
 */
import { locks } from "../../cache/locks.ts";
import { messageOf, stackOf, UserError } from "../../common/errors.ts";
import type { ServedApp } from "../served_app.ts";
import { ScheduleStore, type StoredSchedule } from "./store.ts";
import { COLLECT_GARBAGE, nextRun, runTask } from "./tasks.ts";
import type { Schedule, Task } from "./types.ts";

const TICK_MS = 1000;
/** A run that a restart made late still happens. After a longer outage, its moment has passed. */
const MAX_LATENESS_MS = 10 * 60_000;
/** The store holds this in place of a function that every worker gets as it loads the app. */
const FUNCTION = "function";

export class ScheduleRunner {
  /** In place of a function that only this worker has. */
  readonly #ownFunction = `${FUNCTION} ${crypto.randomUUID()}`;
  readonly #functions = new Map<string, { stored: string; task: Task }>();
  readonly #runs = new Set<Promise<void>>();
  readonly #stopping = new AbortController();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #lastFault = "";

  private constructor(readonly app: ServedApp, readonly store: ScheduleStore) {}

  static async open(app: ServedApp, path: string): Promise<ScheduleRunner> {
    return new ScheduleRunner(app, await ScheduleStore.open(path));
  }

  /** Whether the store changed. */
  save(schedule: Schedule, isInEveryWorker: boolean): boolean {
    const { name, cron, timezone, task } = schedule;
    const stored = typeof task === "string" ? task : isInEveryWorker ? FUNCTION : this.#ownFunction;
    const hasChanged = this.store.save({ name, cron, timezone, task: stored, due: nextRun(schedule, Date.now()) });
    if (typeof task === "function") this.#functions.set(name, { stored, task });
    return hasChanged;
  }

  forgetReplacedFunctions(): void {
    for (const [name, { stored }] of this.#functions) {
      if (this.store.taskOf(name) !== stored) this.#functions.delete(name);
    }
  }

  start(): void {
    if (this.#timer === undefined) this.#awaitTick();
  }

  /** Starts no more runs, and resolves when those in progress have ended. */
  async stop(): Promise<void> {
    clearTimeout(this.#timer);
    this.#stopping.abort();
    await Promise.all(this.#runs);
  }

  #awaitTick(): void {
    this.#timer = setTimeout(() => {
      this.#awaitTick();
      const now = Date.now();
      this.#attempt(() => this.store.dueAt(now).forEach((due) => this.#attempt(() => this.#consider(due, now))));
    }, TICK_MS - Date.now() % TICK_MS);
  }

  /** A full disk must neither end the ticking nor fill the log. */
  #attempt(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (messageOf(error) === this.#lastFault) return;
      this.#lastFault = messageOf(error);
      this.app.report("error", `cannot run the schedules of ${this.app.dir}: ${this.#lastFault}`);
    }
  }

  #consider(schedule: StoredSchedule, now: number): void {
    const { name, due } = schedule;
    const task = this.#taskOf(schedule);
    const isMissed = now - due > MAX_LATENESS_MS;
    if (!task) {
      // Had any worker had the function, it would have claimed the run by now.
      if (isMissed && this.store.remove(name)) {
        this.#warn(name, "was removed, since no worker has its function any more");
      }
    } else if (this.store.claim(schedule, nextRun(schedule, now))) {
      if (isMissed) return this.#warn(name, `missed its run of ${new Date(due).toISOString()}`);
      const run = this.#run(schedule, task).finally(() => this.#runs.delete(run));
      this.#runs.add(run);
    }
  }

  #taskOf({ name, task }: StoredSchedule): Task | undefined {
    if (!task.startsWith(FUNCTION)) return task;
    const known = this.#functions.get(name);
    return known?.stored === task ? known.task : undefined;
  }

  async #run(schedule: StoredSchedule, task: Task): Promise<void> {
    const { name, due } = schedule;
    const { cluster } = this.app;
    const work = (): Promise<void> =>
      locks.request(JSON.stringify(["schedule", this.app.dir, name]), { ifAvailable: true }, async (lock) => {
        if (lock) await runTask(this.app, name, task);
        else this.#warn(name, "skips a run, since the previous one has not ended");
      });
    try {
      if (!cluster || task === COLLECT_GARBAGE) return await work();
      const giveUpAt = Math.min(due + MAX_LATENESS_MS, nextRun(schedule, Date.now()));
      const reason = await cluster.runOnce({ name, due, giveUpAt, signal: this.#stopping.signal }, work);
      if (reason) this.#warn(name, `skips a run, since ${reason}`);
    } catch (error) {
      const cause = error instanceof UserError ? error.message : stackOf(error);
      this.app.report("error", `the schedule "${name}" failed: ${cause}`);
    }
  }

  #warn(name: string, what: string): void {
    this.app.report("warn", `the schedule "${name}" ${what}`);
  }
}
