/** What HTTP allows as a method or a header's name. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

const MOST_REMEMBERED = 500;
const LONGEST_REMEMBERED = 64;

const keys = new Map<string, string>();

/** A header's name in lower case. The same few names come again and again, and a known string is quicker to look up. */
export function keyOf(name: string): string {
  let key = keys.get(name);
  if (key !== undefined) return key;
  key = name.toLowerCase();
  if (keys.size === MOST_REMEMBERED) keys.clear();
  if (name.length <= LONGEST_REMEMBERED) keys.set(name, key);
  return key;
}
