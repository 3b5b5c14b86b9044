// Written by "deno task package". Edit runtime/ instead.
import { AsyncLocalStorage } from "node:async_hooks";
import "../services/broadcast_context.d.ts";
import type { ScheduleOptions, Task } from "../services/schedules/types.d.ts";
import "../services/websocket/upgrade.d.ts";
/** What the `Bext` functions act on. */
export interface AppServices {
    invalidate(cacheTags: readonly string[]): Promise<void>;
    /** These three check their arguments, and reject with a message for the user. */
    publish(topic: string, data: unknown): Promise<void>;
    schedule(name: string, cron: string, task: Task, options?: ScheduleOptions): Promise<void>;
    unschedule(name: string): Promise<void>;
}
/** The app that is being loaded, or whose request or task is running. Timers and promises inherit it. */
export declare const currentApp: AsyncLocalStorage<AppServices>;
export declare const loadedApps: Set<AppServices>;
/** bext's services. It is a global too. */
export declare const Bext: {
    /**
     * Clears the pages that carry any of these tags, on every worker. `products` also covers `products:detail`. Once it
     * resolves, no later request gets a page that was rendered before.
     */
    invalidate(tag: string | readonly string[]): Promise<void>;
    /** Clears the page at this path, for every host and query. */
    invalidatePath(path: string): Promise<void>;
    /**
     * Sends `data`, as JSON, to the browsers that listen at `/_bext/events?topic=...`, whichever worker serves them.
     * They can listen only to the topics that app/topics.ts declares.
     */
    publish(topic: string, data?: unknown): Promise<void>;
    /**
     * Runs `task` whenever `cron` matches, on one worker, and never while its previous run lasts. It replaces the
     * schedule of that name, and is kept across restarts. Schedule a function at a module's top level.
     */
    schedule(name: string, cron: string, task: Task, options?: ScheduleOptions): Promise<void>;
    /** Removes the schedule of this name, if there is one. A run in progress goes on. */
    unschedule(name: string): Promise<void>;
};
type BextGlobal = typeof Bext;
declare global {
    var Bext: BextGlobal;
}
export {};
