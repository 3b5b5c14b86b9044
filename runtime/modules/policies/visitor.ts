import { clientNetwork } from "../../limits/client_network.ts";
import type { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { defineModule } from "../../pipeline/module.ts";
import { reservedHeadersOf, spellingOf, visitorOf } from "../../pipeline/visitor.ts";

const FOR_SHARED_CACHES = /^(public|private|s-maxage=.*)?$/i;
/** Caches that heed these ignore Cache-Control. */
const CDN_HEADERS = ["surrogate-control", "cdn-cache-control"];

function dropReserved({ request }: Exchange, reserved: ReadonlySet<string>): undefined {
  const { headers, hasOddHeaderNames } = request;
  request.headers = headers.filter(({ key }) => !reserved.has(hasOddHeaderNames ? spellingOf(key) : key));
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
  arrival(_, { load }) {
    const reserved = load.shared(reservedHeadersOf);
    return reserved.size > 0 && ((exchange) => dropReserved(exchange, reserved));
  },
  filter: (_, { load }) => load.shared(reservedHeadersOf).size > 0 && keepPrivate,
});
