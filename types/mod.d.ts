// Written by "deno task package". Edit runtime/ instead.
import type { Hono } from "hono";
export { Bext } from "./app/bext.d.ts";
export type { Html, Meta } from "./app/types.d.ts";
export type { TopicRule, Topics } from "./services/events/topics.d.ts";
export type { ScheduleOptions, Task } from "./services/schedules/types.d.ts";
export { upgradeWebSocket } from "./services/websocket/hono.d.ts";
export type { WebSocketOptions } from "./services/websocket/options.d.ts";
export type { Context, MiddlewareHandler } from "hono";
/**
 * Loads the app in `dir`, the folder that holds app/, and returns it as a Hono app for `app.request()`. It behaves as
 * in production, but its cache starts empty and lives in memory. public/ is not part of it.
 */
export declare function createApp(dir?: string | URL): Promise<Hono>;
