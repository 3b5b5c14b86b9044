/** What a connection is doing: waiting for a request, reading its head, or answering it. */
export type Activity = "waiting" | "reading" | "writing";

const SLOTS = { accepted: 0, requests: 1, waiting: 2, reading: 3, writing: 4 };

/** Counts connections and requests, over all workers. */
export class ConnectionCounts {
  static readonly BYTES: number = Object.keys(SLOTS).length * BigInt64Array.BYTES_PER_ELEMENT;
  readonly #counts: BigInt64Array;

  constructor(memory: SharedArrayBuffer) {
    this.#counts = new BigInt64Array(memory);
  }

  get(what: keyof typeof SLOTS): number {
    return Number(Atomics.load(this.#counts, SLOTS[what]));
  }

  get active(): number {
    return this.get("waiting") + this.get("reading") + this.get("writing");
  }

  /** Counts a new connection. Call the result with each new activity, and without one when it closes. */
  open(): (next?: Activity) => void {
    let current: Activity | undefined;
    const change = (next?: Activity): void => {
      if (next) Atomics.add(this.#counts, SLOTS[next], 1n);
      if (current) Atomics.sub(this.#counts, SLOTS[current], 1n);
      if (next === "writing") Atomics.add(this.#counts, SLOTS.requests, 1n);
      current = next;
    };
    Atomics.add(this.#counts, SLOTS.accepted, 1n);
    change("waiting");
    return change;
  }
}
