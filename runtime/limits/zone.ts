import { createHash, randomInt } from "node:crypto";
import { hash32 } from "../common/hash.ts";
import { reclaimOnThreadEnd } from "../common/thread_end.ts";
import { SharedLock } from "./shared_lock.ts";

export const MIN_ZONE_BYTES = 32 * 1024;
export const NO_SLOT = -1;

/** A key lies within this many slots of where its hash points. */
const WINDOW = 64;
const FIELDS = 3;
/** The first byte is the key's length, or DIGEST for a longer key, which its SHA-256 stands for. */
const KEY_BYTES = 28;
const DIGEST = "\xff";
const HEADER_BYTES = 8;
const SLOT_BYTES = FIELDS * 8 + 4 + KEY_BYTES;
const EMPTY = 0;

export type Field = 0 | 1 | 2;

export interface Key {
  stored: string;
  /** Its hash. Never EMPTY. */
  tag: number;
}

/**
 * A table in shared memory, from byte strings to three numbers each. Use it under its lock. Entries never move or
 * point at each other, and writing a tag completes one, so a thread that ends in mid-change leaves the table sound.
 */
export class Zone {
  readonly lock: SharedLock;
  readonly capacity: number;
  readonly #seed: number;
  readonly #numbers: Float64Array;
  readonly #tags: Int32Array;
  readonly #keys: Uint8Array;

  constructor(readonly name: string, memory: SharedArrayBuffer) {
    const capacity = this.capacity = Math.floor((memory.byteLength - HEADER_BYTES) / SLOT_BYTES);
    const header = new Int32Array(memory, 0, 2);
    this.lock = new SharedLock(header);
    // Clients choose keys. Without the seed they cannot aim them at another client's window.
    Atomics.compareExchange(header, 1, 0, randomInt(1, 2 ** 31));
    this.#seed = Atomics.load(header, 1);
    this.#numbers = new Float64Array(memory, HEADER_BYTES, capacity * FIELDS);
    this.#tags = new Int32Array(memory, HEADER_BYTES + this.#numbers.byteLength, capacity);
    this.#keys = new Uint8Array(memory, this.#tags.byteOffset + this.#tags.byteLength, capacity * KEY_BYTES);
    reclaimOnThreadEnd("locks", name, (threadId) => this.lock.takeFrom(threadId));
  }

  /** Needs no lock. */
  keyOf(text: string): Key {
    const stored = text.length < KEY_BYTES
      ? String.fromCharCode(text.length) + text
      : DIGEST + createHash("sha256").update(text, "latin1").digest("binary").slice(0, KEY_BYTES - 1);
    return { stored, tag: hash32(stored, this.#seed) >>> 1 || 1 };
  }

  find(key: Key): number {
    const start = this.#windowOf(key);
    for (let slot = start; slot < start + WINDOW; slot++) {
      if (this.#tags[slot] === key.tag && this.#holds(slot, key)) return slot;
    }
    return NO_SLOT;
  }

  /** Adds a key that is absent, with zeros. Without room, it replaces the entry that is lowest in `evictBy`, if given. */
  add(key: Key, evictBy?: Field): number {
    const slot = this.#roomFor(key, evictBy);
    if (slot === NO_SLOT) return slot;
    this.remove(slot);
    this.#numbers.fill(0, slot * FIELDS, (slot + 1) * FIELDS);
    for (let i = 0; i < key.stored.length; i++) this.#keys[slot * KEY_BYTES + i] = key.stored.charCodeAt(i);
    this.#tags[slot] = key.tag;
    return slot;
  }

  remove(slot: number): void {
    this.#tags[slot] = EMPTY;
  }

  get(slot: number, field: Field): number {
    return this.#numbers[slot * FIELDS + field];
  }

  set(slot: number, field: Field, value: number): void {
    this.#numbers[slot * FIELDS + field] = value;
  }

  *usedSlots(): Generator<number> {
    for (let slot = 0; slot < this.capacity; slot++) if (this.#tags[slot] !== EMPTY) yield slot;
  }

  #windowOf({ tag }: Key): number {
    return tag % (this.capacity - WINDOW + 1);
  }

  #holds(slot: number, { stored }: Key): boolean {
    for (let i = 0; i < stored.length; i++) if (this.#keys[slot * KEY_BYTES + i] !== stored.charCodeAt(i)) return false;
    return true;
  }

  #roomFor(key: Key, evictBy: Field | undefined): number {
    const start = this.#windowOf(key);
    let lowest = NO_SLOT;
    for (let slot = start; slot < start + WINDOW; slot++) {
      if (this.#tags[slot] === EMPTY) return slot;
      if (evictBy === undefined) continue;
      if (lowest === NO_SLOT || this.get(slot, evictBy) < this.get(lowest, evictBy)) lowest = slot;
    }
    return lowest;
  }
}
