const SWEEP_MS = 50;

const watched = new Set<Deadline>();
let sweeper: ReturnType<typeof setInterval> | undefined;

function sweep(): void {
  const now = performance.now();
  for (const deadline of watched) deadline.check(now);
  if (watched.size > 0) return;
  clearInterval(sweeper);
  sweeper = undefined;
}

/**
 * A timeout that is re-armed around every read and write. Arming only stores a number; one shared timer starts and
 * checks the clocks. It never fires early, and at most 100 ms late.
 */
export class Deadline {
  #allowedMs = -1;
  #startedAt = -1;
  readonly #onExpiry: () => void;

  constructor(onExpiry: () => void) {
    this.#onExpiry = onExpiry;
    watched.add(this);
    if (sweeper === undefined) Deno.unrefTimer(sweeper = setInterval(sweep, SWEEP_MS));
  }

  arm(ms: number): void {
    this.#allowedMs = ms;
    this.#startedAt = -1;
  }

  disarm(): void {
    this.#allowedMs = -1;
  }

  release(): void {
    watched.delete(this);
  }

  check(now: number): void {
    if (this.#allowedMs < 0) return;
    if (this.#startedAt < 0) this.#startedAt = now;
    else if (now - this.#startedAt >= this.#allowedMs) {
      this.disarm();
      this.#onExpiry();
    }
  }
}
