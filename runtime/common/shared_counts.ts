/** Numbers that all workers change, in shared memory, with no lock and no allocation. */
import { threadId } from "node:worker_threads";
import { reclaimOnThreadEnd } from "./thread_end.ts";

const MAX_STEP = 2 ** 30;
const HALF_TURN = 2 ** 31;

/**
 * Whole numbers that only grow. 64-bit atomics would allocate a BigInt each time, so a counter is two words: one that
 * wraps round, and one that counts how often the top bit of the first has changed.
 */
export class Counters {
  readonly #words: Int32Array;

  static bytesFor(count: number): number {
    return 8 * count;
  }

  constructor(memory: SharedArrayBuffer) {
    this.#words = new Int32Array(memory);
  }

  add(index: number, amount: number): void {
    for (let left = amount; left > 0; left -= MAX_STEP) {
      const step = Math.min(left, MAX_STEP);
      const before = Atomics.add(this.#words, 2 * index, step);
      if (((before + step) ^ before) < 0) Atomics.add(this.#words, 2 * index + 1, 1);
    }
  }

  get(index: number): number {
    const halfTurns = Atomics.load(this.#words, 2 * index + 1);
    const low = Atomics.load(this.#words, 2 * index);
    // If the two disagree on the top bit, a writer is between its two additions.
    const pending = (halfTurns ^ (low >>> 31)) & 1;
    return (halfTurns + pending) * HALF_TURN + (low & (HALF_TURN - 1));
  }
}

/** Threads beyond this many share the last seat, and leave their share in it if they die. */
const SEATS = 1024;
/** A cache line, so that threads do not slow each other down. The first word is the occupant's id plus one. */
const SEAT_WORDS = 16;
const VACANT = 0;
/** The word, before the seats, that tells how many of them have ever been taken. */
const SEATS_USED = 0;

/** Up to 15 levels that rise and fall. Each thread keeps its own share, which is dropped when the thread ends. */
export class Gauges {
  static readonly BYTES: number = (1 + SEATS) * SEAT_WORDS * 4;
  readonly #words: Int32Array;
  #ownSeat: number | undefined;

  /** Make it while the configuration loads. `name` tells it from other gauges. */
  constructor(name: string, memory: SharedArrayBuffer) {
    this.#words = new Int32Array(memory);
    reclaimOnThreadEnd("counts", name, (thread) => this.#vacate(thread));
  }

  add(index: number, change: number): void {
    Atomics.add(this.#words, (this.#ownSeat ??= this.#takeSeat()) + 1 + index, change);
  }

  get(index: number): number {
    let sum = 0;
    for (let seat = this.#lastSeat; seat > 0; seat -= SEAT_WORDS) sum += Atomics.load(this.#words, seat + 1 + index);
    return sum;
  }

  /** A seat is known by the index of its first word. */
  get #lastSeat(): number {
    return Math.min(Atomics.load(this.#words, SEATS_USED), SEATS) * SEAT_WORDS;
  }

  #seatOf(occupant: number): number | undefined {
    for (let seat = this.#lastSeat; seat > 0; seat -= SEAT_WORDS) {
      if (Atomics.load(this.#words, seat) === occupant) return seat;
    }
  }

  /** After a reload, a thread finds the seat that it had. */
  #takeSeat(): number {
    for (;;) {
      const own = this.#seatOf(threadId + 1);
      if (own !== undefined) return own;
      const vacant = this.#seatOf(VACANT);
      if (vacant !== undefined) Atomics.compareExchange(this.#words, vacant, VACANT, threadId + 1);
      else if (Atomics.add(this.#words, SEATS_USED, 1) >= SEATS) return this.#lastSeat;
    }
  }

  #vacate(endedThread: number): void {
    const seat = this.#seatOf(endedThread + 1);
    if (seat === undefined) return;
    this.#words.fill(0, seat + 1, seat + SEAT_WORDS);
    Atomics.store(this.#words, seat, VACANT);
  }
}
