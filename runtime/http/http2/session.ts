import type { Http2Session, ServerHttp2Session, ServerOptions } from "node:http2";
import process from "node:process";
import { ignore } from "../../common/async.ts";
import type { Http2Limits } from "../endpoint.ts";
import type { Wire } from "./wire.ts";

const MAX_WINDOW = 2 ** 31 - 1;

function sessionOptions({ maxStreams, bodyWindow, head }: Http2Limits): ServerOptions {
  // Twice what the parser takes, so that a head which is a little too large gets an error page, not a bare reset.
  const maxHeaderListSize = Math.min(2 * (head.firstSize + head.largeCount * head.largeSize), MAX_WINDOW);
  return {
    settings: { maxConcurrentStreams: maxStreams, initialWindowSize: bodyWindow, maxHeaderListSize },
    maxHeaderListPairs: 2 * head.maxHeaders + 4,
    maxSendHeaderBlockLength: 1024 * 1024,
    // In megabytes. The windows and the number of streams bound memory; this must not refuse streams before they do.
    maxSessionMemory: 10 + Math.ceil(maxStreams * (bodyWindow + 128 * 1024) / 1e6),
    strictFieldWhitespaceValidation: false,
    strictSingleValueFields: false,
  } as ServerOptions;
}

/**
 * Deno 2.9 destroys a session from inside nghttp2's callbacks, as when a client sends GOAWAY. nghttp2 then goes on in
 * freed memory, and the process crashes. So destroying waits until nghttp2 has returned.
 */
export function deferDestroy(session: Http2Session): void {
  const destroy = session.destroy.bind(session);
  session.destroy = (error, code) => process.nextTick(destroy, error, code);
}

export function openSession(wire: Wire, limits: Http2Limits): ServerHttp2Session {
  // Loaded here, so that a server without HTTP/2 never pays for it.
  const session = process.getBuiltinModule("node:http2").performServerHandshake(wire, sessionOptions(limits));
  deferDestroy(session);
  // The library answers a client's breach of the protocol itself, with GOAWAY.
  session.on("error", ignore);
  // Each stream's own window holds its upload back. One that nobody reads must not stall the others.
  session.setLocalWindowSize(MAX_WINDOW);
  return session;
}
