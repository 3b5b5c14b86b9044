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
  readonly #idle: { name: string; connection: Connection }[] = [];
  #isClosed = false;

  constructor(readonly limits: KeepAliveLimits) {}

  take(address: UpstreamAddress, tlsIdentity: string | undefined): Connection | undefined {
    const idle = this.#idle;
    for (let index = idle.length - 1; index >= 0; index--) {
      const { name, connection } = idle[index];
      if (name !== address.name || connection.tlsIdentity !== tlsIdentity) continue;
      if (index === idle.length - 1) idle.pop();
      else idle.splice(index, 1);
      connection.wake();
      connection.socket.readDeadline.disarm();
      return connection;
    }
  }

  keep({ name }: UpstreamAddress, connection: Connection): void {
    const { maxIdle, maxRequests, maxAge, idleTimeout } = this.limits;
    if (this.#isClosed || connection.requestCount >= maxRequests || performance.now() - connection.openedAt > maxAge) {
      return connection.close();
    }
    if (this.#idle.length === maxIdle) this.#idle.shift()?.connection.close();
    this.#idle.push({ name, connection });
    connection.socket.readDeadline.arm(idleTimeout);
    connection.rest(this.#drop);
  }

  close(): void {
    this.#isClosed = true;
    for (const { connection } of this.#idle.splice(0)) connection.close();
  }

  readonly #drop = (connection: Connection): void => {
    const index = this.#idle.findIndex((idle) => idle.connection === connection);
    if (index >= 0) this.#idle.splice(index, 1)[0].connection.close();
  };
}
