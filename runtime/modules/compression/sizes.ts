import { invalid, size } from "../../config/values.ts";
import { countAndSize } from "../../pipeline/core/connection.ts";
import { ANY_BLOCK } from "../../pipeline/module.ts";

/** `gzip_buffers` and its like. */
export const BUFFERS = { contexts: ANY_BLOCK, args: countAndSize, noEffect: "Buffers are sized as needed." } as const;

/** Reads a size that is a power of two, and gives its exponent. */
export function sizeInBits(smallest: string, largest: string): (value: string) => number {
  return (value) => {
    const bytes = size(value);
    const isValid = Number.isInteger(Math.log2(bytes)) && bytes >= size(smallest) && bytes <= size(largest);
    return isValid ? Math.log2(bytes) : invalid(value, `a power of two from ${smallest} to ${largest}`);
  };
}
