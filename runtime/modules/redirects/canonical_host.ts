import { invalid } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { asSent, queryOf } from "./target.ts";

const HOST = /^(?:(https?):\/\/)?([a-z\d_-]+(?:\.[a-z\d_-]+)*|\[[\da-f:.]+\])(:\d{1,5})?\/?$/;
const TRYING_OUT = new Set(["localhost", "127.0.0.1", "[::1]"]);

/** Reads `example.com` or `https://example.com:8443`. Without a scheme, the request's scheme and port are kept. */
export function readCanonicalHost(value: string): (exchange: Exchange) => number | undefined {
  const [, scheme, host, port] = HOST.exec(value.toLowerCase()) ??
    invalid(value, 'a host such as "example.com" or "https://example.com"');
  return (exchange) => {
    const { request, peer, method } = exchange;
    if (request.host === host || TRYING_OUT.has(request.host)) return undefined;
    const shownPort = port ?? (scheme ? "" : /:\d{1,5}$/.exec(request.authority)?.[0] ?? "");
    const query = queryOf(request);
    const location = `${scheme ?? peer.scheme}://${host}${shownPort}${asSent(request, 0)}${query && `?${query}`}`;
    // After a 301, a client would send a POST again as a GET.
    return exchange.redirect(method === "GET" || method === "HEAD" ? 301 : 308, location);
  };
}
