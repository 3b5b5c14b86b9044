import type { LogFile } from "../pipeline/load.ts";

const FLUSH_MS = 2;

/** Gathers a worker's log lines for the supervisor, which holds the files and so keeps disk waits off the workers. */
export class LogBatcher {
  readonly #waiting = new Map<string, string>();

  constructor(readonly send: (path: string, lines: string) => void) {}

  open(path: string): LogFile {
    return (lines) => {
      if (this.#waiting.size === 0) setTimeout(() => this.flush(), FLUSH_MS);
      this.#waiting.set(path, (this.#waiting.get(path) ?? "") + lines);
    };
  }

  flush(): void {
    for (const [path, lines] of this.#waiting) this.send(path, lines);
    this.#waiting.clear();
  }
}
