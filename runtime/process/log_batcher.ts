import { fromByteString } from "../common/bytes.ts";
import type { LogFile } from "../pipeline/load.ts";
import { libc } from "./system.ts";

const FLUSH_MS = 2;
/** Up to this many lines a window are written one by one. */
const DIRECT_LINES = 100;
const WINDOW_MS = 100;

/**
 * Takes a worker's log lines. Where this process has the file, a line is in it before its connection closes, as in nginx,
 * unless lines come so fast that gathering them pays. The others go to the supervisor, which holds the files.
 */
export class LogBatcher {
  /** By path. The supervisor keeps these numbers valid, also through rotation. */
  readonly descriptors = new Map<string, number>();
  readonly #waiting = new Map<string, string>();
  #windowEndsAt = 0;
  #linesInWindow = 0;

  constructor(readonly send: (path: string, lines: string) => void) {}

  open(path: string): LogFile {
    return (lines) => {
      if (this.#waiting.size === 0) {
        if (this.descriptors.has(path) && this.#isQuiet()) return this.#write(path, lines);
        setTimeout(() => this.flush(), FLUSH_MS);
      }
      this.#waiting.set(path, (this.#waiting.get(path) ?? "") + lines);
    };
  }

  flush(): void {
    for (const [path, lines] of this.#waiting) this.#write(path, lines);
    this.#waiting.clear();
  }

  #isQuiet(): boolean {
    const now = Date.now();
    if (now >= this.#windowEndsAt) [this.#windowEndsAt, this.#linesInWindow] = [now + WINDOW_MS, 0];
    return ++this.#linesInWindow <= DIRECT_LINES;
  }

  /** What cannot be written here goes to the supervisor, which tries again and reports a failure. */
  #write(path: string, lines: string): void {
    const descriptor = this.descriptors.get(path);
    const written = descriptor === undefined ? 0 : Math.max(
      0,
      Number(libc().write(descriptor, fromByteString(lines) as Uint8Array<ArrayBuffer>, BigInt(lines.length))),
    );
    if (written < lines.length) this.send(path, lines.slice(written));
  }
}
