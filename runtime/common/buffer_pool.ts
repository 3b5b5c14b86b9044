/** Allocating a buffer costs about a microsecond, a tenth of a whole request, so write buffers are reused. */
export const POOLED_BUFFER_SIZE = 16 * 1024;
const MAX_SPARE = 256;

const spare: Uint8Array[] = [];

export function takeBuffer(): Uint8Array {
  return spare.pop() ?? new Uint8Array(POOLED_BUFFER_SIZE);
}

/** No write may still be using the buffer. */
export function returnBuffer(buffer: Uint8Array): void {
  if (buffer.length === POOLED_BUFFER_SIZE && spare.length < MAX_SPARE) spare.push(buffer);
}
