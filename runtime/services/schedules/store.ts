/** The file that holds an app's schedules. Unlike the cache's, it is never replaced: nothing else has its content. */
import { dirname } from "node:path";
import { DatabaseSync, type StatementSync } from "node:sqlite";
import { locks } from "../../cache/locks.ts";
import { systemCause, UserError } from "../../common/errors.ts";

const FORMAT_VERSION = 1;
const MAX_SCHEDULES = 1000;

const SCHEMA = `
  BEGIN IMMEDIATE;
  CREATE TABLE IF NOT EXISTS schedules (
    name TEXT PRIMARY KEY, cron TEXT NOT NULL, timezone TEXT, task TEXT NOT NULL, due INTEGER NOT NULL
  );
  PRAGMA user_version = ${FORMAT_VERSION};
  COMMIT;
`;

export interface StoredSchedule {
  name: string;
  cron: string;
  timezone: string | undefined;
  task: string;
  /** Its next run, in milliseconds since 1970. */
  due: number;
}

export class ScheduleStore {
  readonly #db: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();

  private constructor(path: string) {
    Deno.mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    this.#db = new DatabaseSync(path);
    try {
      this.#db.exec("PRAGMA busy_timeout = 5000");
      const version = this.#sql("PRAGMA user_version").get()?.user_version;
      if (version !== 0 && version !== FORMAT_VERSION) {
        throw new Error(`its format is version ${version}, and this bext reads version ${FORMAT_VERSION}`);
      }
      this.#db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
      if (version === 0) this.#db.exec(SCHEMA);
      this.dueAt(0);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  static async open(path: string): Promise<ScheduleStore> {
    try {
      // SQLite does not wait its turn when two connections set up a new file.
      return await locks.request(`open ${path}`, {}, () => new ScheduleStore(path));
    } catch (error) {
      throw new UserError(
        `cannot use the schedules in ${path} (${systemCause(error)}); ` +
          "make its folder writable, or move the file away to start without them",
      );
    }
  }

  /** Whether anything changed. A schedule whose times stay the same keeps its next run. */
  save({ name, cron, timezone, task, due }: StoredSchedule): boolean {
    if (
      Number(this.#sql("SELECT count(*) AS others FROM schedules WHERE name != ?").get(name)?.others) >= MAX_SCHEDULES
    ) {
      throw new RangeError(`an app can have ${MAX_SCHEDULES} schedules; remove some with Bext.unschedule`);
    }
    return this.#sql(`
      INSERT INTO schedules VALUES (:name, :cron, :timezone, :task, :due)
      ON CONFLICT (name) DO UPDATE SET
        cron = :cron, timezone = :timezone, task = :task, due = iif((cron, timezone) IS (:cron, :timezone), due, :due)
      WHERE (cron, timezone, task) IS NOT (:cron, :timezone, :task)
    `).run({ name, cron, timezone: timezone ?? null, task, due }).changes > 0;
  }

  /** Whether there was one. */
  remove(name: string): boolean {
    return this.#sql("DELETE FROM schedules WHERE name = ?").run(name).changes > 0;
  }

  taskOf(name: string): string | undefined {
    return this.#sql("SELECT task FROM schedules WHERE name = ?").get(name)?.task?.toString();
  }

  dueAt(now: number): StoredSchedule[] {
    return this.#sql("SELECT * FROM schedules WHERE due <= ? ORDER BY due").all(now).map((row) => ({
      name: String(row.name),
      cron: String(row.cron),
      timezone: row.timezone?.toString(),
      task: String(row.task),
      due: Number(row.due),
    }));
  }

  /** Moves a schedule on to its `next` run. Of all workers and processes that saw it due, one gets true. */
  claim({ name, task, due }: StoredSchedule, next: number): boolean {
    const move = this.#sql("UPDATE schedules SET due = ? WHERE name = ? AND task = ? AND due = ?");
    return move.run(next, name, task, due).changes > 0;
  }

  close(): void {
    this.#db.close();
  }

  #sql(text: string): StatementSync {
    const statement = this.#statements.get(text) ?? this.#db.prepare(text);
    this.#statements.set(text, statement);
    return statement;
  }
}
