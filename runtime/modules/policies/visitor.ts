import type { Reply } from "../../http/reply.ts";
import { type IncomingRequest, spellingOf } from "../../http/request.ts";
import { clientNetwork } from "../../limits/client_network.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { defineModule, type Handler } from "../../pipeline/module.ts";
import { reservedHeadersOf, visitorOf } from "../../pipeline/visitor.ts";

const FOR_SHARED_CACHES = /^(public|private|s-maxage=.*)?$/i;
/** Caches that heed these ignore Cache-Control. */
const CDN_HEADERS = ["surrogate-control", "cdn-cache-control", "x-accel-expires"];

const screened = new WeakSet<IncomingRequest>();

function headerScreenOf(load: Load): Handler | undefined {
  const reserved = load.shared(reservedHeadersOf);
  return reserved.size === 0 ? undefined : ({ request }) => {
    if (screened.has(request)) return;
    screened.add(request);
    const { headers, hasOddHeaderNames } = request;
    request.headers = headers.filter(({ key }) => !reserved.has(hasOddHeaderNames ? spellingOf(key) : key));
  };
}

/** A cache in front of bext cannot tell that a key or a certificate made the answer personal. */
function keepPrivate(reply: Reply, exchange: Exchange): void {
  if (!visitorOf(exchange)) return;
  const rules = reply.headers.filter(([name]) => name.toLowerCase() === "cache-control")
    .flatMap(([, value]) => value.match(/(?:"[^"]*"|[^,])+/g) ?? [])
    .map((rule) => rule.trim())
    .filter((rule) => !FOR_SHARED_CACHES.test(rule));
  for (const key of ["cache-control", ...CDN_HEADERS]) reply.removeHeader(key);
  reply.headers.push(["Cache-Control", ["private", ...rules].join(", ")]);
}

/** What all the ways of signing in have in common. */
export const visitor = defineModule({
  name: "visitor",
  directives: {},
  variables: {
    bext_user: (exchange) => visitorOf(exchange)?.user,
    bext_client_network: ({ clientAddress }) => clientNetwork(clientAddress),
  },
  arrival: (_, { load }) => load.shared(headerScreenOf),
  // A request that is refused before it arrives can still reach a backend, for its error page.
  limit: (_, { load }) => !load.host.trace && load.shared(headerScreenOf),
  filter: (_, { load }) => load.shared(reservedHeadersOf).size > 0 && keepPrivate,
});
