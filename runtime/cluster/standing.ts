/** What a node's workers know together, in shared memory that outlasts a reload. */
import { randomInt } from "node:crypto";

const FIELDS = [
  "origin",
  "isConnected",
  "hasComplained",
  "caughtUpAt",
  "nodes",
  "outbox",
  "sent",
  "received",
  "resets",
  "limitFallbacks",
  "eventEpoch",
  "eventNumber",
  "hasLostEvents",
  "hasLostPurges",
] as const;

type Field = typeof FIELDS[number];

export const STANDING_BYTES = FIELDS.length * BigInt64Array.BYTES_PER_ELEMENT;

/** Never zero, and small enough for Lua and JSON. */
export function randomId(): number {
  return randomInt(1, 2 ** 46);
}

export class Standing {
  readonly #values: BigInt64Array;

  constructor(memory: SharedArrayBuffer) {
    this.#values = new BigInt64Array(memory);
    // It marks the process's own messages. One kept on disk would be copied with the machine's image.
    Atomics.compareExchange(this.#values, FIELDS.indexOf("origin"), 0n, BigInt(randomId()));
  }

  get(field: Field): number {
    return Number(Atomics.load(this.#values, FIELDS.indexOf(field)));
  }

  /** Returns the value that it had. */
  set(field: Field, value: number): number {
    return Number(Atomics.exchange(this.#values, FIELDS.indexOf(field), BigInt(value)));
  }

  add(field: Field, amount = 1): void {
    Atomics.add(this.#values, FIELDS.indexOf(field), BigInt(amount));
  }
}
