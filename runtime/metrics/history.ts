/** What has happened to the serving process. Its main thread keeps the record, whether or not metrics are on. */
import process from "node:process";
import manifest from "../../package.json" with { type: "json" };
import type { ProcessFacts } from "./snapshot.ts";

const FIELDS = { startedAt: 0, workers: 1, reloads: 2, failedReloads: 3, lastReloadFailed: 4, workerRestarts: 5 };

export class History {
  /** The name under which a configuration asks for its memory. */
  static readonly ZONE = "process history";
  static readonly BYTES: number = Object.keys(FIELDS).length * Float64Array.BYTES_PER_ELEMENT;
  readonly #values: Float64Array;

  constructor(readonly memory: SharedArrayBuffer) {
    this.#values = new Float64Array(memory);
  }

  static begin(): History {
    const history = new History(new SharedArrayBuffer(History.BYTES));
    history.#values[FIELDS.startedAt] = Math.round(performance.timeOrigin);
    return history;
  }

  noteServing(workers: number, isReload: boolean): void {
    this.#values[FIELDS.workers] = workers;
    this.#values[FIELDS.lastReloadFailed] = 0;
    if (isReload) this.#values[FIELDS.reloads]++;
  }

  noteFailedReload(): void {
    this.#values[FIELDS.lastReloadFailed] = 1;
    this.#values[FIELDS.failedReloads]++;
  }

  noteWorkerRestart(): void {
    this.#values[FIELDS.workerRestarts]++;
  }

  read(): ProcessFacts {
    const values = this.#values;
    const { user, system } = process.cpuUsage();
    return {
      version: manifest.version,
      startedAt: values[FIELDS.startedAt],
      workers: values[FIELDS.workers],
      memoryBytes: Deno.memoryUsage().rss,
      cpuSeconds: (user + system) / 1e6,
      reloads: values[FIELDS.reloads],
      failedReloads: values[FIELDS.failedReloads],
      lastReloadFailed: values[FIELDS.lastReloadFailed] === 1,
      workerRestarts: values[FIELDS.workerRestarts],
    };
  }
}
