import type { MaybePromise } from "../../common/async.ts";
import type { Header } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK_OR_LIMIT, block, defineModule, one, type Place } from "../../pipeline/module.ts";
import { noteFailedSignIn, reserveHeaders } from "../../pipeline/visitor.ts";
import { type Claims, satisfies } from "../../sign_in/claims.ts";
import { EXPIRED, type TokenVerdict, verifyToken } from "../../sign_in/verify.ts";
import { admit, challenge, claimVariables, loggable } from "../sign_in/admit.ts";
import { NamedPolicies, readReference } from "../sign_in/blocks.ts";
import { type JwtPolicy, readJwtPolicy } from "./policy.ts";

type Decision = "allow" | number;

export function jwtPolicies(): NamedPolicies<JwtPolicy> {
  return new NamedPolicies("bext_jwt_policy");
}

/** The verdicts are kept for internal redirects. `claims` are those of the token that was let in last. */
function findingsOf(): { verdicts: Map<JwtPolicy, TokenVerdict>; claims?: Claims } {
  return { verdicts: new Map() };
}

/** As RFC 6750 has it: a request that had no token is told of no error. */
function refuse(exchange: Exchange, policy: JwtPolicy, status: number, error?: [code: string, why: string]): number {
  const details = error ? `, error="${error[0]}", error_description="${error[1]}"` : "";
  exchange.log(error ? "error" : "info", `JWT refused: ${error?.[1] ?? "no token was sent"}`);
  return challenge(exchange, status, `Bearer realm="${policy.options.realm ?? "api"}"${details}`);
}

function decide(exchange: Exchange, policy: JwtPolicy, verdict: TokenVerdict): Decision {
  if ("refusal" in verdict) return refuse(exchange, policy, 401, ["invalid_token", verdict.refusal]);
  const { claims } = verdict;
  if (policy.options.require?.some((rule) => !satisfies(claims, rule))) {
    return refuse(exchange, policy, 403, ["insufficient_scope", "the token lacks a required claim"]);
  }
  exchange.note(findingsOf).claims = claims;
  // Handing a token's header on marks it as personal, which keeps it from an app's cached pages.
  const carriers = policy.sources.flatMap(({ header }): Header[] =>
    header ? [[header, exchange.request.header(header.toLowerCase()) ?? ""]] : []
  );
  return admit(exchange, claims, policy.options, carriers);
}

async function verify(exchange: Exchange, policy: JwtPolicy, token: string): Promise<Decision> {
  let verdict: TokenVerdict;
  try {
    verdict = await verifyToken(token, policy.rules);
  } catch (error) {
    return exchange.fail(503, `cannot get the JWT keys from ${policy.options.jwks_url}: ${loggable(error)}`);
  }
  if ("refusal" in verdict && verdict.refusal !== EXPIRED) noteFailedSignIn(exchange);
  exchange.note(findingsOf).verdicts.set(policy, verdict);
  return decide(exchange, policy, verdict);
}

function check(exchange: Exchange, policy: JwtPolicy): MaybePromise<Decision> {
  const known = exchange.note(findingsOf).verdicts.get(policy);
  if (known) return decide(exchange, policy, known);
  const tokens = new Set(policy.sources.flatMap((source) => source.tokensIn(exchange.request)).filter(Boolean));
  if (tokens.size === 0) return refuse(exchange, policy, 401);
  // A backend might believe the one that was not verified.
  if (tokens.size > 1) return refuse(exchange, policy, 401, ["invalid_request", "more than one token was sent"]);
  const { jwks_url: url } = policy.options;
  if (url && exchange.trace) return Number(exchange.trace.stop("upstream", url, { "asks for": "the token's key" }));
  return verify(exchange, policy, [...tokens][0]);
}

function declare([name]: string[], place: Place): void {
  reserveHeaders(place.load, []);
  place.load.shared(jwtPolicies).declare(name, () => readJwtPolicy(place));
}

/** Lets in requests that carry a valid JSON Web Token. */
export const jwt = defineModule({
  name: "JWT",
  directives: {
    bext_jwt_policy: { contexts: ["http"], args: block(1, 1, declare), collect: "declared" },
    bext_jwt: { contexts: ANY_BLOCK_OR_LIMIT, args: one(readReference) },
  },
  authenticates: ({ bext_jwt }) => bext_jwt !== undefined,
  variableFamilies: { jwt_claim_: claimVariables((exchange) => exchange.note(findingsOf).claims) },
  access: ({ bext_jwt: reference }) => {
    const policy = reference?.place.load.shared(jwtPolicies).find(reference);
    return policy && ((exchange) => check(exchange, policy));
  },
});
