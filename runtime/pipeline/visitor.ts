/** Who a request has proved to come from, and how backends are told. Strings are byte strings. */
import type { Header } from "../http/reply.ts";
import type { IncomingRequest } from "../http/request.ts";
import { percentEncode } from "../http/uri.ts";
import type { Exchange } from "./exchange.ts";
import type { Load } from "./load.ts";

export const USER_HEADER = "X-Bext-User";

const CONTROLS = /[\x00-\x1f\x7f]/g;

export interface Visitor {
  /** Of several checks, the last one's. */
  user: string;
  /** The request headers that say who it is, in lower case. */
  headerKeys: readonly string[];
}

const visitors = new WeakMap<IncomingRequest, Visitor>();
const failedSignIns = new WeakSet<IncomingRequest>();

/** One form for all the spellings that PHP and other CGI-like backends take for the same header. */
export function spellingOf(name: string): string {
  return name.toLowerCase().replace(/[^a-z\d]/g, "-");
}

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
  const added = [[USER_HEADER, user], ...headers].map(([name, value]) => (
    { name, key: name.toLowerCase(), value: percentEncode(value, CONTROLS) }
  ));
  const keys = added.map(({ key }) => key);
  const kept = request.headers.filter(({ key }) => !keys.includes(key));
  request.headers = [...kept, ...added.filter(({ value }) => value !== "")];
  visitors.set(request, { user, headerKeys: [...new Set([...visitors.get(request)?.headerKeys ?? [], ...keys])] });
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
