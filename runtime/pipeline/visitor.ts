/** Who a request has proved to come from, and how backends are told. Strings are byte strings. */
import type { Header } from "../http/reply.ts";
import { type IncomingRequest, spellingOf } from "../http/request.ts";
import { percentEncode } from "../http/uri.ts";
import type { Exchange } from "./exchange.ts";
import type { Load } from "./load.ts";
import type { AccessCheck } from "./module.ts";

export const USER_HEADER = "X-Bext-User";

const CONTROLS = /[\x00-\x1f\x7f]/g;

export interface Visitor {
  /** Of several checks, the last one's. */
  user: string;
}

const visitors = new WeakMap<IncomingRequest, Visitor>();
const failedSignIns = new WeakSet<IncomingRequest>();

/** As `spellingOf` gives them. Empty if nothing in the configuration signs visitors in. */
export function reservedHeadersOf(): Set<string> {
  return new Set();
}

/** Every server then drops what clients send under these names. Whatever calls `signIn` calls this as it is read. */
export function reserveHeaders(load: Load, names: readonly string[]): void {
  for (const name of [USER_HEADER, ...names]) load.shared(reservedHeadersOf).add(spellingOf(name));
}

/** Tells backends who the visitor is, and keeps the answer out of every cache. An empty value sends no header. */
export function signIn({ request }: Exchange, user: string, headers: readonly Header[] = []): void {
  for (const [name, value] of [[USER_HEADER, user], ...headers]) {
    request.setPersonalHeader(name, percentEncode(value, CONTROLS) || undefined);
  }
  visitors.set(request, { user });
}

export function visitorOf({ request }: Exchange): Visitor | undefined {
  return visitors.get(request);
}

/** For credentials that were sent and are wrong, and not for a request that has none. */
export function noteFailedSignIn({ request }: Exchange): void {
  failedSignIns.add(request);
}

export function hasFailedSignIn({ request }: Exchange): boolean {
  return failedSignIns.has(request);
}

function passedChecks(): Set<AccessCheck> {
  return new Set();
}

/** A request that has passed is not checked again after an internal redirect, when its credentials may be gone. */
export function untilPassed(check: AccessCheck): AccessCheck {
  return (exchange) => {
    const passed = exchange.note(passedChecks);
    if (passed.has(check)) return "allow";
    const remember = (verdict: Awaited<ReturnType<AccessCheck>>): typeof verdict => {
      if (verdict === "allow") passed.add(check);
      return verdict;
    };
    const verdict = check(exchange);
    return verdict instanceof Promise ? verdict.then(remember) : remember(verdict);
  };
}
