import type { AddressRange } from "../config/addresses.ts";

export interface RangeEntry<T> extends AddressRange {
  value: T;
}

function outerFirst(a: AddressRange, b: AddressRange): number {
  if (a.first !== b.first) return a.first < b.first ? -1 : 1;
  return a.last === b.last ? 0 : a.last > b.last ? -1 : 1;
}

/** Finds an address among any number of ranges by binary search. Ranges may nest, as prefixes do, but not cross. */
export class RangeTable<T> {
  /** `#values[i]` holds from `#starts[i]` up to the next start. */
  readonly #starts: bigint[] = [];
  readonly #values: (T | undefined)[] = [];

  /** `prefer` decides where one range lies in another. Of two equal ranges, the later is the inner. */
  constructor(entries: Iterable<RangeEntry<T>>, prefer: (outer: T, inner: T) => T = (_, inner) => inner) {
    const open: { last: bigint; value: T }[] = [];
    const closeBefore = (limit: bigint | number): void => {
      for (let top; (top = open.at(-1)) && top.last < limit;) {
        open.pop();
        this.#mark(top.last + 1n, open.at(-1)?.value);
      }
    };
    for (const { first, last, value } of [...entries].sort(outerFirst)) {
      closeBefore(first);
      const outer = open.at(-1);
      const chosen = outer ? prefer(outer.value, value) : value;
      open.push({ last, value: chosen });
      this.#mark(first, chosen);
    }
    closeBefore(Infinity);
  }

  find(address: bigint): T | undefined {
    let [low, high] = [0, this.#starts.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#starts[middle] <= address) low = middle + 1;
      else high = middle;
    }
    return low === 0 ? undefined : this.#values[low - 1];
  }

  #mark(start: bigint, value: T | undefined): void {
    if (this.#starts.at(-1) !== start) this.#starts.push(start);
    this.#values[this.#starts.length - 1] = value;
  }
}
