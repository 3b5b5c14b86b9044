/** Tells a client's malformed body from the app's own SyntaxError, without changing what a handler catches. */
import type { MiddlewareHandler } from "hono";

const parseErrors = new WeakMap<object, string>();

const PARSERS = { json: "Malformed JSON", formData: "Malformed form data", parseBody: "Malformed form data" };

function watchParsers(target: object): void {
  for (const [name, verdict] of Object.entries(PARSERS)) {
    const parse: unknown = Reflect.get(target, name);
    if (typeof parse !== "function") continue;
    const watched = (...args: unknown[]): Promise<unknown> =>
      parse.apply(target, args).catch((error: unknown) => {
        if (error instanceof (name === "json" ? SyntaxError : TypeError)) parseErrors.set(error, verdict);
        throw error;
      });
    Object.defineProperty(target, name, { value: watched, configurable: true });
  }
}

export const watchBodyParsing: MiddlewareHandler = (c, next) => {
  watchParsers(c.req);
  watchParsers(c.req.raw);
  return next();
};

/** What to tell the client, if the error came from parsing its body. */
export function badInputOf(error: Error): string | undefined {
  return parseErrors.get(error);
}
