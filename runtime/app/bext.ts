import { AsyncLocalStorage } from "node:async_hooks";
import { cacheTagOf, pathTagOf } from "../cache/tags.ts";
import "../services/broadcast_context.ts";
import type { ScheduleOptions, Task } from "../services/schedules/types.ts";
import "../services/websocket/upgrade.ts";

/** What the `Bext` functions act on. */
export interface AppServices {
  invalidate(cacheTags: readonly string[]): Promise<void>;
  /** These three check their arguments, and reject with a message for the user. */
  publish(topic: string, data: unknown): Promise<void>;
  schedule(name: string, cron: string, task: Task, options?: ScheduleOptions): Promise<void>;
  unschedule(name: string): Promise<void>;
}

/** The app that is being loaded, or whose request or task is running. Timers and promises inherit it. */
export const currentApp = new AsyncLocalStorage<AppServices>();
export const loadedApps = new Set<AppServices>();

/** The calling app, or all of them if nothing says which it is. */
function candidateApps(): AppServices[] {
  const current = currentApp.getStore();
  if (current) return [current];
  if (loadedApps.size > 0) return [...loadedApps];
  throw new Error("no app is loaded in this process; call Bext from a route, or after createApp()");
}

function callingApp(): AppServices {
  const [app, other] = candidateApps();
  if (other) throw new Error("several apps are loaded, and this call comes from none; call Bext from a route or task");
  return app;
}

async function invalidate(cacheTags: readonly string[]): Promise<void> {
  // Clearing too much is the safe mistake.
  await Promise.all(candidateApps().map((app) => app.invalidate(cacheTags)));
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

  /**
   * Sends `data`, as JSON, to the browsers that listen at `/_bext/events?topic=...`, whichever worker serves them.
   * They can listen only to the topics that app/topics.ts declares.
   */
  async publish(topic: string, data?: unknown): Promise<void> {
    await callingApp().publish(topic, data);
  },

  /**
   * Runs `task` whenever `cron` matches, on one worker, and never while its previous run lasts. It replaces the
   * schedule of that name, and is kept across restarts. Schedule a function at a module's top level.
   */
  async schedule(name: string, cron: string, task: Task, options?: ScheduleOptions): Promise<void> {
    await callingApp().schedule(name, cron, task, options);
  },

  /** Removes the schedule of this name, if there is one. A run in progress goes on. */
  async unschedule(name: string): Promise<void> {
    await callingApp().unschedule(name);
  },
};

type BextGlobal = typeof Bext;

declare global {
  var Bext: BextGlobal;
}

globalThis.Bext = Bext;
