/**
 * What all workers know about a group's members, in shared memory. Each worker also notes its own share of the open
 * connections, so that the share of one that has ended can be taken off.
 */
import { threadId } from "node:worker_threads";
import { SharedLock } from "../limits/shared_lock.ts";

const FIELDS = { credit: 0, penalty: 1, fails: 2, failedAt: 3, checkedAt: 4, connections: 5 } as const;
const FIELD_COUNT = Object.keys(FIELDS).length;
const HEADER_BYTES = 8;
/** Workers beyond this many are still counted, but leave their connections in the count if they die. */
const SEATS = 256;
const VACANT = 0;

export type Field = keyof typeof FIELDS;

export class GroupState {
  readonly lock: SharedLock;
  readonly #values: Float64Array;
  /** A row a seat: its thread's id plus one, then its connections to each member. */
  readonly #seats: Int32Array;
  #ownRow: number | undefined;

  static bytesFor(memberCount: number, countsConnections: boolean): number {
    return HEADER_BYTES + memberCount * FIELD_COUNT * 8 + (countsConnections ? SEATS * (memberCount + 1) * 4 : 0);
  }

  constructor(memory: ArrayBufferLike, readonly memberCount: number) {
    this.lock = new SharedLock(new Int32Array(memory, 0, 1));
    this.#values = new Float64Array(memory, HEADER_BYTES, memberCount * FIELD_COUNT);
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

  get(member: number, field: Field): number {
    return this.#values[member * FIELD_COUNT + FIELDS[field]];
  }

  set(member: number, field: Field, value: number): void {
    this.#values[member * FIELD_COUNT + FIELDS[field]] = value;
  }

  add(member: number, field: Field, change: number): void {
    this.#values[member * FIELD_COUNT + FIELDS[field]] += change;
  }

  countConnection(member: number, change: 1 | -1): void {
    this.add(member, "connections", change);
    // After a reload, a worker finds the seat that it had, with the connections that it still holds.
    const row = this.#ownRow ??= this.#rowOf(threadId + 1) ?? this.#rowOf(VACANT);
    if (row === undefined) return;
    this.#seats[row] = threadId + 1;
    this.#seats[row + 1 + member] += change;
  }

  forgetThread(ended: number): void {
    const row = this.#rowOf(ended + 1);
    if (row === undefined) return;
    for (let member = 0; member < this.memberCount; member++) {
      this.add(member, "connections", -this.#seats[row + 1 + member]);
    }
    this.#seats.fill(VACANT, row, row + 1 + this.memberCount);
  }

  #rowOf(occupant: number): number | undefined {
    for (let row = 0; row < this.#seats.length; row += this.memberCount + 1) {
      if (this.#seats[row] === occupant) return row;
    }
  }
}
