/** Every body follows from its key and size, so that any answer can be checked. */
export function contentOf(key: string, size: number): string {
  return `${key}\n`.repeat(Math.ceil(size / (key.length + 1))).slice(0, size);
}
