/** The list of a group's members in shared memory. It is read only after it has changed, so it is kept as JSON. */
import { InvalidValue } from "../config/tree.ts";
import type { Strategy } from "./balancers.ts";
import type { Entry } from "./member.ts";

const HEADER_BYTES = 8;
/** Room for the longest host name in each of its places. */
const ENTRY_BYTES = 1536;

export interface Listing {
  /** Of the newest configuration that has served. */
  generation: number;
  lastId: number;
  /** Overrides the configuration's. */
  strategy?: Strategy;
  entries: Entry[];
}

/** An entry that may still lack its places. */
export type Draft = Pick<Entry, "source" | "options"> & Partial<Entry>;

/** Read and write it only while the group's state is locked. */
export class Roster {
  /** The count of changes, and the size of the text. */
  readonly #header: Int32Array;
  readonly #text: Uint8Array;

  static bytesFor(slots: number): number {
    return HEADER_BYTES + slots * ENTRY_BYTES;
  }

  constructor(memory: SharedArrayBuffer) {
    this.#header = new Int32Array(memory, 0, 2);
    this.#text = new Uint8Array(memory, HEADER_BYTES);
  }

  /** Needs no lock. */
  get changes(): number {
    return Atomics.load(this.#header, 0);
  }

  read(): Listing {
    const size = this.#header[1];
    if (size === 0) return { generation: -1, lastId: 0, entries: [] };
    return JSON.parse(new TextDecoder().decode(this.#text.slice(0, size)));
  }

  write(listing: Listing): void {
    const text = new TextEncoder().encode(JSON.stringify(listing));
    if (text.length > this.#text.length) throw new InvalidValue("the servers' names are too long to be listed");
    this.#text.set(text);
    this.#header[1] = text.length;
    Atomics.add(this.#header, 0, 1);
  }
}

/** Its own buckets if nobody has them, so that its keys stay. Else the first gap that is wide enough. */
function bucketFor({ bucket, options: { weight } }: Draft, placed: readonly Entry[]): number {
  const endOf = (entry: Entry): number => entry.bucket + entry.options.weight;
  if (bucket !== undefined && placed.every((other) => bucket >= endOf(other) || bucket + weight <= other.bucket)) {
    return bucket;
  }
  let first = 0;
  for (const other of placed.toSorted((a, b) => a.bucket - b.bucket)) {
    if (first + weight <= other.bucket) break;
    first = endOf(other);
  }
  return first;
}

/** Gives newcomers an id, a slot and buckets. The order stays. */
export function withEntries(listing: Listing, drafts: readonly Draft[]): Listing {
  let { lastId } = listing;
  const takenSlots = new Set(drafts.map(({ slot }) => slot));
  let freeSlot = 0;
  const nextSlot = (): number => {
    while (takenSlots.has(freeSlot)) freeSlot++;
    return freeSlot++;
  };
  const entries: Entry[] = [];
  const placed: Entry[] = [];
  for (const hasBuckets of [true, false]) {
    for (const [index, draft] of drafts.entries()) {
      if ((draft.bucket !== undefined) !== hasBuckets) continue;
      const bucket = draft.options.isBackup ? 0 : bucketFor(draft, placed);
      entries[index] = { ...draft, id: draft.id ?? ++lastId, slot: draft.slot ?? nextSlot(), bucket };
      if (!draft.options.isBackup) placed.push(entries[index]);
    }
  }
  return { ...listing, lastId, entries };
}
