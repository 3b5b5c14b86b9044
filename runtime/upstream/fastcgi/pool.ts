/**
 * Keeps connections to one FastCGI socket without starving anyone. A kept connection pins a PHP-FPM child, and a new
 * one waits unseen in the kernel's queue until a child is free. So:
 *
 * - A new connection that stays unanswered may be in that queue. Its worker posts a ticket in shared memory, and
 *   whichever worker next has a connection to spare takes the ticket and closes that connection.
 * - No connection is kept past its lease, which lets in other programs that use the socket.
 * - While answers come in quick succession, a request waits briefly for a connection instead of opening one.
 */
import type { MaybePromise } from "../../common/async.ts";
import { hash32 } from "../../common/hash.ts";
import type { UpstreamMeter } from "../../pipeline/meter.ts";
import type { UpstreamAddress } from "../address.ts";
import { connect, type ConnectOptions } from "../connect.ts";
import type { Connection } from "../connection.ts";

export const TICKET_BYTES = 4096;

const MAX_IDLE = 8;
const TICK_MS = 5;
const LEASE_MS = 250;
/** Idle connections beyond the first are closed this soon. */
const SPARE_IDLE_MS = 25;
/** Answers this close together count as quick succession. */
const FLOWING_MS = 2;
const MAX_WAIT_MS = 10;
/** How long to go without trying for one more child after there was none. */
const FULL_MS = 100;

interface Waiter {
  since: number;
  options: ConnectOptions;
  meter: UpstreamMeter | undefined;
  resolve(connection: MaybePromise<Connection>): void;
}

export class Pool {
  readonly #idle: Connection[] = [];
  readonly #waiters: Waiter[] = [];
  readonly #unanswered = new Set<Connection>();
  readonly #tickets: Int32Array;
  #inUse = 0;
  #keptAt = -Infinity;
  #foundFullAt = -Infinity;
  #ticker: ReturnType<typeof setInterval> | undefined;

  constructor(readonly address: UpstreamAddress, tickets: SharedArrayBuffer) {
    this.#tickets = new Int32Array(tickets, hash32(address.name) % (TICKET_BYTES / 4) * 4, 1);
  }

  /** A kept connection if there is one, else a new one. */
  acquire(options: ConnectOptions, meter?: UpstreamMeter): MaybePromise<Connection> {
    const idle = this.#idle.pop();
    if (idle) {
      this.#inUse++;
      idle.wake();
      return idle;
    }
    const since = performance.now();
    if (this.#inUse === 0 || since - this.#keptAt > FLOWING_MS) return this.#open(options);
    this.#startTicking();
    return new Promise((resolve) => this.#waiters.push({ since, options, meter, resolve }));
  }

  /** For a request that could not be repeated if a kept connection proved dead. */
  acquireNew(options: ConnectOptions): Promise<Connection> {
    const idle = this.#idle.shift();
    if (idle) idle.close();
    else this.#postTickets(1);
    return this.#open(options);
  }

  markAnswered(connection: Connection): void {
    // Its ticket, if nobody has taken it, is no longer needed.
    if (this.#unanswered.delete(connection) && Atomics.load(this.#tickets, 0) > this.#unanswered.size) {
      this.#takeTicket();
    }
  }

  /** Takes back a connection that could carry another request. */
  release(connection: Connection): void {
    const now = this.#keptAt = performance.now();
    const isWanted = Atomics.load(this.#tickets, 0) > 0;
    if (isWanted || now - connection.openedAt > LEASE_MS || this.#idle.length === MAX_IDLE) {
      connection.close();
      return this.forget(connection);
    }
    const waiter = this.#nextWaiter();
    if (waiter) return waiter.resolve(connection);
    this.#inUse--;
    connection.idleSince = now;
    this.#idle.push(connection);
    this.#startTicking();
    connection.rest(this.#dropIfIdle);
  }

  /** Notes that a connection is closed or about to be, which frees its child for a queued connection or a waiter. */
  forget(connection: Connection): void {
    this.#inUse--;
    this.#unanswered.delete(connection);
    if (!this.#takeTicket() || this.#inUse === 0) this.#openForWaiter();
  }

  async #open(options: ConnectOptions): Promise<Connection> {
    this.#inUse++;
    try {
      const connection = await connect(this.address, options);
      this.#unanswered.add(connection);
      this.#startTicking();
      return connection;
    } catch (error) {
      this.#inUse--;
      throw error;
    }
  }

  #nextWaiter(): Waiter | undefined {
    const waiter = this.#waiters.shift();
    waiter?.meter?.countPoolWait(performance.now() - waiter.since);
    return waiter;
  }

  #openForWaiter(): void {
    const waiter = this.#nextWaiter();
    waiter?.resolve(this.#open(waiter.options));
  }

  readonly #dropIfIdle = (connection: Connection): void => {
    const index = this.#idle.indexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1)[0].close();
  };

  /** Tickets are a level, not a sum, so a worker that dies leaves at most a few needless closes behind. */
  #postTickets(count: number): void {
    if (Atomics.load(this.#tickets, 0) < count) Atomics.store(this.#tickets, 0, count);
  }

  #takeTicket(): boolean {
    for (let count; (count = Atomics.load(this.#tickets, 0)) > 0;) {
      if (Atomics.compareExchange(this.#tickets, 0, count, count - 1) === count) return true;
    }
    return false;
  }

  #startTicking(): void {
    if (this.#ticker === undefined) Deno.unrefTimer(this.#ticker = setInterval(() => this.#tick(), TICK_MS));
  }

  #tick(): void {
    const now = performance.now();
    let overdue = 0;
    for (const connection of this.#unanswered) if (now - connection.openedAt >= TICK_MS) overdue++;
    if (overdue > 0) this.#foundFullAt = now;
    this.#postTickets(overdue);

    for (const connection of [...this.#idle]) {
      const isSpare = this.#idle.length > 1 && now - connection.idleSince > SPARE_IDLE_MS;
      if (this.#takeTicket() || isSpare || now - connection.openedAt > LEASE_MS) this.#dropIfIdle(connection);
    }
    if (this.#unanswered.size === 0 && now - this.#foundFullAt > FULL_MS) this.#openForWaiter();
    while (this.#waiters.length > 0 && now - this.#waiters[0].since > MAX_WAIT_MS) this.#openForWaiter();

    if (this.#idle.length + this.#waiters.length + this.#unanswered.size > 0) return;
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }
}
