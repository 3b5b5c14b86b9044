const SWEEP_MS = 50;
/** A deadline that nobody has touched for so many sweeps leaves them. */
const QUIET_SWEEPS = 2;
const LONGEST_REST_SECONDS = 60;

const watched = new Set<Deadline>();
/** By the second in which they are watched again. The seconds go round. */
const resting = Array.from({ length: LONGEST_REST_SECONDS + 1 }, () => new Set<Deadline>());
let lastSecond = 0;
let sweeper: ReturnType<typeof setInterval> | undefined;

function sweep(): void {
  const now = performance.now();
  const second = Math.floor(now / 1000);
  lastSecond = Math.max(lastSecond, second - resting.length);
  while (lastSecond < second) for (const deadline of resting[++lastSecond % resting.length]) deadline.watch();
  for (const deadline of watched) deadline.check(now);
  if (watched.size > 0 || resting.some(({ size }) => size > 0)) return;
  clearInterval(sweeper);
  sweeper = undefined;
}

/**
 * A timeout that is re-armed around every read and write. Arming only stores a number; one shared timer starts and
 * checks the clocks. It never fires early, and at most 100 ms late. Those of idle connections cost the timer nothing.
 */
export class Deadline {
  #allowedMs = -1;
  #startedAt = -1;
  #quietSweeps = 0;
  /** `watched`, one of `resting`, or none. */
  #place: Set<Deadline> | undefined;
  #isReleased = false;
  readonly #onExpiry: () => void;

  constructor(onExpiry: () => void) {
    this.#onExpiry = onExpiry;
  }

  arm(ms: number): void {
    this.#allowedMs = ms;
    this.#startedAt = -1;
    this.#quietSweeps = 0;
    if (this.#place !== watched) this.watch();
  }

  disarm(): void {
    this.#allowedMs = -1;
  }

  release(): void {
    this.#isReleased = true;
    this.#moveTo(undefined);
  }

  watch(): void {
    if (this.#isReleased) return;
    this.#moveTo(watched);
    if (sweeper === undefined) Deno.unrefTimer(sweeper = setInterval(sweep, SWEEP_MS));
  }

  check(now: number): void {
    const isQuiet = ++this.#quietSweeps > QUIET_SWEEPS;
    if (this.#allowedMs < 0) {
      if (isQuiet) this.#moveTo(undefined);
    } else if (this.#startedAt < 0) this.#startedAt = now;
    else if (now - this.#startedAt >= this.#allowedMs) {
      this.disarm();
      this.#onExpiry();
    } else if (isQuiet) this.#rest();
  }

  #rest(): void {
    const second = Math.min(Math.floor((this.#startedAt + this.#allowedMs) / 1000), lastSecond + LONGEST_REST_SECONDS);
    if (second > lastSecond) this.#moveTo(resting[second % resting.length]);
  }

  #moveTo(place: Set<Deadline> | undefined): void {
    this.#place?.delete(this);
    this.#place = place?.add(this);
  }
}
