/**
 * Allocating a buffer costs about a microsecond, so small bodies are carved from a shared one. It lives as long as any
 * of them, so whoever keeps a body keeps a copy.
 */
import { joinBytes } from "./bytes.ts";

const SLAB_SIZE = 64 * 1024;
const LARGEST_CARVED = 8 * 1024;
/** For one UTF-16 code unit. */
const MOST_UTF8_BYTES = 3;

const encoder = new TextEncoder();
let slab = new ArrayBuffer(0);
let used = SLAB_SIZE;

function roomFor(size: number): Uint8Array {
  if (used + size > SLAB_SIZE) [slab, used] = [new ArrayBuffer(SLAB_SIZE), 0];
  return new Uint8Array(slab, used, size);
}

export function joinOnSlab(pieces: readonly Uint8Array[]): Uint8Array {
  if (pieces.length !== 1 || pieces[0].length === 0 || pieces[0].length > LARGEST_CARVED) return joinBytes(pieces);
  const copy = roomFor(pieces[0].length);
  copy.set(pieces[0]);
  used += copy.length;
  return copy;
}

export function encodeOnSlab(text: string): Uint8Array {
  const most = text.length * MOST_UTF8_BYTES;
  if (most === 0 || most > LARGEST_CARVED) return encoder.encode(text);
  const { written } = encoder.encodeInto(text, roomFor(most));
  return new Uint8Array(slab, (used += written) - written, written);
}
