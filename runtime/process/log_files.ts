import { closeSync, constants, openSync, writeSync } from "node:fs";
import { encodeUtf8, fromByteString } from "../common/bytes.ts";
import { systemCause } from "../common/errors.ts";
import { writeAllSync } from "../common/spool.ts";
import { InvalidValue } from "../config/tree.ts";
import type { Account } from "./account.ts";
import { openGuarded } from "./guarded_path.ts";
import { repoint } from "./system.ts";

const COMPLAINT_INTERVAL_MS = 60_000;

/** Used as they are: under systemd they are sockets, which cannot be opened by name. */
export const STANDARD_STREAMS = new Map([["/dev/stderr", Deno.stderr], ["/dev/stdout", Deno.stdout]]);

/** The open log files. They stay open across reloads. `user` is the serving user, whose links root must not follow. */
export class LogFiles {
  readonly #descriptors = new Map<string, number>();
  readonly #open = new Set<string>();
  /** Opened beforehand, since a reload may be failing for lack of descriptors. */
  readonly #nowhere = openSync("/dev/null", "w");
  #complainedAt = -Infinity;

  /** Throws InvalidValue. */
  open(path: string, user: Account | undefined): void {
    if (this.#open.has(path) || STANDARD_STREAMS.has(path)) return;
    try {
      this.#openAgain(path, user);
    } catch (error) {
      const cause = systemCause(error);
      const mend = cause.startsWith("2:") ? "create its folder" : "make it writable for this user";
      throw new InvalidValue(encodeUtf8(`cannot open the log "${path}" (${cause}); ${mend}`));
    }
  }

  /** For rotation. A file that cannot be opened again keeps getting its lines where it is; the failures are returned. */
  reopen(paths: Iterable<string>, user: Account | undefined): string[] {
    return [...paths].filter((path) => this.#open.has(path)).flatMap((path) => {
      try {
        this.#openAgain(path, user);
        return [];
      } catch (error) {
        return [`cannot reopen the log "${path}" (${systemCause(error)})`];
      }
    });
  }

  /** Closes all but `paths`. A worker may still hold the number of one, so that is kept, leading nowhere, for its return. */
  keepOnly(paths: Iterable<string>): void {
    const wanted = new Set(paths);
    for (const path of this.#open) {
      const descriptor = this.#descriptors.get(path);
      if (wanted.has(path) || descriptor === undefined) continue;
      repoint(descriptor, this.#nowhere);
      this.#open.delete(path);
    }
  }

  descriptorOf(path: string): number | undefined {
    return this.#descriptors.get(path);
  }

  /** Lines for a log that is not open go to standard error. Nothing is ever opened on a worker's word. */
  readonly write = (path: string, lines: string): void => {
    const descriptor = this.#descriptors.get(path);
    const file = descriptor === undefined
      ? STANDARD_STREAMS.get(path) ?? Deno.stderr
      : { writeSync: (bytes: Uint8Array): number => writeSync(descriptor, bytes) };
    try {
      writeAllSync(file, fromByteString(lines));
    } catch (error) {
      if (path === "/dev/stderr" || Date.now() - this.#complainedAt < COMPLAINT_INTERVAL_MS) return;
      this.#complainedAt = Date.now();
      this.write(
        "/dev/stderr",
        encodeUtf8(`bext: lines for the log "${path}" are being lost (${systemCause(error)})\n`),
      );
    }
  };

  #openAgain(path: string, user: Account | undefined): void {
    const descriptor = openGuarded(path, user, constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT);
    this.#open.add(path);
    const kept = this.#descriptors.get(path);
    if (kept === undefined) return void this.#descriptors.set(path, descriptor);
    repoint(kept, descriptor);
    closeSync(descriptor);
  }
}
