import type { Hono, MiddlewareHandler } from "hono";
import { noteClientHeaders } from "./anonymous.ts";
import { importFile, refuseFile } from "./user_code.ts";

function isHono(value: unknown): value is Hono {
  return typeof value === "object" && value !== null && "routes" in value && "fetch" in value;
}

/** Adds what app/middleware.ts exports. A file that exports nothing usable is an error, since it may be a guard. */
export async function addMiddleware(app: Hono, file: string): Promise<void> {
  const exports = await importFile(file);
  app.on(["GET", "HEAD"], "*", noteClientHeaders);
  const items: unknown[] = [exports.middleware ?? [], exports.default ?? []].flat();
  for (const item of new Set(items.length > 0 ? items : [undefined])) {
    if (isHono(item)) app.route("/", item);
    else if (typeof item === "function") app.use(item as MiddlewareHandler);
    else refuseFile(file, "its default export must be Hono middleware, an array of them, or a Hono app");
  }
}
