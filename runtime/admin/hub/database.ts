/** The hub's SQLite file. It is opened for each use, so workers share nothing and a restored copy counts at once. */
import { dirname } from "node:path";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { systemCause } from "../../common/errors.ts";
import { ApiError } from "../errors.ts";

const FORMAT_VERSION = 1;
/** "bxfl", which tells the file from another program's. */
const APPLICATION_ID = 0x6278666c;
/** The id of the machine that the hub itself is. */
export const HUB_MACHINE = "hub";

const SCHEMA = `
  CREATE TABLE machines (
    id TEXT PRIMARY KEY, name TEXT NOT NULL UNIQUE COLLATE NOCASE, revision INTEGER NOT NULL DEFAULT 0, syncedAt TEXT
  ) STRICT;
  CREATE TABLE keys (
    id TEXT PRIMARY KEY, machine TEXT NOT NULL REFERENCES machines ON DELETE CASCADE,
    hash TEXT NOT NULL UNIQUE, issuedAt TEXT NOT NULL, syncedAt TEXT
  ) STRICT;
  CREATE TABLE sites (
    number INTEGER PRIMARY KEY AUTOINCREMENT, machine TEXT NOT NULL REFERENCES machines ON DELETE CASCADE,
    assignedClient TEXT, syncedAt TEXT NOT NULL, staleSince TEXT, facts TEXT NOT NULL
  ) STRICT;
  CREATE INDEX sites_by_machine ON sites (machine);
  INSERT INTO machines (id, name) VALUES ('${HUB_MACHINE}', 'hub');
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};
`;

const DAMAGE = /not a database|malformed|no such (table|column)|has no column|unsupported file format|JSON/;

/** The message names no path, since a caller may get it before its key can be checked. */
export class UnusableFile extends Error {}

function damaged(cause: string): UnusableFile {
  return new UnusableFile(
    `is damaged (${cause}) and is left as it is; restore a copy, or move it away to start afresh`,
  );
}

export class Transaction {
  readonly #statements = new Map<string, StatementSync>();

  constructor(readonly db: DatabaseSync) {}

  all<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    return this.#prepared(sql).all(...values) as Row[];
  }

  one<Row>(sql: string, ...values: SQLInputValue[]): Row | undefined {
    return this.all<Row>(sql, ...values)[0];
  }

  /** The first column of the first row. */
  value(sql: string, ...values: SQLInputValue[]): unknown {
    return Object.values(this.one<object>(sql, ...values) ?? {})[0];
  }

  /** False if it changed no row. */
  run(sql: string, ...values: SQLInputValue[]): boolean {
    return this.#prepared(sql).run(...values).changes > 0;
  }

  #prepared(sql: string): StatementSync {
    const statement = this.#statements.get(sql) ?? this.db.prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }
}

/** Throws unless the file is a hub's of this format, or has nothing in it yet. */
function isEmpty(file: Transaction): boolean {
  const [application, version] = [file.value("PRAGMA application_id"), file.value("PRAGMA user_version")];
  if (application === APPLICATION_ID && version === FORMAT_VERSION) return false;
  if (application === 0 && version === 0 && !file.one("SELECT 1 FROM sqlite_schema")) return true;
  if (application !== APPLICATION_ID) throw damaged("it is not a hub's file");
  throw new UnusableFile(
    `has format version ${version}, and this bext reads version ${FORMAT_VERSION}; it is left as it is, so upgrade bext`,
  );
}

export class HubDatabase {
  constructor(readonly path: string) {}

  read<T>(work: (file: Transaction) => T): T {
    const found = this.#transact("BEGIN", (file) => isEmpty(file) ? undefined : { result: work(file) });
    return found ? found.result : this.write(work);
  }

  /** The whole file is checked first, so that a damaged one is never written to. */
  write<T>(work: (file: Transaction) => T): T {
    return this.#transact("BEGIN IMMEDIATE", (file) => {
      if (isEmpty(file)) {
        Deno.chmodSync(this.path, 0o600);
        file.db.exec(SCHEMA);
      }
      if (file.value("PRAGMA quick_check(1)") !== "ok") throw damaged("it fails SQLite's check");
      return work(file);
    });
  }

  #transact<T>(begin: string, work: (file: Transaction) => T): T {
    let db: DatabaseSync | undefined;
    try {
      Deno.mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      db = new DatabaseSync(this.path);
      db.exec(`PRAGMA busy_timeout = 5000; PRAGMA foreign_keys = ON; ${begin}`);
      const result = work(new Transaction(db));
      db.exec("COMMIT");
      return result;
    } catch (error) {
      if (error instanceof ApiError || error instanceof UnusableFile) throw error;
      const cause = systemCause(error).replace(`: ${this.path}`, "");
      throw DAMAGE.test(cause) ? damaged(cause) : new UnusableFile(`cannot be used (${cause})`);
    } finally {
      // This rolls back what was not committed.
      db?.close();
    }
  }
}
