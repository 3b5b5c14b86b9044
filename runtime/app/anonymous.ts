/** A cached page is shown to everyone, so it is rendered for nobody in particular. */
import { Context, type MiddlewareHandler, type NotFoundHandler } from "hono";
import { matchedRoutes } from "hono/route";

const CREDENTIALS = ["cookie", "authorization", "proxy-authorization"];
/** With one of these, a page could answer 304 or a part, and that would be shared. */
const PARTIAL = ["if-match", "if-none-match", "if-modified-since", "if-unmodified-since", "if-range", "range"];

const clientHeaders = new WeakMap<Context, Headers>();

/** Runs before the app's middleware, which may hand on who the visitor is in a request header. */
export const noteClientHeaders: MiddlewareHandler = (c, next) => {
  clientHeaders.set(c, new Headers(c.req.raw.headers));
  return next();
};

function isFromMiddleware(c: Context, name: string): boolean {
  if (c.env?.personalHeaders?.includes(name.toLowerCase())) return true;
  const sent = clientHeaders.get(c);
  return sent !== undefined && sent.get(name) !== c.req.raw.headers.get(name);
}

/** A context with the URL and parameters of `c`, but neither credentials nor what middleware has set. */
export function anonymousContext(c: Context, notFoundHandler: NotFoundHandler): Context {
  const headers = new Headers([...c.req.raw.headers].filter(([name]) => !isFromMiddleware(c, name)));
  for (const name of [...CREDENTIALS, ...PARTIAL]) headers.delete(name);
  const route = matchedRoutes(c)[c.req.routeIndex];
  // Hono decodes parameters as it hands them out.
  const params = Object.fromEntries(
    Object.entries(c.req.param()).map(([name, value]) => [name, encodeURIComponent(value)]),
  );
  return new Context(new Request(c.req.url, { headers }), {
    env: {},
    path: c.req.path,
    matchResult: [[[[route.handler, route], params]]],
    notFoundHandler,
  });
}

/** Calls `warn` when the page reaches for something that only the real request has. */
export function warnOfPersonalReads(anonymous: Context, real: Context, warn: (what: string) => void): void {
  const { headers } = anonymous.req.raw;
  for (const method of ["get", "has"] as const) {
    const read = headers[method].bind(headers);
    const value = (name: string): unknown => {
      if (CREDENTIALS.includes(name.toLowerCase())) warn(`the ${name.replace(/^./, (c) => c.toUpperCase())} header`);
      else if (isFromMiddleware(real, name)) warn(`the ${name} header, which middleware set`);
      return read(name);
    };
    Object.defineProperty(headers, method, { value });
  }
  const get = anonymous.get;
  const value = (key: string): unknown => {
    if (get(key) === undefined && real.get(key) !== undefined) warn(`"${key}", which middleware set`);
    return get(key);
  };
  Object.defineProperty(anonymous, "get", { value });
}
