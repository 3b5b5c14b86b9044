import { encodeUtf8, fromByteString } from "../common/bytes.ts";
import { systemCause } from "../common/errors.ts";
import { writeAllSync } from "../common/spool.ts";
import { InvalidValue } from "../config/tree.ts";

const COMPLAINT_INTERVAL_MS = 60_000;

/** Used as they are: under systemd they are sockets, which cannot be opened by name. */
export const STANDARD_STREAMS = new Map([["/dev/stderr", Deno.stderr], ["/dev/stdout", Deno.stdout]]);

/** The open log files. They are opened before root is dropped, and stay open across reloads. */
export class LogFiles {
  readonly #files = new Map<string, Deno.FsFile>();
  #complainedAt = -Infinity;

  /** Throws InvalidValue. */
  open(path: string): void {
    if (this.#files.has(path) || STANDARD_STREAMS.has(path)) return;
    try {
      this.#openAgain(path);
    } catch (error) {
      const mend = error instanceof Deno.errors.NotFound ? "create its folder" : "make it writable for this user";
      throw new InvalidValue(encodeUtf8(`cannot open the log "${path}" (${systemCause(error)}); ${mend}`));
    }
  }

  /** For rotation. A file that cannot be opened again keeps getting its lines where it is; the failures are returned. */
  reopen(): string[] {
    return [...this.#files.keys()].flatMap((path) => {
      try {
        this.#openAgain(path);
        return [];
      } catch (error) {
        return [`cannot reopen the log "${path}" (${systemCause(error)})`];
      }
    });
  }

  readonly write = (path: string, lines: string): void => {
    try {
      writeAllSync(this.#files.get(path) ?? STANDARD_STREAMS.get(path) ?? Deno.stderr, fromByteString(lines));
    } catch (error) {
      if (path === "/dev/stderr" || Date.now() - this.#complainedAt < COMPLAINT_INTERVAL_MS) return;
      this.#complainedAt = Date.now();
      this.write(
        "/dev/stderr",
        encodeUtf8(`bext: lines for the log "${path}" are being lost (${systemCause(error)})\n`),
      );
    }
  };

  #openAgain(path: string): void {
    const file = Deno.openSync(path, { append: true, create: true, mode: 0o644 });
    this.#files.get(path)?.close();
    this.#files.set(path, file);
  }
}
