/** A few shared bytes, from which another thread can tell that a worker's event loop turns, and what it last began. */
const [BEATS, EXCUSED, LENGTH] = [0, 1, 2];
const HEAD_BYTES = 12;
const TEXT_BYTES = 500;

/** Words for the log, encoded once. */
export type Activity = Uint8Array;

export function activityOf(text: string): Activity {
  return new TextEncoder().encode(text).slice(0, TEXT_BYTES);
}

export class Pulse {
  readonly #cells: Int32Array;
  readonly #text: Uint8Array;
  #activity: Activity | undefined;

  constructor(readonly memory = new SharedArrayBuffer(HEAD_BYTES + TEXT_BYTES)) {
    this.#cells = new Int32Array(memory, 0, HEAD_BYTES / 4);
    this.#text = new Uint8Array(memory, HEAD_BYTES);
  }

  beat(): void {
    Atomics.add(this.#cells, BEATS, 1);
  }

  /** For work that is sure to end, however long it takes. */
  excuse<T>(work: () => T): T {
    Atomics.store(this.#cells, EXCUSED, 1);
    try {
      return work();
    } finally {
      this.beat();
      Atomics.store(this.#cells, EXCUSED, 0);
    }
  }

  note(activity: Activity): void {
    if (activity === this.#activity) return;
    this.#text.set(this.#activity = activity);
    this.#cells[LENGTH] = activity.length;
  }

  /** Undefined while it is excused. */
  get beats(): number | undefined {
    return Atomics.load(this.#cells, EXCUSED) ? undefined : Atomics.load(this.#cells, BEATS);
  }

  get activity(): string {
    return new TextDecoder().decode(this.#text.slice(0, Atomics.load(this.#cells, LENGTH)));
  }
}

/** This thread's. Only a worker's is ever read. */
export const ownPulse: Pulse = new Pulse();
