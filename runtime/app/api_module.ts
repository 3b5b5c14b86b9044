import type { Context } from "hono";
import { respondWith } from "./known_body.ts";
import { type MethodHandlers, METHODS } from "./methods.ts";
import { importFile, refuseFile } from "./user_code.ts";

function toResponse(value: unknown, c: Context): Response {
  if (value instanceof Response) return value;
  if (value === undefined) return c.finalized ? c.res : c.body(null, 204);
  return respondWith(c, JSON.stringify(value), "application/json");
}

/** Query builders are thenables without being promises. */
function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === "function";
}

/** An API route's handlers. A value that one returns becomes JSON. */
export async function loadApiRoute(file: string): Promise<MethodHandlers> {
  const exports = await importFile(file);
  const handlers: MethodHandlers = {};
  for (const method of METHODS) {
    const handler = exports[method];
    if (handler === undefined) continue;
    if (typeof handler !== "function") refuseFile(file, `"${method}" must be a function: (c) => ...`);
    handlers[method] = (c) => {
      const value: unknown = handler(c);
      return isThenable(value) ? Promise.resolve(value).then((done) => toResponse(done, c)) : toResponse(value, c);
    };
  }
  if (Object.keys(handlers).length > 0) return handlers;
  refuseFile(file, `an API route must export one of ${METHODS.join(", ")}; a helper's name must start with "_"`);
}
