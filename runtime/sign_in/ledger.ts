/** What has become of sessions since their cookies were made: a browser may still send a copy from before. */
import { DatabaseSync, type StatementSync } from "node:sqlite";

const FORMAT_VERSION = 1;

const SCHEMA = `
  BEGIN IMMEDIATE;
  CREATE TABLE IF NOT EXISTS sessions (id TEXT PRIMARY KEY, sealed TEXT, ends INTEGER NOT NULL);
  CREATE INDEX IF NOT EXISTS sessions_by_end ON sessions (ends);
  PRAGMA user_version = ${FORMAT_VERSION};
  COMMIT;
`;

/** A row goes when its session would have ended anyway. */
export class Ledger {
  readonly #db: DatabaseSync;
  readonly #statements: Record<"isEnded" | "latest" | "record" | "prune", StatementSync>;

  constructor(path: string) {
    const db = this.#db = new DatabaseSync(path);
    try {
      db.exec("PRAGMA busy_timeout = 5000");
      const version = db.prepare("PRAGMA user_version").get()?.user_version;
      if (version !== 0 && version !== FORMAT_VERSION) {
        throw new Error(`its format is version ${version}, and this bext reads version ${FORMAT_VERSION}`);
      }
      db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
      if (version === 0) db.exec(SCHEMA);
      this.#statements = {
        isEnded: db.prepare("SELECT 1 FROM sessions WHERE id = ? AND sealed IS NULL"),
        latest: db.prepare("SELECT sealed FROM sessions WHERE id = ?"),
        record: db.prepare(`
          INSERT INTO sessions VALUES (?, ?, ?)
          ON CONFLICT DO UPDATE SET sealed = excluded.sealed WHERE sealed IS NOT NULL`),
        prune: db.prepare("DELETE FROM sessions WHERE ends < ?"),
      };
    } catch (error) {
      db.close();
      throw error;
    }
  }

  isEnded(id: string): boolean {
    return this.#statements.isEnded.get(id) !== undefined;
  }

  /** The session as it was last renewed, sealed. */
  latest(id: string): string | undefined {
    return this.#statements.latest.get(id)?.sealed?.toString();
  }

  /** Null ends the session for good. */
  record({ id, endsAt }: { id: string; endsAt: number }, sealed: string | null): void {
    this.#statements.prune.run(Date.now());
    this.#statements.record.run(id, sealed, endsAt);
  }
}
