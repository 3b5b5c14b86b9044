/** The files that the supervisor makes and reads for a configuration, as root where it is root. */
import {
  closeSync,
  constants,
  fchownSync,
  fstatSync,
  lutimesSync,
  openSync,
  readFileSync,
  writeFileSync,
} from "node:fs";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { systemCause } from "../common/errors.ts";
import { noteSource } from "../config/sources.ts";
import { ConfigError, InvalidValue, type Position } from "../config/tree.ts";
import { type Binding, isUnix } from "../http/binding.ts";
import { UNIX_ADDRESS } from "../http/request.ts";
import type { Account } from "./account.ts";
import { atGuardedPath, openGuarded } from "./guarded_path.ts";

const { O_CREAT, O_DIRECTORY, O_RDONLY, O_TRUNC, O_WRONLY } = constants;
const MAX_NAMED_FILE_BYTES = 64 * 1024 * 1024;

function withDescriptor<T>(descriptor: number, use: (descriptor: number) => T): T {
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function removeIf(kind: "isFile" | "isSocket", path: string, user: Account | undefined): void {
  try {
    atGuardedPath(path, user, (name) => Deno.statSync(name)[kind] && Deno.removeSync(name));
  } catch {
    // It is gone already.
  }
}

function createFolder(name: string, guard: number, owner: Account | undefined): void {
  try {
    Deno.mkdirSync(name, { mode: 0o700 });
  } catch (error) {
    if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
  }
  if (!owner) return;
  withDescriptor(openSync(name, O_RDONLY | O_DIRECTORY | guard), (folder) => {
    const { mode, gid } = fstatSync(folder);
    // A folder such as /tmp, which everyone can write to, keeps its owner.
    if ((mode & 0o002) === 0) fchownSync(folder, owner.uid, gid);
  });
}

export function createTemporaryFolders(folders: ReadonlyMap<string, Position>, owner: Account | undefined): void {
  for (const [path, position] of folders) {
    try {
      atGuardedPath(path, owner, (name, guard) => createFolder(name, guard, owner));
    } catch (error) {
      throw ConfigError.at(position, encodeUtf8(`cannot create the folder "${path}" (${systemCause(error)})`));
    }
  }
}

/** For `Host.readFile`. */
export function readNamedFile(path: string, user?: Account): Uint8Array {
  noteSource("file", path);
  try {
    return withDescriptor(openGuarded(path, user, O_RDONLY | constants.O_NONBLOCK), (file) => {
      const stats = fstatSync(file);
      if (!stats.isFile() || stats.size > MAX_NAMED_FILE_BYTES) throw new Error("it must be a file of up to 64 MB");
      return readFileSync(file);
    });
  } catch (error) {
    throw new InvalidValue(encodeUtf8(`cannot read "${path}" (${systemCause(error)})`));
  }
}

export class PidFile {
  #written: { path: string; user: Account | undefined } | undefined;

  /** Writes the file that the `pid` directive names, and removes an earlier one. */
  moveTo(pid: { path: string; directive: Position } | undefined, user: Account | undefined): void {
    if (pid?.path === this.#written?.path) return;
    if (!pid) return this.remove();
    try {
      const file = openGuarded(pid.path, user, O_WRONLY | O_CREAT | O_TRUNC);
      withDescriptor(file, () => writeFileSync(file, `${Deno.pid}\n`));
    } catch (error) {
      throw ConfigError.at(
        pid.directive,
        encodeUtf8(`cannot write the pid file "${pid.path}" (${systemCause(error)})`),
      );
    }
    this.remove();
    this.#written = { path: pid.path, user };
  }

  /** Tells a waiting `nginx -s reload` that the reload has ended. */
  touch(): void {
    const [written, now] = [this.#written, new Date()];
    try {
      if (written) atGuardedPath(written.path, written.user, (name) => lutimesSync(name, now, now));
    } catch {
      // Without the file, nobody is waiting.
    }
  }

  /** Whether a successor has claimed the file. */
  isReplaced(): boolean {
    try {
      if (!this.#written) return false;
      const file = openGuarded(this.#written.path, this.#written.user, O_RDONLY | constants.O_NONBLOCK);
      return withDescriptor(
        file,
        () => fstatSync(file).isFile() && parseInt(readFileSync(file, "latin1")) !== Deno.pid,
      );
    } catch {
      return false;
    }
  }

  remove(): void {
    const written = this.isReplaced() ? undefined : this.#written;
    this.#written = undefined;
    if (written) removeIf("isFile", written.path, written.user);
  }
}

/** A serving process that has given up root may be unable to remove its own Unix sockets. */
export function removeSocketFiles(bindings: readonly Binding[], user: Account): void {
  for (const { hostname } of bindings) {
    if (isUnix(hostname)) removeIf("isSocket", decodeUtf8(hostname.slice(UNIX_ADDRESS.length)), user);
  }
}
