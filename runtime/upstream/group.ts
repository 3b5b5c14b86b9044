import { hash32 } from "../common/hash.ts";
import { reclaimOnThreadEnd } from "../common/thread_end.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import type { Host, Service } from "../pipeline/load.ts";
import { type Balancer, type Method, METHODS, roundRobin } from "./balancers.ts";
import { GroupState } from "./group_state.ts";
import type { KeepAlivePool } from "./keepalive.ts";
import { Member, type MemberOptions } from "./member.ts";

export interface Balancing {
  method: Method;
  /** What a hash is taken of, as a byte string. */
  keyOf?(exchange: Exchange): string;
}

export interface GroupOptions {
  balancing?: Balancing;
  pool?: KeepAlivePool;
  /** Lends shared memory. Without it, the group's state is this thread's alone. */
  host?: Host;
}

/** Servers that stand in for each other. */
export class UpstreamGroup implements Service {
  /** How many servers one request may try. */
  readonly maxTries: number;
  readonly #members: Member[];
  readonly #state: GroupState;
  readonly #balance: Balancer;
  readonly #countsConnections: boolean;

  constructor(readonly name: string, members: readonly MemberOptions[], readonly options: GroupOptions = {}) {
    const method: Method = options.balancing?.method ?? METHODS.roundRobin;
    this.#countsConnections = !!method.countsConnections || members.some((member) => member.maxConnections > 0);
    const bytes = GroupState.bytesFor(members.length, this.#countsConnections);
    // A reload that keeps the addresses keeps the memory, and so the count of connections that are still open.
    const addresses = members.map(({ address }) => address.name).join(" ");
    const memory = options.host?.sharedMemory(`upstream ${name} ${bytes} ${hash32(addresses)}`, bytes);
    const state = this.#state = new GroupState(memory ?? new ArrayBuffer(bytes), members.length);
    if (memory) {
      reclaimOnThreadEnd("locks", `upstream ${name}`, (thread) => state.lock.takeFrom(thread));
      reclaimOnThreadEnd("counts", `upstream ${name}`, (thread) => state.locked(() => state.forgetThread(thread)));
    }
    this.#members = members.map((member, index) => new Member(member, index, this.#state));
    this.#balance = method.create(this.#members.filter((member) => !member.options.isBackup));
    this.maxTries = members.filter((member) => !member.isDown).length;
  }

  get addresses(): string[] {
    return this.#members.map(({ options }) => options.address.name);
  }

  /** As in nginx, a reload gives resting servers a new chance. */
  start(): void {
    this.#state.locked(() => this.#members.forEach((member) => member.forgetHistory()));
  }

  stop(): void {
    this.options.pool?.close();
  }

  /** The next server to try. Each must be given back with `release`. */
  pick(exchange: Exchange, tried: readonly Member[]): Member | undefined {
    const members = this.#members;
    if (members.length === 1 && !this.#countsConnections) return tried.length < this.maxTries ? members[0] : undefined;
    const key = this.options.balancing?.keyOf?.(exchange) ?? "";
    const now = Date.now();
    return this.#state.locked(() => {
      const usable = members.filter((member) => member.isUsable(now) && !tried.includes(member));
      if (usable.length === 0) return;
      const primaries = usable.filter((member) => !member.options.isBackup);
      const candidates = primaries.length > 0 ? primaries : usable;
      const chosen = this.#balance(candidates, key) ?? roundRobin(candidates);
      chosen.noteChosen(now);
      if (this.#countsConnections) this.#state.countConnection(chosen.index, 1);
      return chosen;
    });
  }

  release(member: Member): void {
    if (this.#countsConnections) this.#state.locked(() => this.#state.countConnection(member.index, -1));
  }

  /** True if the member is now resting. With nobody to stand in for it, a lone server never is. */
  recordFailure(member: Member): boolean {
    return this.#members.length > 1 && this.#state.locked(() => {
      member.noteFailure(Date.now());
      return member.hasFailedTooOften;
    });
  }

  recordSuccess(member: Member): void {
    if (this.#members.length > 1) this.#state.locked(() => member.noteSuccess());
  }
}
