/** What a node must remember after a crash: what it has yet to send, and how far it has followed the others. */
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { DatabaseSync, type StatementSync } from "node:sqlite";
import { isDamage } from "../cache/database.ts";
import { setAside } from "../cache/disk.ts";
import { messageOf } from "../common/errors.ts";
import { BATCH, batchOf, MESSAGE_OVERHEAD, NOWHERE, type Position } from "./log.ts";
import { EVERY_TARGET } from "./messages.ts";
import type { ClusterOptions } from "./options.ts";
import { ALL } from "./types.ts";

const FORMAT_VERSION = 1;

const SCHEMA = `
  CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, origin INTEGER NOT NULL, target TEXT NOT NULL, what TEXT NOT NULL
  );
  CREATE UNIQUE INDEX outbox_by_content ON outbox (target, what);
  CREATE TABLE summary (count INTEGER NOT NULL, bytes INTEGER NOT NULL, epoch INTEGER NOT NULL, number INTEGER NOT NULL);
  INSERT INTO summary VALUES (0, 0, 0, 0);
  CREATE TABLE followed (target TEXT PRIMARY KEY);
  CREATE TABLE event_backlogs (sender INTEGER PRIMARY KEY);
  CREATE TABLE schedule_changes (
    key TEXT PRIMARY KEY, version INTEGER NOT NULL, schedule TEXT NOT NULL, state TEXT NOT NULL
  );
  CREATE INDEX schedule_changes_by_state ON schedule_changes (state);
  CREATE TRIGGER added AFTER INSERT ON outbox BEGIN
    UPDATE summary SET count = count + 1, bytes = bytes + length(CAST(new.target || new.what AS BLOB));
  END;
  CREATE TRIGGER removed AFTER DELETE ON outbox BEGIN
    UPDATE summary SET count = count - 1, bytes = bytes - length(CAST(old.target || old.what AS BLOB));
  END;
  PRAGMA user_version = ${FORMAT_VERSION};
`;

/** `target` and `what` are JSON. */
export interface Letter {
  origin: number;
  target: string;
  what: string;
}

/** The latest for one app and name. `key` and `schedule` are JSON. */
export interface ScheduleChange {
  key: string;
  /** Redis gives it. */
  version: number;
  schedule: string;
  state: "unsent" | "sent" | "obeyed";
}

export const ALL_JSON = JSON.stringify(ALL);
/** From no process, so that every one obeys it. */
export const CLEAR_EVERY_NODE: Letter = { origin: 0, target: JSON.stringify(EVERY_TARGET), what: ALL_JSON };

export class NodeFile {
  #db: DatabaseSync | undefined;
  readonly #statements = new Map<string, StatementSync>();

  constructor(readonly options: Pick<ClusterOptions, "path" | "logBytes" | "log">) {}

  /** Replaces a damaged file. What that had yet to send is unknown, so the new one clears everything. */
  openOrReplace(): void {
    const { path, log } = this.options;
    try {
      const verdict = this.#sql("PRAGMA quick_check(1)").get()?.quick_check;
      if (verdict !== "ok") throw new Error(`malformed: ${verdict}`);
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.close();
      const aside = setAside(path);
      log("warn", `${path} is damaged (${messageOf(error)}); it was set aside as ${aside}, and all caches are cleared`);
      this.add(CLEAR_EVERY_NODE);
    }
  }

  get waiting(): number {
    return Number(this.#sql("SELECT count FROM summary").get()?.count);
  }

  /** A full outbox becomes one purge of all pages for each target in it, and failing that one for every target. */
  add(letter: Letter): void {
    const { logBytes, log } = this.options;
    this.#transaction(() => {
      this.#insert(letter);
      if (this.#bytes <= logBytes) return;
      const targets = this.#sql("SELECT DISTINCT target FROM outbox").all();
      this.#sql("DELETE FROM outbox").run();
      for (const { target } of targets) this.#insert({ origin: letter.origin, target: String(target), what: ALL_JSON });
      if (this.#bytes > logBytes / 2) {
        this.#sql("DELETE FROM outbox").run();
        this.#insert(CLEAR_EVERY_NODE);
      }
      log("warn", "the outbox is full, so other nodes will clear all pages of the sites, apps and zones that it names");
    });
  }

  oldest(afterId = 0): (Letter & { id: number })[] {
    const query = this.#sql("SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?");
    const rows = query.all(afterId, BATCH.messages).map((row) => (
      { id: Number(row.id), origin: Number(row.origin), target: String(row.target), what: String(row.what) }
    ));
    return batchOf(rows, ({ what }) => what);
  }

  removeUpTo(id: number): void {
    this.#sql("DELETE FROM outbox WHERE id <= ?").run(id);
  }

  /** Whether this sender has events in its memory that Redis has yet to get. */
  setEventBacklog(sender: number, hasOne: boolean): void {
    const change = hasOne
      ? "INSERT OR IGNORE INTO event_backlogs VALUES (?)"
      : "DELETE FROM event_backlogs WHERE sender = ?";
    this.#sql(change).run(sender);
  }

  /** Makes the other backlogs this sender's. False if there are none. */
  takeEventBacklogs(sender: number): boolean {
    const change = this.#sql("UPDATE OR REPLACE event_backlogs SET sender = ? WHERE sender != ?");
    return change.run(sender, sender).changes > 0;
  }

  /** The position holds only for the targets that were there to be invalidated. */
  readProgress(): { position: Position; followed: Set<string> } {
    return this.#transaction(() => {
      const { epoch, number } = this.#sql("SELECT epoch, number FROM summary").get() ?? NOWHERE;
      const followed = new Set(this.#sql("SELECT target FROM followed").all().map(({ target }) => String(target)));
      return { position: { epoch: Number(epoch), number: Number(number) }, followed };
    });
  }

  /** Without `followed`, the targets stay as they are. */
  saveProgress({ epoch, number }: Position, followed?: readonly string[]): void {
    this.#transaction(() => {
      this.#sql("UPDATE summary SET epoch = ?, number = ?").run(epoch, number);
      if (followed) this.#sql("DELETE FROM followed").run();
      for (const target of followed ?? []) this.#sql("INSERT OR IGNORE INTO followed VALUES (?)").run(target);
    });
  }

  get latestScheduleVersion(): number {
    return Number(this.#sql("SELECT max(version) AS latest FROM schedule_changes").get()?.latest ?? 0);
  }

  scheduleChange(key: string): ScheduleChange | undefined {
    return this.#sql("SELECT * FROM schedule_changes WHERE key = ?").get(key) as ScheduleChange | undefined;
  }

  scheduleChanges(state: ScheduleChange["state"]): ScheduleChange[] {
    return this.#sql("SELECT * FROM schedule_changes WHERE state = ?").all(state) as unknown as ScheduleChange[];
  }

  /** With `expected`, only if no other worker has replaced that meanwhile. Null expects none. */
  saveScheduleChange({ key, version, schedule, state }: ScheduleChange, expected?: ScheduleChange | null): void {
    this.#transaction(() => {
      const found = this.scheduleChange(key);
      if (expected !== undefined && (found?.schedule !== expected?.schedule || found?.state !== expected?.state)) {
        return;
      }
      this.#sql("INSERT OR REPLACE INTO schedule_changes VALUES (?, ?, ?, ?)").run(key, version, schedule, state);
    });
  }

  removeScheduleChange(key: string): void {
    this.#sql("DELETE FROM schedule_changes WHERE key = ? AND state != 'unsent'").run(key);
  }

  /** The next use opens it again. */
  close(): void {
    this.#statements.clear();
    this.#db?.close();
    this.#db = undefined;
  }

  get #bytes(): number {
    return Number(this.#sql("SELECT bytes + count * ? AS total FROM summary").get(MESSAGE_OVERHEAD)?.total);
  }

  /** A repeated letter gets a new id, since the old one may be on its way already. */
  #insert({ origin, target, what }: Letter): void {
    this.#sql("DELETE FROM outbox WHERE target = ? AND what = ?").run(target, what);
    this.#sql("INSERT INTO outbox VALUES (NULL, ?, ?, ?)").run(origin, target, what);
  }

  #transaction<T>(work: () => T): T {
    const db = this.#open();
    db.exec("BEGIN IMMEDIATE");
    try {
      const result = work();
      db.exec("COMMIT");
      return result;
    } finally {
      if (db.isTransaction) db.exec("ROLLBACK");
    }
  }

  #open(): DatabaseSync {
    if (this.#db) return this.#db;
    const { path } = this.options;
    if (!existsSync(path)) Deno.mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    const db = this.#db = new DatabaseSync(path);
    try {
      db.exec("PRAGMA busy_timeout = 5000");
      const version = (): unknown => this.#sql("PRAGMA user_version").get()?.user_version;
      if (version() === 0) {
        db.exec("PRAGMA journal_mode = WAL");
        this.#transaction(() => version() === 0 && db.exec(SCHEMA));
      }
      if (version() !== FORMAT_VERSION) {
        throw new Error(`its format is version ${version()}, and this bext reads version ${FORMAT_VERSION}`);
      }
      db.exec("PRAGMA synchronous = NORMAL");
      return db;
    } catch (error) {
      this.close();
      throw error;
    }
  }

  #sql(text: string): StatementSync {
    const statement = this.#statements.get(text) ?? this.#open().prepare(text);
    this.#statements.set(text, statement);
    return statement;
  }
}
