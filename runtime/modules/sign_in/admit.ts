/** Tells backends, variables and logs about a user who has been let in. */
import { encodeUtf8 } from "../../common/bytes.ts";
import type { Header } from "../../http/reply.ts";
import { percentEncode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Getter } from "../../pipeline/module.ts";
import { signIn } from "../../pipeline/visitor.ts";
import { claimAt, type Claims, claimText } from "../../sign_in/claims.ts";
import { causeOf } from "../../sign_in/provider_fetch.ts";
import type { Options } from "./blocks.ts";
import type { COMMON_LINES } from "./lines.ts";

export function admit(
  exchange: Exchange,
  claims: Claims,
  { header: wanted = [], user_claim = "sub" }: Options<typeof COMMON_LINES>,
  further: readonly Header[] = [],
): "allow" {
  const textOf = (claim: string): string => claimText(claimAt(claims, claim)) ?? "";
  const headers = wanted.map(({ name, claim }): Header => [name, textOf(claim)]);
  signIn(exchange, textOf(user_claim), [...headers, ...further]);
  return "allow";
}

/** A variable's name has no capitals or punctuation, so it also stands for a claim that has them. */
export function claimVariables(claimsOf: (exchange: Exchange) => Claims | undefined): (name: string) => Getter {
  return (name) => (exchange) => {
    const claims = claimsOf(exchange.main);
    if (!claims) return undefined;
    const key = Object.hasOwn(claims, name)
      ? name
      : Object.keys(claims).find((other) => other.replace(/\W/g, "_").toLowerCase() === name);
    return key && claimText(claims[key]);
  };
}

/** A check runs again after an internal redirect, and must not ask twice. */
export function challenge(exchange: Exchange, status: number, text: string): number {
  const isPending = exchange.pendingHeaders?.some(([, value]) => value === text);
  if (!isPending) exchange.addPendingHeader("WWW-Authenticate", text);
  return status;
}

/** One line for the log, though the words may be a provider's or a client's. */
export function loggable(error: unknown): string {
  return percentEncode(encodeUtf8(causeOf(error).slice(0, 500)), /[\x00-\x1f\x7f]/g);
}
