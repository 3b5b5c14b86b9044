/** The lower-case names that were added, removed or given another value. */
export function changedNames(before: Headers, after: Headers): string[] {
  return [...new Set([...before.keys(), ...after.keys()])].filter((key) => before.get(key) !== after.get(key));
}
