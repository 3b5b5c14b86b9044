/**
 * An app's latest events, numbered from 1, in a ring that all workers share. Writers take turns. A reader takes no lock:
 * it copies, and then checks that no writer has come round meanwhile.
 */
import { Buffer } from "node:buffer";
import { randomInt } from "node:crypto";
import { ENTRIES, ENTRY_FIELDS, FIELDS, HEADER_FIELDS, KEPT_BYTES, KEPT_EVENTS } from "./memory.ts";

/** The header's fields. Positions in the ring count bytes since its start, and never wrap. */
const [EPOCH, COUNT, RESERVED] = [0, 1, 2];
/** An entry's fields. */
const [START, TOPIC_SIZE, DATA_SIZE] = [0, 1, 2];

function entryOf(number: number): number {
  return HEADER_FIELDS + number % ENTRIES * ENTRY_FIELDS;
}

export class EventLog {
  readonly #fields: BigInt64Array;
  readonly #ring: Buffer;
  /** Tells this run of the server from others, whose events had the same numbers. */
  readonly #epoch: string;

  constructor(memory: SharedArrayBuffer) {
    this.#fields = new BigInt64Array(memory, 0, FIELDS);
    this.#ring = Buffer.from(memory, this.#fields.byteLength, KEPT_BYTES);
    Atomics.compareExchange(this.#fields, EPOCH, 0n, BigInt(randomInt(1, 2 ** 40)));
    this.#epoch = this.#get(EPOCH).toString(36);
  }

  /** The number of the latest event. */
  get count(): number {
    return this.#get(COUNT);
  }

  idOf(number: number): string {
    return `${this.#epoch}-${number}`;
  }

  /** Undefined if this log never gave out the id. */
  numberOf(id: string): number | undefined {
    const [, epoch, digits] = /^(\w+)-(\d{1,15})$/.exec(id) ?? [];
    return epoch === this.#epoch && Number(digits) <= this.count ? Number(digits) : undefined;
  }

  /** One writer at a time. One that dies halfway leaves no event. */
  append(topic: string, data: string): void {
    const [topicSize, dataSize] = [Buffer.byteLength(topic), Buffer.byteLength(data)];
    const number = this.count + 1;
    const reserved = this.#get(RESERVED);
    const roomBeforeEnd = KEPT_BYTES - reserved % KEPT_BYTES;
    const start = topicSize + dataSize <= roomBeforeEnd ? reserved : reserved + roomBeforeEnd;
    this.#set(RESERVED, start + topicSize + dataSize);
    this.#ring.write(topic + data, start % KEPT_BYTES);
    this.#set(entryOf(number) + START, start);
    this.#set(entryOf(number) + TOPIC_SIZE, topicSize);
    this.#set(entryOf(number) + DATA_SIZE, dataSize);
    this.#set(COUNT, number);
  }

  /** Undefined once the event has been overwritten. */
  topicOf(number: number): string | undefined {
    return this.#read(number, 0, this.#get(entryOf(number) + TOPIC_SIZE));
  }

  /** Undefined once the event has been overwritten. */
  dataOf(number: number): string | undefined {
    return this.#read(number, this.#get(entryOf(number) + TOPIC_SIZE), this.#get(entryOf(number) + DATA_SIZE));
  }

  #read(number: number, offset: number, size: number): string | undefined {
    const start = this.#get(entryOf(number) + START);
    const from = start % KEPT_BYTES + offset;
    const text = this.#ring.toString("utf8", from, from + size);
    const isIntact = this.count - number < KEPT_EVENTS && this.#get(RESERVED) - start <= KEPT_BYTES;
    return isIntact ? text : undefined;
  }

  #get(field: number): number {
    return Number(Atomics.load(this.#fields, field));
  }

  #set(field: number, value: number): void {
    Atomics.store(this.#fields, field, BigInt(value));
  }
}
