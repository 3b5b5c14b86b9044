import { basename, join } from "node:path";
import { encodeUtf8 } from "../../common/bytes.ts";
import { errorLogOf } from "../../pipeline/core/error_log.ts";
import type { Service } from "../../pipeline/load.ts";
import type { Admin } from "../context.ts";
import { ApiError } from "../errors.ts";
import { HubDatabase, type Transaction, UnusableFile } from "./database.ts";

/** A file that cannot be used makes the hub's routes answer 503. The sites are served regardless. */
export class Hub implements Service {
  readonly #database: HubDatabase;
  #loggedFault = "";

  constructor(readonly admin: Admin, folder: string) {
    this.#database = new HubDatabase(join(folder, "fleet.sqlite"));
    admin.load.services.push(this);
  }

  /** Makes or checks the file, so that the log tells of a fault before anyone syncs. */
  begin(): void {
    try {
      this.write(() => {});
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
    }
  }

  read<T>(work: (file: Transaction) => T): T {
    return this.#reporting(() => this.#database.read(work));
  }

  write<T>(work: (file: Transaction) => T): T {
    return this.#reporting(() => this.#database.write(work));
  }

  #reporting<T>(use: () => T): T {
    try {
      return use();
    } catch (error) {
      if (!(error instanceof UnusableFile)) throw error;
      const { path } = this.#database;
      if (error.message !== this.#loggedFault) {
        errorLogOf(this.admin.listener.server).write("error", encodeUtf8(`the hub's file ${path} ${error.message}`));
      }
      this.#loggedFault = error.message;
      throw new ApiError(503, `the hub's file ${basename(path)} ${error.message}`);
    }
  }
}
