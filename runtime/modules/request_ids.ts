import { randomBytes } from "node:crypto";
import { flag, invalid } from "../config/values.ts";
import { TOKEN } from "../http/header_names.ts";
import type { Reply } from "../http/reply.ts";
import { FRAMING_HEADERS, type IncomingRequest } from "../http/request.ts";
import { formatTraceParent, parseTraceParent } from "../http/trace_context.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { defineModule, HTTP_OR_SERVER, one } from "../pipeline/module.ts";
import { realIp, trustedProxiesOf } from "./real_ip.ts";

const PLAUSIBLE_ID = /^[\w.:=+/@-]{1,128}$/;

function readIdHeader(value: string): string | undefined {
  if (value === "on" || value === "off") return value === "on" ? "X-Request-ID" : undefined;
  const isUsable = TOKEN.test(value) && !FRAMING_HEADERS.has(value.toLowerCase());
  return isUsable ? value : invalid(value, '"on", "off" or the name of a header');
}

function passIdOn(request: IncomingRequest, header: string, isFromProxy: boolean): undefined {
  const given = isFromProxy && request.header(header.toLowerCase());
  if (given && PLAUSIBLE_ID.test(given)) request.id = given;
  request.setPersonalHeader(header, request.id);
}

/** bext is a span of its own. A trace that it starts is sampled, or backends that follow their parent would record none. */
function joinTrace(request: IncomingRequest): void {
  const parent = parseTraceParent(request.header("traceparent") ?? "");
  const random = randomBytes(24).toString("hex");
  request.span = { traceId: random.slice(16), flags: "01", ...parent, spanId: random.slice(0, 16) };
  request.setPersonalHeader("traceparent", formatTraceParent(request.span));
  request.setPersonalHeader("tracestate", parent && request.header("tracestate"));
}

/** A backend may repeat the ids in its answer, and a cache would replay those. */
function showIds(reply: Reply, { request }: Exchange, header: string | undefined): void {
  if (header) {
    reply.removeHeader(header.toLowerCase());
    reply.headers.push([header, request.id]);
  }
  if (!request.span) return;
  reply.removeHeader("tracestate");
  for (const key of ["traceparent", "traceresponse"]) {
    if (reply.header(key) === undefined) continue;
    reply.removeHeader(key);
    reply.headers.push([key, formatTraceParent(request.span)]);
  }
}

/** Gives each request an id and a place in a trace, and tells the backends. */
export const requestIds = defineModule({
  name: "request ids",
  directives: {
    bext_request_id: { contexts: HTTP_OR_SERVER, args: one(readIdHeader) },
    bext_trace_context: { contexts: HTTP_OR_SERVER, args: one(flag), default: "off" },
  },
  variables: {
    trace_id: ({ request }) => request.span?.traceId,
    span_id: ({ request }) => request.span?.spanId,
  },
  arrival: ({ bext_request_id: header, bext_trace_context: isTraced }, scope) => {
    if (!header && !isTraced) return;
    const withProxies = trustedProxiesOf(scope.settings(realIp));
    return ({ request, peer }) => {
      if (isTraced) joinTrace(request);
      if (!header) return;
      if (!withProxies) return passIdOn(request, header, false);
      return withProxies((proxies) => passIdOn(request, header, proxies.includes(peer.remoteAddress)));
    };
  },
  filter: ({ bext_request_id: header, bext_trace_context: isTraced }) =>
    (header !== undefined || isTraced) && ((reply, exchange) => showIds(reply, exchange, header)),
});
