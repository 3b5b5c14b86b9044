import { hostname } from "node:os";
import { encodeUtf8, lowerAscii, toByteString } from "../common/bytes.ts";
import { binaryAddress } from "../config/addresses.ts";
import { basicCredentials } from "../http/credentials.ts";
import { commonLogTime, isoTime } from "../http/date.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { defineModule, type Getter } from "../pipeline/module.ts";
import { fieldValue } from "./headers.ts";

export function inSeconds(ms: number): string {
  return (ms / 1000).toFixed(3);
}

/** `$http_x_y` is the header X-Y, or X_Y where underscores are allowed. */
function requestHeader(name: string): Getter {
  const key = name.replaceAll("_", "-");
  return ({ request }) =>
    request.header(key) ??
      (request.hasOddHeaderNames ? request.headers.find((h) => h.key.replaceAll("_", "-") === key)?.value : undefined);
}

function sentHeader(name: string): Getter {
  const key = name.replaceAll("_", "-");
  return ({ reply, delivery, policy, request }) => {
    if (!reply) return undefined;
    if (key === "content-type") return reply.type || undefined;
    if (key === "content-length") return reply.length < 0 ? undefined : String(reply.length);
    if (key === "last-modified") return reply.lastModified || undefined;
    if (key === "etag") return reply.etag || undefined;
    const keepsAlive = delivery?.keepsAlive ?? (request.wantsKeepAlive && policy.keepaliveTimeout > 0);
    if (key === "connection") return reply.upgrade ? "upgrade" : keepsAlive ? "keep-alive" : "close";
    if (key === "keep-alive") return keepsAlive && policy.keepaliveHint ? `timeout=${policy.keepaliveHint}` : undefined;
    if (key === "transfer-encoding") return delivery?.isChunked ? "chunked" : undefined;
    return fieldValue(reply.headers, name);
  };
}

function contentLength({ request, body, ignoresBody }: Exchange): string | undefined {
  if (ignoresBody) return undefined;
  return request.isChunked ? body && String(body.size) : request.header("content-length");
}

/** As in nginx, the clock moves on only once the request has waited for something. */
function requestTime({ request, filesSince, reply, isFinished }: Exchange): string {
  const hasWaited = filesSince !== request.arrival || isFinished || reply?.trailers;
  return inSeconds(hasWaited ? Date.now() - request.startedAt : request.headTime);
}

/** Only while the body is in memory, as in nginx. */
function requestBody({ body }: Exchange): string | undefined {
  if (!body || body.path) return undefined;
  let text = "";
  for (let piece, next = body.reader(); (piece = next());) text += toByteString(piece);
  return text || undefined;
}

/** Deno does not expose a socket's TCP_INFO. nginx too gives no value where the system has none. */
function unavailable(): undefined {}

function finderOf(pattern: RegExp, subject: (exchange: Exchange) => string | undefined): Getter {
  return (exchange) => pattern.exec(subject(exchange) ?? "")?.[1];
}

/** The variables that describe a request and its answer. */
export const requestVariables = defineModule({
  name: "request variables",
  directives: {},
  variables: {
    uri: ({ uri }) => uri,
    document_uri: ({ uri }) => uri,
    args: ({ args }) => args || undefined,
    query_string: ({ args }) => args || undefined,
    is_args: ({ args }) => args && "?",
    request: ({ request }) => request.line,
    request_method: ({ main }) => main.method || undefined,
    request_uri: ({ request }) => request.target || undefined,
    request_length: ({ request }) => String(request.size),
    request_id: ({ request }) => request.id,
    request_time: requestTime,
    request_body: requestBody,
    request_body_file: ({ body }) => body?.path && encodeUtf8(body.path),
    request_completion: ({ delivery }) => delivery?.isComplete ? "OK" : "",
    server_protocol: ({ request }) => request.protocol,
    host: ({ request, server }) => request.host || server.name,
    hostname: () => lowerAscii(hostname()),
    scheme: ({ peer }) => peer.scheme,
    https: ({ peer }) => peer.scheme === "https" ? "on" : "",
    content_type: ({ request }) => request.header("content-type"),
    content_length: contentLength,
    remote_addr: ({ clientAddress }) => clientAddress,
    binary_remote_addr: ({ clientAddress }) => binaryAddress(clientAddress),
    remote_port: ({ clientPort }) => String(clientPort || ""),
    remote_user: ({ request }) => basicCredentials(request)?.user,
    server_addr: ({ peer }) => peer.localAddress,
    server_port: ({ peer }) => String(peer.localPort || ""),
    proxy_protocol_addr: ({ peer }) => peer.proxyProtocol?.remoteAddress,
    proxy_protocol_port: ({ peer }) => peer.proxyProtocol && String(peer.proxyProtocol.remotePort || ""),
    proxy_protocol_server_addr: ({ peer }) => peer.proxyProtocol?.localAddress,
    proxy_protocol_server_port: ({ peer }) => peer.proxyProtocol && String(peer.proxyProtocol.localPort || ""),
    tcpinfo_rtt: unavailable,
    tcpinfo_rttvar: unavailable,
    tcpinfo_snd_cwnd: unavailable,
    tcpinfo_rcv_space: unavailable,
    connection: ({ peer }) => String(peer.id),
    connection_requests: ({ request }) => String(request.channel.requestCount),
    connection_time: ({ request }) => inSeconds(Date.now() - (request.channel.openedAt ?? request.startedAt)),
    status: ({ status }) => String(status).padStart(3, "0"),
    bytes_sent: ({ delivery }) => String(delivery?.bytes ?? 0),
    body_bytes_sent: ({ delivery }) => String(delivery?.bodyBytes ?? 0),
    pipe: ({ request }) => request.isPipelined ? "p" : ".",
    pid: () => String(Deno.pid),
    msec: () => inSeconds(Date.now()),
    time_local: () => commonLogTime(Date.now()),
    time_iso8601: () => isoTime(Date.now()),
  },
  setters: {
    args(exchange, value): void {
      exchange.args = value;
      exchange.keepsTarget = false;
    },
  },
  variableFamilies: {
    http_: requestHeader,
    sent_http_: sentHeader,
    arg_: (name) => finderOf(new RegExp(`(?:^|&)${name}=([^&]*)`, "i"), ({ args }) => args),
    cookie_: (name) =>
      finderOf(new RegExp(`(?:^|[;,] *)${name} *= *([^;]*)`, "i"), ({ request }) => request.header("cookie")),
  },
});
