/** What a signed-in browser's cookie holds. Changing it takes a new version in `seal.ts`. */
import type { Claims } from "./claims.ts";
import type { Tokens } from "./provider.ts";

/** They describe a token, and not its user. */
const TOKEN_CLAIMS = new Set(["aud", "azp", "exp", "iat", "nbf", "jti", "nonce", "at_hash", "c_hash", "s_hash"]);

export interface Session {
  id: string;
  startedAt: number;
  endsAt: number;
  /** How often it has been renewed. */
  renewals: number;
  /** When the provider must be asked again, if there is a refresh token. */
  dueAt: number;
  /** From the last ID token. */
  claims: Claims;
  /** Where the UserInfo endpoint says more, or otherwise. */
  profile: Claims;
  refreshToken?: string;
  /** Kept only to name the session when signing out at the provider. */
  idToken?: string;
  accessToken?: string;
}

function filtered(claims: Claims, keeps: (name: string, value: unknown) => boolean): Claims {
  return Object.fromEntries(
    Object.entries(claims).filter(([name, value]) => !TOKEN_CLAIMS.has(name) && keeps(name, value)),
  );
}

export function newSession(lifetimeMs: number): Session {
  const now = Date.now();
  const times = { startedAt: now, endsAt: now + lifetimeMs, dueAt: now };
  return { id: crypto.randomUUID(), ...times, renewals: 0, claims: {}, profile: {} };
}

export function withTokens(session: Session, tokens: Tokens, keepsAccessToken: boolean): Session {
  return {
    ...session,
    dueAt: tokens.expiresAt,
    claims: tokens.claims ? filtered(tokens.claims, () => true) : session.claims,
    refreshToken: tokens.refreshToken ?? session.refreshToken,
    idToken: tokens.idToken ?? session.idToken,
    accessToken: keepsAccessToken ? tokens.accessToken : undefined,
  };
}

export function withProfile(session: Session, info: Claims): Session {
  const profile = filtered(info, (name, value) => JSON.stringify(value) !== JSON.stringify(session.claims[name]));
  // That the ID token's address is verified says nothing of another.
  const verified = "email" in profile && { email_verified: info.email_verified ?? false };
  return { ...session, profile: { ...profile, ...verified } };
}

/** An address that the provider has not verified is left out, since anyone could have typed it. */
export function claimsOf(session: Session, trustsEmails: boolean): Claims {
  const { email, ...claims } = { ...session.claims, ...session.profile } as Claims;
  const isVerified = trustsEmails || claims.email_verified === true || claims.email_verified === "true";
  return isVerified && typeof email === "string" ? { ...claims, email } : claims;
}
