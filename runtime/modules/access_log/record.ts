import type { LogRecord } from "../../pipeline/core/log_record.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";

/** Gives what `bext_log_format` writes about a request. Call it once the whole configuration is read. */
export function accessRecorder({ variables }: Load): (exchange: Exchange) => LogRecord {
  const [signedIn, user, upstream, cache] = ["bext_user", "remote_user", "upstream_addr", "upstream_cache_status"]
    .map((name) => variables.find(name));
  return (exchange) => {
    const { request, delivery } = exchange;
    return {
      time: new Date().toISOString(),
      ...exchange.ids,
      client: exchange.clientAddress,
      user: signedIn?.(exchange) || user?.(exchange) || undefined,
      server: exchange.server.name || undefined,
      scheme: exchange.peer.scheme,
      host: request.host || undefined,
      method: request.method || undefined,
      uri: request.target || undefined,
      protocol: request.protocol || undefined,
      // Of a request that could not be parsed, this is all there is.
      request: request.target ? undefined : request.line,
      status: exchange.status,
      bytes: delivery?.bodyBytes ?? 0,
      duration_ms: Date.now() - request.startedAt,
      upstream: upstream?.(exchange) || undefined,
      cache: cache?.(exchange) || exchange.reply?.header("x-bext-cache"),
      referer: request.header("referer"),
      user_agent: request.header("user-agent"),
    };
  };
}
