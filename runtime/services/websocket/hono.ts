import type { Context, Next } from "hono";
import { WSContext, type WSEvents, type WSReadyState } from "hono/ws";
import type { MaybePromise } from "../../common/async.ts";
import { namesWebSocket } from "./handshake.ts";
import type { WebSocketOptions } from "./options.ts";

type Events = WSEvents<WebSocket>;
type EventsOf = (c: Context) => MaybePromise<Events>;
type Handler = (c: Context, next?: Next) => Promise<Response | void>;

function upgrade(c: Context, events: Events, options: WebSocketOptions | undefined): Response {
  const { socket, response } = Deno.upgradeWebSocket(c.req.raw, options);
  const context = new WSContext<WebSocket>({
    raw: socket,
    url: socket.url,
    protocol: socket.protocol,
    get readyState(): WSReadyState {
      return socket.readyState as WSReadyState;
    },
    send: (data) => socket.send(data),
    close: (code, reason) => socket.close(code, reason),
  });
  socket.onopen = (event) => events.onOpen?.(event, context);
  socket.onmessage = (event) => events.onMessage?.(event, context);
  socket.onclose = (event) => events.onClose?.(event, context);
  socket.onerror = (event) => events.onError?.(event, context);
  // Going through `c` adds the headers that have been set on it.
  return c.newResponse(null, response);
}

/**
 * Accepts a WebSocket, as Hono's helper does: `export const GET = upgradeWebSocket((c) => ({ onMessage(event, ws) {} }))`,
 * or `return upgradeWebSocket(c, { onMessage })` inside a handler.
 */
export function upgradeWebSocket(eventsOf: EventsOf, options?: WebSocketOptions): Handler;
export function upgradeWebSocket(c: Context, events: Events, options?: WebSocketOptions): Promise<Response>;
export function upgradeWebSocket(
  first: EventsOf | Context,
  second?: Events | WebSocketOptions,
  third?: WebSocketOptions,
): Handler | Promise<Response> {
  if (typeof first !== "function") return Promise.try(() => upgrade(first, second as Events, third));
  return async (c, next) => {
    if (namesWebSocket(c.req.header("upgrade"))) return upgrade(c, await first(c), second as WebSocketOptions);
    // As middleware it lets other requests pass. A route file has nothing to pass them to, and refuses them.
    return next ? await next() : upgrade(c, {}, undefined);
  };
}
