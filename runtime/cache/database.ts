/** The cache's SQLite file: its format, and the statements on it. */
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { crc32 } from "node:zlib";
import { stampIndexOf } from "./memory.ts";
import { type Prefix, sizeOf, type StoredPage } from "./page.ts";

export const FORMAT_VERSION = 1;

const SCHEMA = `
  CREATE TABLE pages (
    id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, stamp INTEGER NOT NULL, used INTEGER NOT NULL,
    site TEXT NOT NULL, host TEXT NOT NULL, target TEXT NOT NULL, file TEXT,
    size INTEGER NOT NULL, checksum INTEGER NOT NULL, description TEXT NOT NULL, body BLOB NOT NULL
  );
  CREATE INDEX pages_by_use ON pages (used);
  CREATE INDEX pages_by_target ON pages (site, target);
  CREATE INDEX pages_by_file ON pages (file) WHERE file IS NOT NULL;
  CREATE TABLE invalidations (
    id INTEGER PRIMARY KEY AUTOINCREMENT, slot INTEGER NOT NULL UNIQUE, time INTEGER NOT NULL
  );
  CREATE TABLE summary (bytes INTEGER NOT NULL, pages INTEGER NOT NULL, clock INTEGER NOT NULL, code TEXT NOT NULL);
  INSERT INTO summary VALUES (0, 0, 0, '');
  CREATE TRIGGER page_added AFTER INSERT ON pages
    BEGIN UPDATE summary SET bytes = bytes + new.size, pages = pages + 1; END;
  CREATE TRIGGER page_removed AFTER DELETE ON pages
    BEGIN UPDATE summary SET bytes = bytes - old.size, pages = pages - 1; END;
  PRAGMA user_version = ${FORMAT_VERSION};
`;

/** Sorts after every other character. */
const LAST_CHARACTER = "\u{10ffff}";
const BATCH = 200;
const BLOCK_BYTES = 4096;
const ROW_OVERHEAD = 48;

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

export interface DiskLimits {
  diskBytes: number;
  maxPages?: number;
}

/** `file` is empty if it had none. */
export type RemovalListener = (page: { stampIndex: number; file: string }, database: CacheDatabase) => void;

function checksumOf(description: string, body: Uint8Array): number {
  return (crc32(description) ^ crc32(body)) >>> 0;
}

/** A row's share of the room that stays empty in a block, since the part that does not fill whole blocks is not split. */
function slackBeside(rowBytes: number): number {
  const part = (rowBytes + ROW_OVERHEAD) % BLOCK_BYTES || BLOCK_BYTES;
  return Math.floor(BLOCK_BYTES / Math.floor(BLOCK_BYTES / part)) - part;
}

export class CacheDatabase {
  readonly #db: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();
  readonly #removed: Parameters<RemovalListener>[0][] = [];

  /** `onRemoved` hears of each page that has gone, once that is committed. */
  constructor(path: string, readonly limits: DiskLimits, readonly onRemoved: RemovalListener) {
    this.#db = new DatabaseSync(path);
    try {
      const logPages = Math.min(1000, Math.ceil(limits.diskBytes / 8 / BLOCK_BYTES));
      this.#db.exec(`
        PRAGMA busy_timeout = 5000; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;
        PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = ${logPages}; PRAGMA journal_size_limit = ${
        logPages * BLOCK_BYTES
      };
      `);
      this.transaction(() => this.#ensureSchema());
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The latest invalidation time that a stored page refers to. */
  get clock(): number {
    return Number(this.#sql("SELECT clock FROM summary").get()?.clock ?? 0);
  }

  get size(): { pages: number; bytes: number } {
    const { pages, bytes } = this.#sql("SELECT pages, bytes FROM summary").get() ?? {};
    return { pages: Number(pages), bytes: Number(bytes) };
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

  /** Makes room by dropping the pages that were used longest ago. */
  write(key: string, page: StoredPage): void {
    const { body, ...facts } = page;
    const { address: { site, host, target }, file } = page;
    const description = JSON.stringify(facts);
    const rowBytes = key.length + site.length + host.length + target.length + description.length + body.length;
    const size = sizeOf(key, page) + slackBeside(rowBytes) + (file?.size ?? 0);
    this.transaction(() => {
      this.remove(key);
      this.#sql("INSERT INTO pages VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, coalesce(?, x''))").run(
        ...[key, stampIndexOf(key), Date.now(), site, host, target, file?.name ?? null],
        ...[size, checksumOf(description, body), description, body],
      );
      this.#sql("UPDATE summary SET clock = max(clock, ?)").run(page.renderedAt);
      this.#evict();
    });
  }

  remove(key: string): void {
    this.#delete("key = ?", key);
  }

  /** Returns how many there were. */
  removeByPrefix(prefix: Prefix): number {
    if ("key" in prefix) return this.#delete("key BETWEEN ? AND ?", prefix.key, prefix.key + LAST_CHARACTER);
    const { site, host, target } = prefix;
    const condition = "site = ? AND ? IN ('', host) AND target BETWEEN ? AND ?";
    return this.#delete(condition, site, host, target, target + LAST_CHARACTER);
  }

  /** Drops a few of the pages that were last used before `time`, oldest first. False if there are none. */
  removeUnused(time: number, most = BATCH): boolean {
    // Asking first spares an idle cache the write lock.
    if (!this.#sql("SELECT 1 FROM pages WHERE used < ? LIMIT 1").get(time)) return false;
    this.transaction(() => {
      this.#delete("id IN (SELECT id FROM pages WHERE used < ? ORDER BY used LIMIT ?)", time, most);
      this.#db.exec("PRAGMA incremental_vacuum");
    });
    return true;
  }

  recordUses(uses: ReadonlyMap<string, number>): void {
    const update = this.#sql("UPDATE pages SET used = max(used, ?) WHERE key = ?");
    this.transaction(() => uses.forEach((time, key) => update.run(time, key)));
  }

  hasFile(name: string): boolean {
    return this.#sql("SELECT 1 FROM pages WHERE file = ?").get(name) !== undefined;
  }

  /** Drops the dead among the next few pages. Returns the id to go on after, or undefined at the end. */
  sweep(afterId: number, isDead: (page: Omit<StoredPage, "body">) => boolean): number | undefined {
    const rows = this.#sql("SELECT id, description FROM pages WHERE id > ? ORDER BY id LIMIT ?").all(afterId, BATCH);
    this.transaction(() => {
      for (const { id, description } of rows) if (isDead(JSON.parse(String(description)))) this.#delete("id = ?", id);
      this.#db.exec("PRAGMA incremental_vacuum");
    });
    return rows.length > 0 ? Number(rows[rows.length - 1].id) : undefined;
  }

  /** Drops every page if they were rendered by other code, and applies a lowered size limit. */
  adoptCode(code: string): void {
    this.transaction(() => {
      if (this.#sql("UPDATE summary SET code = ? WHERE code != ?").run(code, code).changes) this.#delete("true");
      this.#evict();
      this.#db.exec("PRAGMA incremental_vacuum");
    });
  }

  writeInvalidation(slots: readonly number[], time: number): void {
    // Replacing the row gives it a new id, by which other processes find what is new to them.
    const replace = this.#sql(`
      INSERT OR REPLACE INTO invalidations (slot, time)
      VALUES (:slot, max(:time, coalesce((SELECT time FROM invalidations WHERE slot = :slot), 0)))`);
    this.transaction(() => slots.forEach((slot) => replace.run({ slot, time })));
  }

  invalidationsAfter(id: number): StoredInvalidation[] {
    return this.#sql("SELECT id, slot, time FROM invalidations WHERE id > ? ORDER BY id").all(id)
      .map((row) => ({ id: Number(row.id), slot: Number(row.slot), time: Number(row.time) }));
  }

  /** Inside another transaction, it is part of that. */
  transaction<T>(work: () => T): T {
    if (this.#db.isTransaction) return work();
    this.#db.exec("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.#db.exec("COMMIT");
      for (const page of this.#removed.splice(0)) this.onRemoved(page, this);
      return result;
    } finally {
      this.#removed.length = 0;
      if (this.#db.isTransaction) this.#db.exec("ROLLBACK");
    }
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
    const oldestIfFull = `id = (SELECT id FROM pages ORDER BY used, id LIMIT 1)
      AND (SELECT bytes > ? OR pages > ? FROM summary)`;
    while (this.#delete(oldestIfFull, this.limits.diskBytes, this.limits.maxPages ?? Number.MAX_SAFE_INTEGER));
  }

  #delete(condition: string, ...values: SQLInputValue[]): number {
    return this.transaction(() => {
      const rows = this.#sql(`DELETE FROM pages WHERE ${condition} RETURNING stamp, file`).all(...values);
      for (const { stamp, file } of rows) this.#removed.push({ stampIndex: Number(stamp), file: String(file ?? "") });
      return rows.length;
    });
  }

  #sql(text: string): StatementSync {
    const statement = this.#statements.get(text) ?? this.#db.prepare(text);
    this.#statements.set(text, statement);
    return statement;
  }
}
