import { sleep } from "../common/async.ts";
import { stackOf, systemCause } from "../common/errors.ts";
import type { Endpoint } from "./endpoint.ts";
import { Http1Connection } from "./http1_connection.ts";
import type { Peer } from "./request.ts";

const ACCEPT_RETRY_MS = 100;

export interface Binding {
  hostname: string;
  port: number;
  backlog: number;
}

export function bindingName({ hostname, port }: Pick<Binding, "hostname" | "port">): string {
  return hostname.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
}

/**
 * Opens the process's one socket for this address, or joins it. `loadBalanced` is what `deno serve --parallel` uses.
 * Unlike with `reusePort`, queued connections outlive a worker, a worker can join after root is dropped, and a port
 * that another process holds is an error.
 */
export function openSocket({ hostname, port, backlog }: Binding): Deno.TcpListener {
  const options = { hostname, port, tcpBacklog: backlog, loadBalanced: true };
  return Deno.listen(options);
}

function plainAddress(hostname: string): string {
  return hostname.startsWith("::ffff:") && hostname.includes(".") ? hostname.slice(7) : hostname;
}

export interface ListenerHost {
  findEndpoint(localAddress: string, localPort: number): Endpoint | undefined;
  nextConnectionId(): number;
  reportError(message: string): void;
}

/** Accepts connections on one socket and keeps track of them. */
export class Listener {
  readonly #socket: Deno.TcpListener;
  readonly #connections = new Map<Http1Connection, Promise<void>>();
  readonly #accepting: Promise<void>;
  #isOpen = true;

  constructor(readonly binding: Binding, readonly host: ListenerHost) {
    this.#socket = openSocket(binding);
    this.#accepting = this.#acceptAll();
  }

  /** Stops accepting, and resolves once every connection has finished its request and closed. */
  async drain(idleGraceMs: number): Promise<void> {
    this.#isOpen = false;
    this.#socket.close();
    await this.#accepting;
    for (const connection of this.#connections.keys()) connection.drain(idleGraceMs);
    await Promise.all(this.#connections.values());
  }

  closeConnections(): void {
    for (const connection of this.#connections.keys()) connection.close();
  }

  async #acceptAll(): Promise<void> {
    while (this.#isOpen) {
      try {
        this.#serve(await this.#socket.accept());
      } catch (error) {
        // A client that resets before it is accepted is no fault of ours. Running out of descriptors is.
        const isClientGone = error instanceof Deno.errors.NotConnected ||
          error instanceof Deno.errors.ConnectionAborted;
        if (!this.#isOpen || isClientGone) continue;
        this.host.reportError(`accept() on ${bindingName(this.binding)} failed (${systemCause(error)})`);
        await sleep(ACCEPT_RETRY_MS);
      }
    }
  }

  #serve(stream: Deno.TcpConn): void {
    const { host } = this;
    const peer: Peer = {
      id: host.nextConnectionId(),
      scheme: "http",
      remoteAddress: plainAddress(stream.remoteAddr.hostname),
      remotePort: stream.remoteAddr.port,
      localAddress: plainAddress(stream.localAddr.hostname),
      localPort: stream.localAddr.port,
    };
    const connection = new Http1Connection(stream, peer, () => host.findEndpoint(peer.localAddress, peer.localPort));
    const served = connection.serve()
      .catch((error) => host.reportError(`a connection failed: ${stackOf(error)}`))
      .then(() => void this.#connections.delete(connection));
    this.#connections.set(connection, served);
    try {
      stream.setNoDelay(true);
    } catch {
      connection.close();
    }
  }
}
