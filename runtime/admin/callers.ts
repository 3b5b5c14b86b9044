/** Whose a bearer token is, by the configuration's tokens and JWT policies. */
import { encodeUtf8 } from "../common/bytes.ts";
import { isSameSecret } from "../common/secret.ts";
import type { AdminJwt } from "../modules/admin/jwt.ts";
import type { AdminListener } from "../modules/admin/listener.ts";
import { errorLogOf } from "../pipeline/core/error_log.ts";
import { claimAt, claimText, satisfies } from "../sign_in/claims.ts";
import { causeOf } from "../sign_in/provider_fetch.ts";
import { verifyToken } from "../sign_in/verify.ts";
import type { Caller } from "./context.ts";
import { ApiError } from "./errors.ts";

/** One failed fetch is the answer to many requests. */
const loggedFailures = new WeakSet<Error>();

function logOnce({ server }: AdminListener, failure: Error): void {
  if (loggedFailures.has(failure)) return;
  loggedFailures.add(failure);
  errorLogOf(server).write("error", encodeUtf8(`admin: cannot fetch the keys that verify a JWT: ${causeOf(failure)}`));
}

async function byJwt(token: string, { policy: { rules, options }, isReadOnly }: AdminJwt): Promise<Caller | undefined> {
  const verdict = await verifyToken(token, rules);
  if ("refusal" in verdict || options.require?.some((rule) => !satisfies(verdict.claims, rule))) return undefined;
  const user = claimText(claimAt(verdict.claims, options.user_claim ?? "sub")) ?? "";
  return { name: `JWT ${JSON.stringify(user)}`, isReadOnly };
}

export async function findCaller(listener: AdminListener, given: string): Promise<Caller | undefined> {
  const { settings, jwts } = listener;
  const [token] = settings.tokens?.filter(({ secret }) => isSameSecret(secret, given)) ?? [];
  if (token) return { name: `token "${token.name}"`, isReadOnly: token.isReadOnly };
  let lacksKeys = false;
  for (const jwt of jwts) {
    // One provider's outage must not keep out the tokens of another.
    const caller = await byJwt(given, jwt).catch((failure) => {
      lacksKeys = true;
      logOnce(listener, failure);
    });
    if (caller) return caller;
  }
  // The cause names the provider's address, which may hold a key.
  if (lacksKeys) throw new ApiError(503, "the keys that verify a JWT cannot be fetched; the error log says why");
}
