/** Verifies a signed JSON Web Token. */
import type { MaybePromise } from "../common/async.ts";
import { onDemand } from "../common/descriptor_room.ts";
import type { Claims } from "./claims.ts";
import type { Algorithm, TokenKey } from "./keys.ts";

const MAX_TOKEN_LENGTH = 16 * 1024;
/** A token that names no key is tried against each, which must not take long. */
const MAX_KEYS_TRIED = 8;

/** Gives the keys that `fits` accepts. It throws if they cannot be had. */
export type KeySource = (fits: (key: TokenKey) => boolean) => MaybePromise<readonly TokenKey[]>;

export interface TokenRules {
  keys: KeySource;
  algorithms: readonly Algorithm[];
  /** One of them must match. */
  issuers?: string[];
  audiences?: string[];
  /** How far the issuer's clock may be off. Default: not at all. */
  leewayMs?: number;
  /** Whether a token without "exp" passes. */
  allowsNoExpiry?: boolean;
}

/** A refusal is a fixed sentence, with nothing from the token in it. */
export type TokenVerdict = { claims: Claims } | { refusal: string };

/** The one refusal that honest clients meet every day. */
export const EXPIRED = "the token has expired";

type Jose = typeof import("jose");

const loadJose = onDemand(() => import("jose"));

export function fixedKeys(keys: readonly TokenKey[]): KeySource {
  return (fits) => keys.filter(fits);
}

function refusalFor(error: unknown, { errors }: Jose): string {
  if (error instanceof errors.JWTExpired) return EXPIRED;
  if (!(error instanceof errors.JWTClaimValidationFailed)) return "the token is malformed";
  if (error.reason === "missing") return `the token has no ${error.claim} claim`;
  return error.claim === "nbf" ? "the token is not valid yet" : `the token's ${error.claim} claim is not accepted`;
}

/** Rejects only if `rules.keys` does. Keys and addresses in the token's own header are never used. */
export async function verifyToken(token: string, rules: TokenRules): Promise<TokenVerdict> {
  if (token.length > MAX_TOKEN_LENGTH) return { refusal: "the token is too long" };
  const jose = await loadJose();
  let header: { alg?: string; kid?: string };
  try {
    header = jose.decodeProtectedHeader(token);
  } catch (error) {
    return { refusal: refusalFor(error, jose) };
  }
  const algorithm = rules.algorithms.find((name) => name === header.alg);
  if (!algorithm) return { refusal: "the token's algorithm is not accepted" };
  const { kid } = header;
  const keys = await rules.keys(({ id, algorithms }) =>
    algorithms.includes(algorithm) && (kid === undefined || id === undefined || id === kid)
  );
  if (keys.length === 0) return { refusal: "the token's key is not known" };
  const options = {
    algorithms: [algorithm],
    issuer: rules.issuers,
    audience: rules.audiences,
    clockTolerance: (rules.leewayMs ?? 0) / 1000,
    requiredClaims: rules.allowsNoExpiry ? [] : ["exp"],
  };
  for (const { material } of keys.slice(0, MAX_KEYS_TRIED)) {
    try {
      return { claims: (await jose.jwtVerify(token, material, options)).payload };
    } catch (error) {
      if (!(error instanceof jose.errors.JWSSignatureVerificationFailed)) return { refusal: refusalFor(error, jose) };
    }
  }
  return { refusal: "the token's signature is wrong" };
}
