import type { MaybePromise } from "../common/async.ts";
import type { Stream } from "../common/socket.ts";
import type { Connection, Endpoint } from "./endpoint.ts";
import { Http1Connection } from "./http1_connection.ts";
import type { Peer } from "./request.ts";

/** Chooses what speaks on a stream, after its PROXY header and TLS handshake. Any wait is under the header timeout. */
export function connectionFor(
  stream: Stream,
  peer: Peer,
  findEndpoint: () => Endpoint | undefined,
): MaybePromise<Connection> {
  return new Http1Connection(stream, peer, findEndpoint);
}
