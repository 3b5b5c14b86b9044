import { LAST_IPV4, parseIpv4 } from "../../config/addresses.ts";
import { InvalidValue } from "../../config/tree.ts";
import { invalid } from "../../config/values.ts";
import type { GeoTable, Warn } from "./table.ts";

const BLOCK_SIZE = 0x10000;

interface Span {
  first: number;
  last: number;
}

type Piece = Span & { value: string };

function readSpan(text: string): Span {
  const [first, last, ...rest] = text.split("-").map(parseIpv4);
  if (first !== undefined && last !== undefined && first <= last && rest.length === 0) return { first, last };
  invalid(text, "a range of IPv4 addresses such as 10.0.0.1-10.0.0.9, the lower first");
}

/** The index of the first piece that ends at or after `address`. */
function search(pieces: readonly Span[], address: number): number {
  let [low, high] = [0, pieces.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (pieces[middle].last < address) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Ranges such as 10.0.0.1-10.0.0.9. One that lies in an earlier one cuts it into pieces, which `delete` can name. */
export class Ranges implements GeoTable {
  #fallback: string | undefined;
  /** Sorted pieces, by their /16. Short lists make loading quick in any order. */
  readonly #blocks = new Map<number, Piece[]>();

  add(text: string, value: string, warn: Warn): void {
    if (text === "default") {
      if (this.#fallback !== undefined) warn(`duplicate default value: "${value}", old value: "${this.#fallback}"`);
      return void (this.#fallback = value);
    }
    let replaced: string | undefined;
    this.#eachBlock(readSpan(text), (pieces, index, { first, last }) => {
      const old = pieces.at(index);
      if (!old || old.first > last) return void pieces.splice(index, 0, { first, last, value });
      if (old.first > first || old.last < last) {
        throw new InvalidValue(`range "${text}" overlaps an earlier one; put the wider first, or make them disjoint`);
      }
      const parts = [{ ...old, last: first - 1 }, { first, last, value }, { ...old, first: last + 1 }];
      pieces.splice(index, 1, ...parts.filter((part) => part.first <= part.last));
      if (old.first === first && old.last === last) replaced = old.value;
    });
    if (replaced !== undefined) warn(`duplicate range "${text}", value: "${value}", old value: "${replaced}"`);
  }

  delete(text: string, warn: Warn): void {
    let isComplete = true;
    this.#eachBlock(readSpan(text), (pieces, index, { first, last }) => {
      if (pieces.at(index)?.first === first && pieces[index].last === last) pieces.splice(index, 1);
      else isComplete = false;
    });
    if (!isComplete) warn(`no address range "${text}" to delete`);
  }

  compile(): (address: bigint | undefined) => string | undefined {
    return (address) => {
      if (address === undefined || address > LAST_IPV4) return this.#fallback;
      const ipv4 = Number(address);
      const pieces = this.#blocks.get(ipv4 >>> 16) ?? [];
      const piece = pieces.at(search(pieces, ipv4));
      return piece && piece.first <= ipv4 ? piece.value : this.#fallback;
    };
  }

  /** Visits the span's part in each /16, with the pieces there and the index at which it belongs. */
  #eachBlock(span: Span, visit: (pieces: Piece[], index: number, part: Span) => void): void {
    for (let block = span.first >>> 16; block <= span.last >>> 16; block++) {
      const first = Math.max(span.first, block * BLOCK_SIZE);
      const last = Math.min(span.last, (block + 1) * BLOCK_SIZE - 1);
      const pieces = this.#blocks.get(block) ?? [];
      this.#blocks.set(block, pieces);
      visit(pieces, search(pieces, first), { first, last });
    }
  }
}
