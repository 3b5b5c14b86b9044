/** The pid file and temporary folders, which are made before root is dropped. */
import { existsSync } from "node:fs";
import { encodeUtf8, fromByteString } from "../common/bytes.ts";
import { systemCause } from "../common/errors.ts";
import { ConfigError, type Position } from "../config/tree.ts";
import type { Account } from "./account.ts";

export function createTemporaryFolders(folders: ReadonlyMap<string, Position>, owner: Account | undefined): void {
  for (const [path, position] of folders) {
    try {
      if (!existsSync(path)) Deno.mkdirSync(path, { mode: 0o700 });
      // A folder such as /tmp, which everyone can write to, keeps its owner.
      const isShared = ((Deno.statSync(path).mode ?? 0) & 0o002) !== 0;
      if (owner && !isShared && Deno.uid() === 0) Deno.chownSync(path, owner.uid, null);
    } catch (error) {
      throw ConfigError.at(position, encodeUtf8(`cannot create the folder "${path}" (${systemCause(error)})`));
    }
  }
}

export class PidFile {
  readonly #file: Deno.FsFile;

  constructor(readonly path: string, position: Position) {
    try {
      this.#file = Deno.openSync(path, { write: true, create: true, truncate: true, mode: 0o644 });
      this.#file.writeSync(fromByteString(`${Deno.pid}\n`));
    } catch (error) {
      throw ConfigError.at(position, encodeUtf8(`cannot write the pid file "${path}" (${systemCause(error)})`));
    }
  }

  remove(): void {
    try {
      Deno.removeSync(this.path);
    } catch {
      // Without root it may not be removable. Empty, it at least names no other process.
      this.#file.truncateSync();
    }
    this.#file.close();
  }
}
