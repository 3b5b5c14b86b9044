import { count, duration, flag, oneOf, size } from "../../config/values.ts";
import type { ConnectionPolicy, HeadLimits } from "../../http/endpoint.ts";
import { isMsie6, isSafari } from "../../http/old_browsers.ts";
import type { IncomingRequest } from "../../http/request.ts";
import { perSettings } from "../load.ts";
import { ANY_BLOCK, between, defineModule, HTTP_OR_SERVER, many, one, type Settings, type Syntax } from "../module.ts";

/** A folder for temporary files. They go directly into it, whatever levels of subfolders are given. */
export const temporaryFolder: Syntax<string> = between(1, 4, ([path], { load, directive }) => {
  load.temporaryFolders.set(load.filePath(path), directive);
  return load.filePath(path);
});

export const countAndSize: Syntax<{ count: number; size: number }> = between(
  2,
  2,
  (args) => ({ count: count(args[0]), size: size(args[1]) }),
);

/** Sizes, timeouts and keep-alive on the client's side. */
export const connection = defineModule({
  name: "connection",
  directives: {
    client_header_timeout: { contexts: HTTP_OR_SERVER, args: one(duration), default: "60s" },
    client_header_buffer_size: { contexts: HTTP_OR_SERVER, args: one(size), default: "1k" },
    large_client_header_buffers: { contexts: HTTP_OR_SERVER, args: countAndSize, default: "4 8k" },
    max_headers: { contexts: HTTP_OR_SERVER, args: one(count), default: "1000" },
    ignore_invalid_headers: { contexts: HTTP_OR_SERVER, args: one(flag), default: "on" },
    underscores_in_headers: { contexts: HTTP_OR_SERVER, args: one(flag), default: "off" },
    merge_slashes: { contexts: HTTP_OR_SERVER, args: one(flag), default: "on" },
    client_body_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
    client_body_buffer_size: { contexts: ANY_BLOCK, args: one(size), default: "16k" },
    client_body_in_file_only: { contexts: ANY_BLOCK, args: one(oneOf("on", "clean", "off")), default: "off" },
    client_body_temp_path: { contexts: ANY_BLOCK, args: temporaryFolder },
    client_max_body_size: { contexts: ANY_BLOCK, args: one(size), default: "1m" },
    send_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
    keepalive_timeout: { contexts: ANY_BLOCK, args: between(1, 2, (args) => args.map(duration)), default: "75s" },
    keepalive_requests: { contexts: ANY_BLOCK, args: one(count), default: "1000" },
    keepalive_time: { contexts: ANY_BLOCK, args: one(duration), default: "1h" },
    keepalive_disable: { contexts: ANY_BLOCK, args: many(oneOf("none", "msie6", "safari")), default: "msie6" },
    lingering_close: { contexts: ANY_BLOCK, args: one(oneOf("on", "off", "always")), default: "on" },
    lingering_time: { contexts: ANY_BLOCK, args: one(duration), default: "30s" },
    lingering_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "5s" },
    chunked_transfer_encoding: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  },
});

type ConnectionSettings = Settings<typeof connection.directives>;

export const headLimits = perSettings((settings: ConnectionSettings): HeadLimits => ({
  timeout: settings.client_header_timeout,
  firstSize: settings.client_header_buffer_size,
  largeCount: settings.large_client_header_buffers.count,
  largeSize: settings.large_client_header_buffers.size,
  mergeSlashes: settings.merge_slashes,
  maxHeaders: settings.max_headers,
}));

function browserTest(browsers: readonly string[]): (request: IncomingRequest) => boolean {
  const [barsMsie6, barsSafari] = [browsers.includes("msie6"), browsers.includes("safari")];
  return (request) =>
    (barsMsie6 && request.method === "POST" && isMsie6(request.header("user-agent") ?? "")) ||
    (barsSafari && isSafari(request.header("user-agent") ?? ""));
}

export const connectionPolicy = perSettings((settings: ConnectionSettings): ConnectionPolicy => ({
  bodyTimeout: settings.client_body_timeout,
  sendTimeout: settings.send_timeout,
  maxBodySize: settings.client_max_body_size,
  keepaliveTimeout: settings.keepalive_timeout[0],
  keepaliveHint: Math.floor((settings.keepalive_timeout[1] ?? 0) / 1000),
  keepaliveRequests: settings.keepalive_requests,
  keepaliveTime: settings.keepalive_time,
  barsKeepAlive: browserTest(settings.keepalive_disable),
  lingeringClose: settings.lingering_close,
  lingeringTime: settings.lingering_time,
  lingeringTimeout: settings.lingering_timeout,
  allowsChunked: settings.chunked_transfer_encoding,
}));
