/** The server's side of a handshake. */
import { ignore, type MaybePromise } from "../../common/async.ts";
import { fromByteString } from "../../common/bytes.ts";
import { messageOf } from "../../common/errors.ts";
import type { Stream } from "../../common/socket.ts";
import { PrefixedStream } from "../prefixed_stream.ts";
import type { Peer } from "../request.ts";
import { hostOf } from "../uri.ts";
import { HANDSHAKE_RECORD, HelloReader } from "./client_hello.ts";
import type { AcceptOptions, TlsContext } from "./context.ts";

const HTTP1 = ["http/1.1", "http/1.0", "http/0.9"];
const HTTP2_OR_1 = ["h2", ...HTTP1];
const UNRECOGNIZED_NAME_ALERT = new Uint8Array([21, 3, 3, 0, 2, 2, 112]);
const READ_SIZE = 2048;

export interface Handshake extends Omit<AcceptOptions, "alpn"> {
  context: TlsContext;
  /** See `TlsSession`. */
  trust: string | undefined;
}

/** The TLS side of an address. */
export interface TlsEndpoint {
  /** `serverName` is as the client sent it, and is a valid host name or empty. Undefined rejects the handshake. */
  prepare(serverName: string, peer: Peer): MaybePromise<Handshake | undefined>;
  /** Tells of a handshake that failed through no fault of the server's. */
  report(peer: Peer, message: string): void;
}

/** Anything else is taken for plain HTTP. A first byte above 127 is the greeting of SSL 2. */
export function startsHandshake([first]: Uint8Array): boolean {
  return first === HANDSHAKE_RECORD || first > 127;
}

async function readServerName(stream: Stream, arrived: Uint8Array, hello: HelloReader): Promise<string> {
  let name = hello.feed(arrived);
  for (let buffer; name === undefined;) {
    const size = await stream.read(buffer ??= new Uint8Array(READ_SIZE));
    if (size === null) throw new Error("the client closed the connection");
    name = hello.feed(buffer, size);
  }
  // It can end up in a file's name.
  return hostOf(name) === undefined ? "" : name;
}

/** Notes the session in `peer`. Undefined if the handshake failed. */
export async function acceptTls(
  stream: Stream,
  arrived: Uint8Array,
  peer: Peer,
  endpoint: TlsEndpoint,
  offersHttp2: (host: string) => boolean | undefined,
): Promise<Stream | undefined> {
  try {
    const hello = new HelloReader();
    const serverName = await readServerName(stream, arrived, hello);
    const handshake = await endpoint.prepare(serverName, peer);
    if (!handshake) {
      await stream.write(UNRECOGNIZED_NAME_ALERT).catch(ignore);
      throw new Error("handshake rejected");
    }
    const alpn = offersHttp2(hostOf(serverName) ?? "") ? HTTP2_OR_1 : HTTP1;
    const replayed = new PrefixedStream(fromByteString(hello.received), stream);
    const secured = await handshake.context.accept(replayed, { ...handshake, alpn });
    peer.scheme = "https";
    peer.tls = { ...secured.negotiated, serverName, trust: handshake.trust };
    return secured.stream;
  } catch (error) {
    const isCutOff = error instanceof Deno.errors.Interrupted || error instanceof Deno.errors.BadResource;
    endpoint.report(peer, isCutOff ? "client timed out" : messageOf(error));
  }
}
