import { toByteString, view } from "../common/bytes.ts";
import type { Stream } from "../common/socket.ts";
import type { Connection, Endpoint } from "./endpoint.ts";
import { Http1Connection } from "./http1_connection.ts";
import { Http2Connection } from "./http2/connection.ts";
import { PrefixedStream } from "./prefixed_stream.ts";
import type { Peer } from "./request.ts";
import { hostOf } from "./uri.ts";

/** How a client starts that knows the server to speak HTTP/2. */
const PREFACE_LINE = "PRI * HTTP/2.0\r\n";
const FIRST_READ_SIZE = 2048;

type FindEndpoint = () => Endpoint | undefined;

/**
 * Chooses what speaks on a stream, after its PROXY header and TLS handshake. Any wait is under the header timeout.
 * Undefined if the client leaves meanwhile.
 */
export function connectionFor(
  stream: Stream,
  peer: Peer,
  findEndpoint: FindEndpoint,
): Connection | Promise<Connection | undefined> {
  const endpoint = findEndpoint();
  if (endpoint && peer.tls?.alpn === "h2") {
    return new Http2Connection(stream, peer, findEndpoint, endpoint.http2Limits(hostOf(peer.tls.serverName) ?? ""));
  }
  if (endpoint && !endpoint.tls && endpoint.offersHttp2("")) return chooseByPreface(stream, peer, findEndpoint);
  return new Http1Connection(stream, peer, findEndpoint);
}

async function chooseByPreface(
  stream: Stream,
  peer: Peer,
  findEndpoint: FindEndpoint,
): Promise<Connection | undefined> {
  const buffer = new Uint8Array(FIRST_READ_SIZE);
  let size = 0;
  let start = "";
  while (size < PREFACE_LINE.length && PREFACE_LINE.startsWith(start)) {
    const read = await stream.read(view(buffer, size)).catch(() => null);
    if (read === null) return undefined;
    size += read;
    start = toByteString(buffer, 0, Math.min(size, PREFACE_LINE.length));
  }
  const replayed = new PrefixedStream(view(buffer, 0, size), stream);
  const endpoint = findEndpoint();
  return endpoint && start === PREFACE_LINE
    ? new Http2Connection(replayed, peer, findEndpoint, endpoint.http2Limits(""))
    : new Http1Connection(replayed, peer, findEndpoint);
}
