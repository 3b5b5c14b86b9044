/** The layout of a cache's shared memory. It stands alone so that the supervisor can allot it without loading SQLite. */
import { hash32 } from "../common/hash.ts";
import { INVALIDATIONS_BYTES } from "./invalidations.ts";

const STAMPS = 1 << 16;
export const CACHE_MEMORY_BYTES = INVALIDATIONS_BYTES + (STAMPS + 1) * 4;

/** By hash of key: counts the writes of a page, so that a worker can tell that its copy in memory is not the latest. */
export function stampsIn(memory: SharedArrayBuffer): Int32Array {
  return new Int32Array(memory, INVALIDATIONS_BYTES, STAMPS);
}

export function stampIndexOf(key: string): number {
  return hash32(key) % STAMPS;
}

export function fileGenerationIn(memory: SharedArrayBuffer): Int32Array {
  return new Int32Array(memory, INVALIDATIONS_BYTES + STAMPS * 4, 1);
}
