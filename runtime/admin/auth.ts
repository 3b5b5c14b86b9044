/** Finds out who is calling. Only the Authorization header counts, so a browser never sends credentials by itself. */
import type { MiddlewareHandler } from "hono";
import type { MaybePromise } from "../common/async.ts";
import type { AdminListener } from "../modules/admin/listener.ts";
import { Attempts } from "./attempts.ts";
import { audit } from "./audit.ts";
import { findCaller } from "./callers.ts";
import type { AdminContext, AdminEnv, Caller } from "./context.ts";
import { ApiError } from "./errors.ts";

/** Guessing one this long is hopeless, so it is judged even from a barred address, which the operator may share. */
const UNGUESSABLE_LENGTH = 32;

/** Undefined if the bearer token is not one of its own. */
export type Identify = (token: string) => MaybePromise<Caller | undefined>;

function unauthorized(c: AdminContext, message: string): ApiError {
  c.header("WWW-Authenticate", 'Bearer realm="bext admin"');
  return new ApiError(401, message);
}

function refuseIfBarred(c: AdminContext, attempts: Attempts): void {
  const seconds = attempts.waitOf(c.env.exchange.clientAddress);
  if (seconds === 0) return;
  c.header("Retry-After", `${seconds}`);
  throw new ApiError(429, `too many wrong tokens from this address; try again in ${seconds} s`);
}

/** Sets `caller`, or refuses. Routes with keys of their own pass `identify`, and share the limit on failures. */
export function requireCaller(
  listener: AdminListener,
  identify: Identify = (token) => findCaller(listener, token),
): MiddlewareHandler<AdminEnv> {
  const attempts = new Attempts(listener.failures);
  return async (c, next) => {
    const token = /^Bearer +(\S+)$/i.exec(c.req.header("authorization") ?? "")?.[1];
    if (token === undefined) throw unauthorized(c, 'a token is required, as "Authorization: Bearer TOKEN"');
    const caller = await identify(token);
    // Only now, or guesses that were sent together would all be judged.
    if (!caller || token.length < UNGUESSABLE_LENGTH) refuseIfBarred(c, attempts);
    if (!caller) {
      attempts.noteFailure(c.env.exchange.clientAddress);
      audit(c, "gave a wrong token");
      throw unauthorized(c, "the token is not valid");
    }
    c.set("caller", caller);
    await next();
  };
}

/** Goes before each route that changes something. */
export const requireWriter: MiddlewareHandler<AdminEnv> = async (c, next) => {
  if (c.get("caller").isReadOnly) throw new ApiError(403, "this token may only read");
  await next();
};
