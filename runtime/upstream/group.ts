import type { Exchange } from "../pipeline/exchange.ts";
import { type Balancer, type Balancing, roundRobin, STRATEGIES } from "./balancers.ts";
import type { Breaker } from "./breaker.ts";
import { GroupState } from "./group_state.ts";
import type { KeepAlivePool } from "./keepalive.ts";
import { Hold, Member, type MemberOptions } from "./member.ts";
import type { Membership } from "./membership.ts";

const WEBSOCKET = /websocket/i;

export interface GroupOptions {
  balancing?: Balancing;
  pool?: KeepAlivePool;
  breaker?: Breaker;
  /** To each member. */
  maxWebSockets?: number;
  /** Without it, the members never change, and their state is this thread's alone. */
  membership?: Membership;
}

/** Servers that stand in for each other. */
export class UpstreamGroup {
  /** A bit for each health check that a member must pass before it gets requests. */
  protected mandatoryChecks = 0;
  readonly #state: GroupState;
  #members: readonly Member[] = [];
  #balancing: Balancing = STRATEGIES.round_robin;
  #balance: Balancer = roundRobin;

  constructor(
    readonly name: string,
    readonly configured: readonly MemberOptions[],
    readonly options: GroupOptions = {},
  ) {
    const slots = configured.length;
    this.#state = options.membership?.state ??
      new GroupState(new ArrayBuffer(GroupState.bytesFor(slots, false)), slots);
    if (options.membership) return;
    this.#members = configured.map((options, slot) =>
      new Member({ id: 0, slot, bucket: 0, source: name, options }, this.#state)
    );
  }

  /** As the configuration gives them. */
  get addresses(): string[] {
    return this.configured.map(({ address }) => address.name);
  }

  /** Whether a request that has tried these has any member left to try, live or not. */
  hasOthers(tried: readonly Hold[]): boolean {
    return this.#currentMembers().some((member) =>
      !member.options.isDown && !member.isDraining && !isIn(tried, member)
    );
  }

  /** A promise if the group has only just started, and is still finding its first members. */
  settling(): Promise<void> | undefined {
    return undefined;
  }

  /** The next server to try. Each must be given back with `release`. */
  pick(exchange: Exchange, tried: readonly Hold[]): Hold | undefined {
    const members = this.#currentMembers();
    const { membership, breaker, maxWebSockets = Infinity } = this.options;
    if (members.length === 1 && !membership) return tried.length === 0 ? new Hold(members[0]) : undefined;
    const key = this.#balancing.keyOf?.(exchange) ?? "";
    const isWebSocket = !exchange.parent && WEBSOCKET.test(exchange.request.header("upgrade") ?? "");
    const now = Date.now();
    const isUsable = (member: Member): boolean =>
      member.isAvailable(this.mandatoryChecks) && !isIn(tried, member) &&
      (members.length === 1 || !member.isResting(now)) &&
      (!isWebSocket || member.get("webSockets") < maxWebSockets) && (!breaker || breaker.admits(member, now));
    return this.#state.locked(() => {
      const usable = members.filter(isUsable);
      if (usable.length === 0) return;
      const primaries = usable.filter((member) => !member.options.isBackup);
      const candidates = primaries.length > 0 ? primaries : usable;
      const chosen = this.#balance(candidates, key) ?? roundRobin(candidates);
      const hold = new Hold(chosen);
      chosen.noteChosen(now);
      if (!membership) return hold;
      chosen.count("connections", 1);
      hold.isWebSocket = isWebSocket;
      if (isWebSocket) chosen.count("webSockets", 1);
      breaker?.noteChosen(hold, now);
      return hold;
    });
  }

  release(hold: Hold): void {
    const { membership } = this.options;
    if (!membership) return;
    this.#update(hold, (member) => {
      member.count("connections", -1);
      hold.endWebSocket();
      hold.endTrial();
      membership.noteRelease(member);
    });
  }

  /** True if the member is now resting. With nobody to stand in for it, a lone server never is. */
  recordFailure(hold: Hold): boolean {
    return this.#update(hold, (member) => {
      const now = Date.now();
      this.options.breaker?.noteOutcome(hold, true, now);
      if (this.#members.length === 1) return false;
      member.noteFailure(now);
      return member.hasFailedTooOften;
    }) ?? false;
  }

  /** For an answer that `*_next_upstream` does not count as a failure. */
  recordAnswer(hold: Hold, status: number, now: number = Date.now()): void {
    const { membership, breaker } = this.options;
    if (this.#members.length === 1 && !membership) return;
    this.#update(hold, (member) => {
      member.noteSuccess(now);
      if (status !== 101) hold.endWebSocket();
      breaker?.noteOutcome(hold, breaker.options.isFailure(status), now);
    });
  }

  #update<T>({ member }: Hold, work: (member: Member) => T): T | undefined {
    return this.#state.locked(() => member.hasLeft ? undefined : work(member));
  }

  /** Building a balancer can take long, so this stays outside the lock. */
  #currentMembers(): readonly Member[] {
    const { membership, balancing = STRATEGIES.round_robin } = this.options;
    const members = membership?.members ?? this.#members;
    if (members === this.#members) return members;
    this.#balancing = membership?.strategy ? STRATEGIES[membership.strategy] : balancing;
    const primaries = members.filter((member) => !member.options.isBackup);
    this.#balance = primaries.length > 0 ? this.#balancing.method.create(primaries) : roundRobin;
    return this.#members = members;
  }
}

function isIn(holds: readonly Hold[], { entry }: Member): boolean {
  return holds.some(({ member }) => member.entry.slot === entry.slot && member.entry.id === entry.id);
}
