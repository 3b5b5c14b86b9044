/** Whose a bearer token is, by the configuration's tokens and JWT policies. */
import { isSameSecret } from "../common/secret.ts";
import type { AdminJwt } from "../modules/admin/jwt.ts";
import type { AdminListener } from "../modules/admin/listener.ts";
import { claimAt, claimText, satisfies } from "../sign_in/claims.ts";
import { causeOf } from "../sign_in/provider_fetch.ts";
import { verifyToken } from "../sign_in/verify.ts";
import type { Caller } from "./context.ts";
import { ApiError } from "./errors.ts";

async function byJwt(token: string, { policy: { rules, options }, isReadOnly }: AdminJwt): Promise<Caller | undefined> {
  const verdict = await verifyToken(token, rules).catch((error) => {
    throw new ApiError(503, `the keys that verify a JWT cannot be fetched: ${causeOf(error)}`);
  });
  if ("refusal" in verdict || options.require?.some((rule) => !satisfies(verdict.claims, rule))) return undefined;
  const user = claimText(claimAt(verdict.claims, options.user_claim ?? "sub")) ?? "";
  return { name: `JWT ${JSON.stringify(user)}`, isReadOnly };
}

export async function findCaller({ settings, jwts }: AdminListener, given: string): Promise<Caller | undefined> {
  const [token] = settings.tokens?.filter(({ secret }) => isSameSecret(secret, given)) ?? [];
  if (token) return { name: `token "${token.name}"`, isReadOnly: token.isReadOnly };
  for (const jwt of jwts) {
    const caller = await byJwt(given, jwt);
    if (caller) return caller;
  }
}
