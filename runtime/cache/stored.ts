/** Reaches a cache that this thread does not serve from. It stands alone so that importing it does not load SQLite. */
import { sleep } from "../common/async.ts";
import type { Store, StoreOptions } from "./store.ts";

/** How often a store looks for invalidations by another process, such as a predecessor that is still draining. */
export const CATCH_UP_MS = 500;

function exists(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

/** Does nothing if the cache has no file yet. */
export async function withStored<T>(
  options: Omit<StoreOptions, "code">,
  work: (store: Store) => Promise<T>,
): Promise<T | undefined> {
  if (!exists(options.path)) return undefined;
  const store = new (await import("./store.ts")).Store({ ...options, code: "" });
  try {
    // Reads the file's clock, which an invalidation must be later than.
    store.disk.attempt(() => {});
    return await work(store);
  } finally {
    store.close();
  }
}

/** Resolves when running servers have seen what this process has invalidated. */
export function untilServersFollow(): Promise<void> {
  return sleep(1.5 * CATCH_UP_MS);
}
