/** The sign-in cookies of a request and its answer. */
import { splitOption } from "../../config/values.ts";
import type { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";

export const COOKIE_PREFIX = "bext_oidc_";
const OWN_COOKIE = new RegExp(`^(?:__Host-)?${COOKIE_PREFIX}`);

export interface Jar {
  /** In the browser's order, which is oldest first. */
  received: Map<string, string>;
  /** Set-Cookie values, by name. */
  outgoing: Map<string, string>;
  /** Whether the answer is a step of signing in or out. */
  isUncacheable: boolean;
}

function emptyJar(): Jar {
  return { received: new Map(), outgoing: new Map(), isUncacheable: false };
}

/** The first call takes the cookies out of the request, so that no backend or log gets them. */
export function jarOf(exchange: Exchange): Jar {
  const { request } = exchange;
  const jar = exchange.main.note(emptyJar);
  if (!request.header("cookie")?.includes(COOKIE_PREFIX)) return jar;
  request.headers = request.headers.flatMap((header) => {
    if (header.key !== "cookie") return header;
    const pairs = header.value.split(/; */);
    for (const pair of pairs) if (OWN_COOKIE.test(pair)) jar.received.set(...splitOption(pair));
    const value = pairs.filter((pair) => !OWN_COOKIE.test(pair)).join("; ");
    return value ? { ...header, value } : [];
  });
  return jar;
}

/** It runs after `expires` and `add_header`, which must not make such an answer cacheable. */
export function sendCookies(reply: Reply, exchange: Exchange): void {
  const { outgoing, isUncacheable } = exchange.note(emptyJar);
  if (outgoing.size === 0 && !isUncacheable) return;
  for (const key of ["cache-control", "expires", "surrogate-control", "cdn-cache-control", "x-accel-expires"]) {
    reply.removeHeader(key);
  }
  reply.headers.push(["Cache-Control", "no-store"]);
  for (const cookie of outgoing.values()) reply.headers.push(["Set-Cookie", cookie]);
}
