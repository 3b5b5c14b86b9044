/** The cache's SQLite file: its format, and the statements on it. */
import { DatabaseSync, type StatementSync } from "node:sqlite";
import { crc32 } from "node:zlib";
import { sizeOf, type StoredPage } from "./page.ts";

export const FORMAT_VERSION = 1;

const SCHEMA = `
  CREATE TABLE pages (
    id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, size INTEGER NOT NULL, checksum INTEGER NOT NULL,
    description TEXT NOT NULL, body BLOB NOT NULL
  );
  CREATE TABLE invalidations (
    id INTEGER PRIMARY KEY AUTOINCREMENT, slot INTEGER NOT NULL UNIQUE, time INTEGER NOT NULL
  );
  CREATE TABLE summary (bytes INTEGER NOT NULL, clock INTEGER NOT NULL, code TEXT NOT NULL);
  INSERT INTO summary VALUES (0, 0, '');
  CREATE TRIGGER page_added AFTER INSERT ON pages BEGIN UPDATE summary SET bytes = bytes + new.size; END;
  CREATE TRIGGER page_removed AFTER DELETE ON pages BEGIN UPDATE summary SET bytes = bytes - old.size; END;
  PRAGMA user_version = ${FORMAT_VERSION};
`;

/** Matched by SQLite's wording, since Deno leaves the error code off some errors. */
const DAMAGE = /not a database|malformed|no such (table|column)|has no column|unsupported file format/;

class DamagedFile extends Error {}

export function isDamage(error: unknown): boolean {
  return error instanceof DamagedFile || (error instanceof Error && DAMAGE.test(error.message));
}

export interface StoredInvalidation {
  id: number;
  slot: number;
  time: number;
}

function checksumOf(description: string, body: Uint8Array): number {
  return (crc32(description) ^ crc32(body)) >>> 0;
}

export class CacheDatabase {
  readonly #db: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();

  constructor(path: string, readonly maxBytes: number) {
    this.#db = new DatabaseSync(path);
    try {
      const logPages = Math.min(1000, Math.ceil(maxBytes / 8 / 4096));
      this.#db.exec(`
        PRAGMA busy_timeout = 5000; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;
        PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = ${logPages}; PRAGMA journal_size_limit = ${
        logPages * 4096
      };
      `);
      this.#transaction(() => this.#ensureSchema());
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The latest invalidation time that a stored page refers to. */
  get clock(): number {
    return Number(this.#sql("SELECT clock FROM summary").get()?.clock ?? 0);
  }

  read(key: string): StoredPage | undefined {
    const row = this.#sql("SELECT checksum, description, body FROM pages WHERE key = ?").get(key);
    if (!row) return undefined;
    const { checksum, description, body } = row;
    if (typeof description === "string" && body instanceof Uint8Array && checksum === checksumOf(description, body)) {
      return { ...JSON.parse(description), body };
    }
    throw new DamagedFile("a page does not match its checksum");
  }

  /** Makes room by dropping the pages that were written longest ago. */
  write(key: string, page: StoredPage): void {
    const { status, headers, slots, renderedAt, expiresAt, body } = page;
    const description = JSON.stringify({ status, headers, slots, renderedAt, expiresAt });
    this.#transaction(() => {
      this.remove(key);
      this.#sql("INSERT INTO pages (key, size, checksum, description, body) VALUES (?, ?, ?, ?, coalesce(?, x''))")
        .run(key, sizeOf(key, page), checksumOf(description, body), description, body);
      this.#sql("UPDATE summary SET clock = max(clock, ?)").run(renderedAt);
      this.#evict();
    });
  }

  remove(key: string): void {
    this.#sql("DELETE FROM pages WHERE key = ?").run(key);
  }

  /** Drops the dead among the next few pages. Returns the id to go on after, or undefined at the end. */
  sweep(afterId: number, isDead: (page: Omit<StoredPage, "body">) => boolean): number | undefined {
    const rows = this.#sql("SELECT id, description FROM pages WHERE id > ? ORDER BY id LIMIT 200").all(afterId);
    this.#transaction(() => {
      for (const { id, description } of rows) {
        if (isDead(JSON.parse(String(description)))) this.#sql("DELETE FROM pages WHERE id = ?").run(id);
      }
      this.#db.exec("PRAGMA incremental_vacuum");
    });
    return rows.length > 0 ? Number(rows[rows.length - 1].id) : undefined;
  }

  /** Drops every page if they were rendered by other code, and applies a lowered size limit. */
  adoptCode(code: string): void {
    this.#transaction(() => {
      if (this.#sql("UPDATE summary SET code = ? WHERE code != ?").run(code, code).changes) {
        this.#db.exec("DELETE FROM pages");
      }
      this.#evict();
      this.#db.exec("PRAGMA incremental_vacuum");
    });
  }

  writeInvalidation(slots: readonly number[], time: number): void {
    // Replacing the row gives it a new id, by which other processes find what is new to them.
    const replace = this.#sql(`
      INSERT OR REPLACE INTO invalidations (slot, time)
      VALUES (:slot, max(:time, coalesce((SELECT time FROM invalidations WHERE slot = :slot), 0)))`);
    this.#transaction(() => slots.forEach((slot) => replace.run({ slot, time })));
  }

  invalidationsAfter(id: number): StoredInvalidation[] {
    return this.#sql("SELECT id, slot, time FROM invalidations WHERE id > ? ORDER BY id").all(id)
      .map((row) => ({ id: Number(row.id), slot: Number(row.slot), time: Number(row.time) }));
  }

  close(): void {
    this.#db.close();
  }

  #ensureSchema(): void {
    const version = this.#sql("PRAGMA user_version").get()?.user_version;
    if (version === FORMAT_VERSION) return;
    if (version === 0 && !this.#sql("SELECT 1 FROM sqlite_schema").get()) return this.#db.exec(SCHEMA);
    throw new DamagedFile(`its format is version ${version}, and this bext reads version ${FORMAT_VERSION}`);
  }

  #evict(): void {
    const dropOldest = this.#sql(
      "DELETE FROM pages WHERE id = (SELECT min(id) FROM pages) AND (SELECT bytes FROM summary) > ?",
    );
    while (dropOldest.run(this.maxBytes).changes);
  }

  #sql(text: string): StatementSync {
    const statement = this.#statements.get(text) ?? this.#db.prepare(text);
    this.#statements.set(text, statement);
    return statement;
  }

  #transaction(work: () => void): void {
    this.#db.exec("BEGIN IMMEDIATE");
    try {
      work();
      this.#db.exec("COMMIT");
    } finally {
      if (this.#db.isTransaction) this.#db.exec("ROLLBACK");
    }
  }
}
