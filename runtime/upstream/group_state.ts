/**
 * What all workers know about a group's members, in shared memory. Each worker also notes its own share of the open
 * connections, so that the share of one that has died can be taken off.
 */
import { locks } from "../cache/locks.ts";

const FIELDS = ["credit", "penalty", "fails", "failedAt", "checkedAt", "connections"] as const;
const HEADER_BYTES = 8;
/** Workers beyond this many are still counted, but leave their connections in the count if they die. */
const SEATS = 256;
/** The lock is held for microseconds. After this long, its holder has been terminated. */
const ABANDONED_MS = 1000;

export type Field = typeof FIELDS[number];
const OFFSETS = Object.fromEntries(FIELDS.map((field, index) => [field, index])) as Record<Field, number>;

const workerId = 1 + Math.floor(Math.random() * 0x7ffffffe);
let announced: Promise<void> | undefined;

function lifeSignOf(id: number): string {
  return `upstream worker ${id}`;
}

/** Takes a Web Lock for the life of this thread. Others read its release as this worker's end. */
function announceWorker(): Promise<void> {
  return announced ??= new Promise((resolve) => {
    locks.request(lifeSignOf(workerId), {}, () => new Promise(() => resolve()));
  });
}

export class GroupState {
  readonly #lock: Int32Array;
  readonly #values: Float64Array;
  /** A row a seat: its worker's id, then its connections to each member. */
  readonly #seats: Int32Array;
  #ownRow = -1;

  static bytesFor(memberCount: number, countsConnections: boolean): number {
    return HEADER_BYTES + memberCount * FIELDS.length * 8 + (countsConnections ? SEATS * (memberCount + 1) * 4 : 0);
  }

  constructor(memory: ArrayBufferLike, readonly memberCount: number) {
    this.#lock = new Int32Array(memory, 0, 1);
    this.#values = new Float64Array(memory, HEADER_BYTES, memberCount * FIELDS.length);
    this.#seats = new Int32Array(memory, HEADER_BYTES + this.#values.byteLength);
  }

  /** `get`, `set` and `countConnection` are for use inside `work`. */
  locked<T>(work: () => T): T {
    for (let giveUpAt = 0; Atomics.compareExchange(this.#lock, 0, 0, 1) !== 0;) {
      giveUpAt ||= performance.now() + ABANDONED_MS;
      if (performance.now() > giveUpAt) break;
      Atomics.wait(this.#lock, 0, 1, 0.05);
    }
    try {
      return work();
    } finally {
      Atomics.store(this.#lock, 0, 0);
    }
  }

  get(member: number, field: Field): number {
    return this.#values[member * FIELDS.length + OFFSETS[field]];
  }

  set(member: number, field: Field, value: number): void {
    this.#values[member * FIELDS.length + OFFSETS[field]] = value;
  }

  add(member: number, field: Field, change: number): void {
    this.#values[member * FIELDS.length + OFFSETS[field]] += change;
  }

  countConnection(member: number, change: 1 | -1): void {
    this.add(member, "connections", change);
    if (this.#ownRow >= 0) this.#seats[this.#ownRow + 1 + member] += change;
  }

  /** After a reload, a worker finds the seat that it had, with the connections that it still holds. */
  async takeSeat(): Promise<void> {
    await announceWorker();
    this.locked(() => {
      const rowOf = (id: number): number | undefined => this.#rows().find((row) => this.#seats[row] === id);
      this.#ownRow = rowOf(workerId) ?? rowOf(0) ?? -1;
      if (this.#ownRow >= 0) this.#seats[this.#ownRow] = workerId;
    });
  }

  async forgetDeadWorkers(): Promise<void> {
    for (const row of this.#rows()) {
      const id = this.#seats[row];
      if (id === 0 || id === workerId) continue;
      await locks.request(lifeSignOf(id), { ifAvailable: true }, (isDead) => isDead && this.#vacate(row, id));
    }
  }

  #vacate(row: number, id: number): void {
    this.locked(() => {
      if (this.#seats[row] !== id) return;
      for (let member = 0; member < this.memberCount; member++) {
        this.add(member, "connections", -this.#seats[row + 1 + member]);
      }
      this.#seats.fill(0, row, row + 1 + this.memberCount);
    });
  }

  #rows(): number[] {
    const width = this.memberCount + 1;
    return Array.from({ length: this.#seats.length / width }, (_, seat) => seat * width);
  }
}
