// Written by "deno task package". Edit runtime/ instead.
import type { Context, Next } from "hono";
import { type WSEvents } from "hono/ws";
import type { MaybePromise } from "../../common/async.d.ts";
import type { WebSocketOptions } from "./options.d.ts";
type Events = WSEvents<WebSocket>;
type EventsOf = (c: Context) => MaybePromise<Events>;
type Handler = (c: Context, next?: Next) => Promise<Response | void>;
/**
 * Accepts a WebSocket, as Hono's helper does: `export const GET = upgradeWebSocket((c) => ({ onMessage(event, ws) {} }))`,
 * or `return upgradeWebSocket(c, { onMessage })` inside a handler.
 */
export declare function upgradeWebSocket(eventsOf: EventsOf, options?: WebSocketOptions): Handler;
export declare function upgradeWebSocket(c: Context, events: Events, options?: WebSocketOptions): Promise<Response>;
export {};
