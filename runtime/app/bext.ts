import { AsyncLocalStorage } from "node:async_hooks";
import { cacheTagOf, pathTagOf } from "./tags.ts";

/** What the `Bext` functions act on. */
export interface AppServices {
  invalidate(cacheTags: readonly string[]): Promise<void>;
}

/** The app whose request is being handled. */
export const currentApp = new AsyncLocalStorage<AppServices>();
export const loadedApps = new Set<AppServices>();

async function invalidate(cacheTags: readonly string[]): Promise<void> {
  const current = currentApp.getStore();
  // Outside a request nothing says which app is meant. Clearing too much is the safe mistake.
  const apps = current ? [current] : [...loadedApps];
  if (apps.length === 0) {
    throw new Error("no app is loaded in this process; call Bext from a route, or after createApp()");
  }
  await Promise.all(apps.map((app) => app.invalidate(cacheTags)));
}

/** bext's services. It is a global too. */
export const Bext = {
  /**
   * Clears the pages that carry any of these tags, on every worker. `products` also covers `products:detail`. Once it
   * resolves, no later request gets a page that was rendered before.
   */
  async invalidate(tag: string | readonly string[]): Promise<void> {
    const tags: readonly unknown[] = Array.isArray(tag) ? tag : [tag];
    if (!tags.every((each): each is string => typeof each === "string" && each !== "")) {
      throw new TypeError(`Bext.invalidate takes a tag such as "products", not ${Deno.inspect(tag)}`);
    }
    await invalidate(tags.map(cacheTagOf));
  },

  /** Clears the page at this path, for every host and query. */
  async invalidatePath(path: string): Promise<void> {
    if (typeof path !== "string" || !/^(\/|https?:\/\/)/.test(path)) {
      throw new TypeError(`Bext.invalidatePath takes a path such as "/products/1", not ${Deno.inspect(path)}`);
    }
    await invalidate([pathTagOf(path)]);
  },
};

type BextGlobal = typeof Bext;

declare global {
  var Bext: BextGlobal;
}

globalThis.Bext = Bext;
