import { oneOf } from "../config/values.ts";
import { forwardedElements } from "../http/forwarded_header.ts";
import type { IncomingRequest } from "../http/request.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { type Client, parseHop, type TrustedProxies } from "../pipeline/forwarded.ts";
import { defineModule, HTTP_OR_SERVER, one } from "../pipeline/module.ts";
import { adoptClient, realIp, trustedProxiesOf } from "./real_ip.ts";

/** With any separator, since PHP reads them all as one. */
const CLAIMS =
  /^(?:forwarded$|x.forwarded|(?:x.real|x.client|true.client|cf.connecting).ip$|cf.visitor$|front.end.https$)/;
/** What bext has not turned into the client's address, and a proxy of each kind may be believed to have set. */
const PASSED_ON = { "x-forwarded-for": /^(?:x-forwarded-(?!for$)[a-z-]+|cf-[a-z-]+)$/, forwarded: undefined };
const USUAL_PORTS = { http: 80, https: 443 };

interface Claim {
  client?: Client;
  scheme?: string;
}

function claimOfXForwarded({ request, peer }: Exchange, proxies: TrustedProxies): Claim {
  return {
    client: proxies.clientBehind(peer.remoteAddress, request.header("x-forwarded-for") ?? "", true),
    // The last value is the nearest proxy's own.
    scheme: request.header("x-forwarded-proto")?.split(",").at(-1)?.trim(),
  };
}

function claimOfForwarded({ request }: Exchange, proxies: TrustedProxies): Claim {
  const claim: Claim = {};
  for (const element of forwardedElements(request.header("forwarded") ?? "")) {
    const hop = parseHop((element.get("for") ?? "").replace(/:_[\w.-]+$/, "").replace(/^\[(.*)\]$/, "$1"));
    claim.scheme = element.get("proto") ?? claim.scheme;
    claim.client = hop ?? claim.client;
    if (!hop || !proxies.includes(hop.address)) break;
  }
  return claim;
}

function believe(exchange: Exchange, { client, scheme: written }: Claim): void {
  if (client) adoptClient(exchange, client);
  const scheme = written?.toLowerCase();
  if ((scheme !== "http" && scheme !== "https") || scheme === exchange.peer.scheme) return;
  // The connection's own peer is shared with its other requests, which may be other clients'.
  exchange.peer = { ...exchange.peer, scheme, localPort: USUAL_PORTS[scheme] };
}

function dropClaims(request: IncomingRequest, except?: RegExp): undefined {
  if (!request.headers.some(({ key }) => CLAIMS.test(key))) return;
  request.headers = request.headers.filter(({ key }) => !CLAIMS.test(key) || except?.test(key));
}

/** Takes address and scheme from the proxies of `set_real_ip_from`, and keeps anyone else's claims from the backends. */
export const forwarded = defineModule({
  name: "forwarded",
  directives: {
    bext_forwarded: { contexts: HTTP_OR_SERVER, args: one(oneOf("x-forwarded-for", "forwarded", "off")) },
  },
  arrival: ({ bext_forwarded: header = "off" }, scope) => {
    if (header === "off") return;
    const withProxies = trustedProxiesOf(scope.settings(realIp));
    if (!withProxies) return ({ request }) => dropClaims(request);
    const claimOf = header === "forwarded" ? claimOfForwarded : claimOfXForwarded;
    return (exchange) =>
      withProxies((proxies) => {
        if (!proxies.includes(exchange.peer.remoteAddress)) return dropClaims(exchange.request);
        believe(exchange, claimOf(exchange, proxies));
        return dropClaims(exchange.request, PASSED_ON[header]);
      });
  },
});
