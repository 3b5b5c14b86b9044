import type { UpstreamAddress } from "./address.ts";
import type { Connection } from "./connection.ts";

export interface KeepAliveLimits {
  /** Over all of a group's servers, in each worker. */
  maxIdle: number;
  maxRequests: number;
  maxAge: number;
  idleTimeout: number;
}

/** The idle connections to a group's HTTP servers. */
export class KeepAlivePool {
  /** The longest idle comes first. */
  readonly #idle: { address: UpstreamAddress; connection: Connection }[] = [];
  #isClosed = false;

  constructor(readonly limits: KeepAliveLimits) {}

  take(address: UpstreamAddress, tlsIdentity: string | undefined): Connection | undefined {
    const index = this.#idle.findLastIndex((idle) =>
      idle.address.name === address.name && idle.connection.tlsIdentity === tlsIdentity
    );
    if (index < 0) return;
    const [{ connection }] = this.#idle.splice(index, 1);
    connection.socket.readDeadline.disarm();
    return connection;
  }

  keep(address: UpstreamAddress, connection: Connection): void {
    const { maxIdle, maxRequests, maxAge, idleTimeout } = this.limits;
    if (this.#isClosed || connection.requestCount >= maxRequests || performance.now() - connection.openedAt > maxAge) {
      return connection.close();
    }
    if (this.#idle.length === maxIdle) this.#idle.shift()?.connection.close();
    const entry = { address, connection };
    this.#idle.push(entry);
    connection.socket.readDeadline.arm(idleTimeout);
    // The read for the next answer starts now. If it ends while nobody has asked, the server has closed.
    connection.read().then(() => {
      const index = this.#idle.indexOf(entry);
      if (index >= 0) this.#idle.splice(index, 1)[0].connection.close();
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const { connection } of this.#idle.splice(0)) connection.close();
  }
}
