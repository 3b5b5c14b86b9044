import type { Context } from "hono";
import { bodyAtHand } from "./response_body.ts";

export const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] as const;

export type RouteHandler = (c: Context) => Response | Promise<Response>;
export type MethodHandlers = Partial<Record<string, RouteHandler>>;

/** Hono drops a HEAD answer's body unread. This frees it, and keeps its length. */
function measuring(get: RouteHandler): RouteHandler {
  return async (c) => {
    const response = await get(c);
    const body = await bodyAtHand(response);
    const head = new Response(null, response);
    if (body instanceof Uint8Array) head.headers.set("Content-Length", String(body.length));
    else body.close();
    return head;
  };
}

/** Picks a route's handler by method, and supplies HEAD, OPTIONS and 405. */
export function byMethod(own: MethodHandlers, refuse: RouteHandler): RouteHandler {
  const handlers = new Map(Object.entries(own));
  if (own.GET && !own.HEAD) handlers.set("HEAD", measuring(own.GET));
  const allow = METHODS.filter((method) => handlers.has(method) || method === "OPTIONS").join(", ");
  return (c) => {
    const { path, method, url } = c.req;
    // One spelling for each page, so that middleware which guards "/admin" cannot be passed with "/admin/".
    if (path.length > 1 && path.endsWith("/")) {
      const { pathname, search } = new URL(url);
      return c.redirect(pathname.slice(0, -1) + search, 308);
    }
    const handler = handlers.get(method);
    if (handler) return handler(c);
    c.header("Allow", allow);
    return method === "OPTIONS" ? c.body(null, 204) : refuse(c);
  };
}
