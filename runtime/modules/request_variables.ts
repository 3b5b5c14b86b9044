import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { lowerAscii } from "../common/bytes.ts";
import { commonLogTime, isoTime } from "../http/date.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { defineModule, type Getter } from "../pipeline/module.ts";

export function inSeconds(ms: number): string {
  return (ms / 1000).toFixed(3);
}

function newRequestId(): string {
  return randomBytes(16).toString("hex");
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
  return ({ reply, delivery }) => {
    if (!reply) return undefined;
    if (key === "content-type") return reply.type || undefined;
    if (key === "content-length") return reply.length < 0 ? undefined : String(reply.length);
    if (key === "last-modified") return reply.lastModified || undefined;
    if (key === "etag") return reply.etag || undefined;
    if (key === "connection") return delivery?.keepsAlive === false ? "close" : "keep-alive";
    if (key === "transfer-encoding") return delivery?.isChunked ? "chunked" : undefined;
    const values = reply.headers.filter(([other]) => other.toLowerCase() === key).map(([, value]) => value);
    return values.length > 0 ? values.join(", ") : undefined;
  };
}

function remoteUser({ request }: Exchange): string | undefined {
  const encoded = /^basic +([\w+/]+)=*$/i.exec(request.header("authorization") ?? "")?.[1];
  if (encoded === undefined || encoded.length % 4 === 1 || encoded.includes("_")) return undefined;
  return /^([^:]+):/.exec(atob(encoded))?.[1];
}

function contentLength({ request, body, ignoresBody }: Exchange): string | undefined {
  if (ignoresBody) return undefined;
  return request.isChunked ? body && String(body.size) : request.header("content-length");
}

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
    request_id: (exchange) => exchange.main.note(newRequestId),
    request_time: ({ request }) => inSeconds(Date.now() - request.startedAt),
    request_completion: ({ delivery }) => delivery?.isComplete ? "OK" : "",
    server_protocol: ({ request }) => request.protocol,
    host: ({ request, server }) => request.host || server.name,
    hostname: () => lowerAscii(hostname()),
    scheme: ({ peer }) => peer.scheme,
    https: ({ peer }) => peer.scheme === "https" ? "on" : "",
    content_type: ({ request }) => request.header("content-type"),
    content_length: contentLength,
    remote_addr: ({ clientAddress }) => clientAddress,
    remote_port: ({ clientPort }) => String(clientPort ?? ""),
    remote_user: remoteUser,
    server_addr: ({ peer }) => peer.localAddress,
    server_port: ({ peer }) => String(peer.localPort),
    connection: ({ peer }) => String(peer.id),
    connection_requests: ({ request }) => String(request.channel.requestCount),
    status: ({ status }) => String(status).padStart(3, "0"),
    bytes_sent: ({ delivery }) => String(delivery?.bytes ?? 0),
    body_bytes_sent: ({ delivery }) => String(delivery?.bodyBytes ?? 0),
    pipe: ({ request }) => request.isPipelined ? "p" : ".",
    pid: () => String(Deno.pid),
    msec: () => inSeconds(Date.now()),
    time_local: () => commonLogTime(Date.now()),
    time_iso8601: () => isoTime(Date.now()),
  },
  setters: { args: (exchange, value) => exchange.args = value },
  variableFamilies: {
    http_: requestHeader,
    sent_http_: sentHeader,
    arg_: (name) => finderOf(new RegExp(`(?:^|&)${name}=([^&]*)`, "i"), ({ args }) => args),
    cookie_: (name) =>
      finderOf(new RegExp(`(?:^|; *)${name} *= *([^;]*)`, "i"), ({ request }) => request.header("cookie")),
  },
});
