/**
 * What all workers know about a group's members, in shared memory, a slot each. Each worker also notes its own share
 * of the counts, so that the share of one that has ended can be taken off.
 */
import { threadId } from "node:worker_threads";
import { SharedLock } from "../limits/shared_lock.ts";

const FIELDS = {
  // The counts come first.
  connections: 0,
  webSockets: 1,
  trials: 2,
  /** Of the member that has the slot. */
  id: 3,
  credit: 4,
  penalty: 5,
  fails: 6,
  failedAt: 7,
  checkedAt: 8,
  answeredAt: 9,
  /** A bit for each health check. */
  failingChecks: 10,
  decidedChecks: 11,
  isToldToDrain: 12,
  loggedDrain: 13,
  circuit: 14,
  circuitChanges: 15,
  circuitSince: 16,
  circuitStreak: 17,
} as const;
const FIELD_COUNT = Object.keys(FIELDS).length;
const COUNTS = ["connections", "webSockets", "trials"] as const;
const HEADER_BYTES = 8;
/** Workers beyond this many are still counted, but leave their share in the counts if they die. */
const SEATS = 64;
const VACANT = 0;

export type Field = keyof typeof FIELDS;
export type Count = typeof COUNTS[number];

export class GroupState {
  readonly lock: SharedLock;
  readonly #values: Float64Array;
  /** Each seat's thread id plus one, then a row of seats for each count of each slot. Empty if nothing is shared. */
  readonly #seats: Int32Array;
  #ownSeat: number | undefined;

  static bytesFor(slots: number, isShared: boolean): number {
    return HEADER_BYTES + slots * FIELD_COUNT * 8 + (isShared ? (1 + slots * COUNTS.length) * SEATS * 4 : 0);
  }

  constructor(memory: ArrayBufferLike, readonly slots: number) {
    this.lock = new SharedLock(new Int32Array(memory, 0, 1));
    this.#values = new Float64Array(memory, HEADER_BYTES, slots * FIELD_COUNT);
    this.#seats = new Int32Array(memory, HEADER_BYTES + this.#values.byteLength);
  }

  /** The other methods are for use inside `work`. */
  locked<T>(work: () => T): T {
    this.lock.acquire();
    try {
      return work();
    } finally {
      this.lock.release();
    }
  }

  get(slot: number, field: Field): number {
    return this.#values[slot * FIELD_COUNT + FIELDS[field]];
  }

  set(slot: number, field: Field, value: number): void {
    this.#values[slot * FIELD_COUNT + FIELDS[field]] = value;
  }

  add(slot: number, field: Field, change: number): void {
    this.#values[slot * FIELD_COUNT + FIELDS[field]] += change;
  }

  count(slot: number, count: Count, change: 1 | -1): void {
    this.add(slot, count, change);
    // After a reload, a worker finds the seat that it had, with the connections that it still holds.
    const seat = this.#ownSeat ??= this.#seatOf(threadId + 1) ?? this.#seatOf(VACANT);
    if (seat === undefined) return;
    this.#seats[seat] = threadId + 1;
    this.#seats[this.#rowOf(slot, count) + seat] += change;
  }

  clear(slot: number): void {
    this.#values.fill(0, slot * FIELD_COUNT, (slot + 1) * FIELD_COUNT);
    this.#seats.fill(0, this.#rowOf(slot, COUNTS[0]), this.#rowOf(slot + 1, COUNTS[0]));
  }

  forgetThread(ended: number): void {
    const seat = this.#seatOf(ended + 1);
    if (seat === undefined) return;
    for (let slot = 0; slot < this.slots; slot++) {
      for (const count of COUNTS) {
        const cell = this.#rowOf(slot, count) + seat;
        if (this.#seats[cell] === 0) continue;
        this.add(slot, count, -this.#seats[cell]);
        this.#seats[cell] = 0;
      }
    }
    this.#seats[seat] = VACANT;
  }

  #rowOf(slot: number, count: Count): number {
    return (1 + slot * COUNTS.length + FIELDS[count]) * SEATS;
  }

  #seatOf(occupant: number): number | undefined {
    const seat = this.#seats.subarray(0, SEATS).indexOf(occupant);
    return seat < 0 ? undefined : seat;
  }
}
