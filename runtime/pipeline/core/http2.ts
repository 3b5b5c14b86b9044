import { count, duration, flag, invalid, size, text } from "../../config/values.ts";
import type { Http2Limits } from "../../http/endpoint.ts";
import { ANY_BLOCK, defineModule, HTTP_OR_SERVER, one } from "../module.ts";
import type { Scope } from "../scope.ts";
import { connection, connectionPolicy, headLimits } from "./connection.ts";

const MAX_SETTING = 2 ** 31 - 1;
/** The window never grows, so a smaller one would slow uploads to a crawl, or stop them. */
const MIN_BODY_WINDOW = 16 * 1024;

const LIBRARY = "`node:http2` manages frames and memory.";
const NO_PUSH = "Nothing is pushed, as in nginx since 1.25.1.";
const replacedBy = (name: string): string => `Obsolete, as in nginx: \`${name}\` applies.`;

function streamCount(word: string): number {
  const value = count(word);
  return value >= 1 && value <= MAX_SETTING ? value : invalid(word, `a number from 1 to ${MAX_SETTING}`);
}

function windowSize(word: string): number {
  const value = size(word);
  return value <= MAX_SETTING ? Math.max(value, MIN_BODY_WINDOW) : invalid(word, "a size below 2g");
}

/** Which servers speak HTTP/2, and what a connection may ask of them. */
export const http2 = defineModule({
  name: "http2",
  directives: {
    http2: { contexts: HTTP_OR_SERVER, args: one(flag), default: "off" },
    http2_max_concurrent_streams: { contexts: HTTP_OR_SERVER, args: one(streamCount), default: "128" },
    http2_body_preread_size: {
      contexts: HTTP_OR_SERVER,
      args: one(windowSize),
      default: "64k",
      approximated: "It is a stream's window for the whole upload, and at least 16k.",
    },
    http2_chunk_size: { contexts: ANY_BLOCK, args: one(size), noEffect: LIBRARY },
    http2_pool_size: { contexts: HTTP_OR_SERVER, args: one(size), noEffect: LIBRARY },
    http2_recv_buffer_size: { contexts: ["http"], args: one(size), noEffect: LIBRARY },
    http2_streams_index_size: { contexts: HTTP_OR_SERVER, args: one(count), noEffect: LIBRARY },
    http2_push: { contexts: ANY_BLOCK, args: one(text), collect: "pushes", noEffect: NO_PUSH },
    http2_push_preload: { contexts: ANY_BLOCK, args: one(flag), noEffect: NO_PUSH },
    http2_max_concurrent_pushes: { contexts: HTTP_OR_SERVER, args: one(count), noEffect: NO_PUSH },
    http2_idle_timeout: { contexts: HTTP_OR_SERVER, args: one(duration), noEffect: replacedBy("keepalive_timeout") },
    http2_recv_timeout: {
      contexts: HTTP_OR_SERVER,
      args: one(duration),
      noEffect: replacedBy("client_header_timeout"),
    },
    http2_max_requests: { contexts: HTTP_OR_SERVER, args: one(count), noEffect: replacedBy("keepalive_requests") },
    http2_max_field_size: {
      contexts: HTTP_OR_SERVER,
      args: one(size),
      noEffect: replacedBy("large_client_header_buffers"),
    },
    http2_max_header_size: {
      contexts: HTTP_OR_SERVER,
      args: one(size),
      noEffect: replacedBy("large_client_header_buffers"),
    },
  },
  variables: {
    http2: ({ request, peer }) => request.version !== 20 ? "" : peer.scheme === "https" ? "h2" : "h2c",
  },
});

export function http2LimitsOf(server: Scope): Http2Limits {
  const settings = server.settings(http2);
  return {
    maxStreams: settings.http2_max_concurrent_streams,
    bodyWindow: settings.http2_body_preread_size,
    head: headLimits(server.settings(connection)),
    policy: connectionPolicy(server.settings(connection)),
  };
}
