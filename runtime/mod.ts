/** bext's public API: what an app gets from `import ... from "bext"`. */
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Hono } from "hono";
import { Application } from "./app/application.ts";
import { IN_MEMORY } from "./cache/disk.ts";
import { CACHE_MEMORY_BYTES } from "./cache/memory.ts";

export { Bext } from "./app/bext.ts";
export type { Html, Meta } from "./app/types.ts";
export type { TopicRule, Topics } from "./services/events/topics.ts";
export type { ScheduleOptions, Task } from "./services/schedules/types.ts";
export { upgradeWebSocket } from "./services/websocket/hono.ts";
export type { WebSocketOptions } from "./services/websocket/options.ts";
export type { Context, MiddlewareHandler } from "hono";

const TEST_CACHE_BYTES = 64 * 1024 * 1024;

/**
 * Loads the app in `dir`, the folder that holds app/, and returns it as a Hono app for `app.request()`. It behaves as
 * in production, but its cache starts empty and lives in memory. public/ is not part of it.
 */
export async function createApp(dir: string | URL = "."): Promise<Hono> {
  const app = await Application.load({
    dir: resolve(dir instanceof URL ? fileURLToPath(dir) : dir),
    isDev: false,
    timeoutMs: 60_000,
    cache: {
      path: IN_MEMORY,
      memory: new SharedArrayBuffer(CACHE_MEMORY_BYTES),
      memoryBytes: TEST_CACHE_BYTES,
      diskBytes: TEST_CACHE_BYTES,
    },
    report: (level, message) => console[level](message),
  });
  return app.hono;
}
