import { stackOf, systemCause } from "../common/errors.ts";
import type { Stream } from "../common/socket.ts";
import { Accepted } from "./accepted.ts";
import { type Binding, bindingName, isUnix, type StopAccepting } from "./binding.ts";
import type { Endpoint } from "./endpoint.ts";
import { BrokenProxyHeader } from "./proxy_protocol.ts";
import type { Ends, Peer } from "./request.ts";
import { acceptTcp } from "./tcp_socket.ts";
import { acceptUnix } from "./unix_socket.ts";

export interface ListenerHost {
  findEndpoint(localAddress: string, localPort: number): Endpoint | undefined;
  nextConnectionId(): number;
  reportError(message: string): void;
}

/** Accepts connections on one socket and keeps track of them. */
export class Listener {
  readonly #connections = new Map<Accepted, Promise<void>>();
  readonly #stopAccepting: StopAccepting;

  constructor(readonly binding: Binding, readonly host: ListenerHost) {
    this.#stopAccepting = (isUnix(binding.hostname) ? acceptUnix : acceptTcp)(binding, {
      onConnection: (stream, ends) => this.#serve(stream, ends),
      onError: (error) => host.reportError(`accept() on ${bindingName(binding)} failed (${systemCause(error)})`),
    });
  }

  /** Stops accepting, and resolves once every connection has finished its request and closed. */
  async drain(idleGraceMs: number): Promise<void> {
    await this.#stopAccepting();
    for (const connection of this.#connections.keys()) connection.drain(idleGraceMs);
    await Promise.all(this.#connections.values());
  }

  get isIdle(): boolean {
    return this.#connections.size === 0;
  }

  reloaded(): void {
    for (const connection of this.#connections.keys()) connection.reloaded();
  }

  closeConnections(): void {
    for (const connection of this.#connections.keys()) connection.close();
  }

  #serve(stream: Stream, { remoteAddress, remotePort, localAddress, localPort }: Ends): void {
    const { host } = this;
    const id = host.nextConnectionId();
    const peer: Peer = { id, scheme: "http", remoteAddress, remotePort, localAddress, localPort };
    const connection = new Accepted(stream, peer, () => host.findEndpoint(localAddress, localPort));
    const served = connection.serve()
      .catch((error) => this.#report(error, peer))
      .then(() => void this.#connections.delete(connection));
    this.#connections.set(connection, served);
  }

  #report(error: unknown, { id, remoteAddress }: Peer): void {
    const what = error instanceof BrokenProxyHeader ? error.message : `a connection failed: ${stackOf(error)}`;
    this.host.reportError(`*${id} ${what}, client: ${remoteAddress}, server: ${bindingName(this.binding)}`);
  }
}
