import type { UpstreamAddress } from "./address.ts";
import type { GroupState } from "./group_state.ts";

export interface MemberOptions {
  address: UpstreamAddress;
  /** The address as it was written, which decides its places in a consistent hash. */
  label: string;
  weight: number;
  /** This many failures within `failTimeout` rest the member for that long. Zero: never. */
  maxFails: number;
  failTimeout: number;
  /** Zero: no limit. */
  maxConnections: number;
  isBackup: boolean;
  isDown: boolean;
}

export function defaultMember(address: UpstreamAddress, label: string = address.name): MemberOptions {
  const limits = { maxFails: 1, failTimeout: 10_000, maxConnections: 0 };
  return { address, label, weight: 1, ...limits, isBackup: false, isDown: false };
}

/** One server of a group. Use it only while the group's state is locked. */
export class Member {
  constructor(readonly options: MemberOptions, readonly index: number, readonly state: GroupState) {}

  get connections(): number {
    return this.state.get(this.index, "connections");
  }

  get hasFailedTooOften(): boolean {
    const { maxFails } = this.options;
    return maxFails > 0 && this.state.get(this.index, "fails") >= maxFails;
  }

  isUsable(now: number): boolean {
    const { isDown, failTimeout, maxConnections } = this.options;
    const isResting = this.hasFailedTooOften && now - this.state.get(this.index, "checkedAt") <= failTimeout;
    return !isDown && !isResting && (maxConnections === 0 || this.connections < maxConnections);
  }

  /** After a rest, one request finds out whether it is back, and the others wait for another period. */
  noteChosen(now: number): void {
    const { state, index } = this;
    if (now - state.get(index, "checkedAt") > this.options.failTimeout) state.set(index, "checkedAt", now);
  }

  noteFailure(now: number): void {
    const { state, index, options: { weight, maxFails } } = this;
    state.add(index, "fails", 1);
    state.set(index, "failedAt", now);
    state.set(index, "checkedAt", now);
    if (maxFails === 0) return;
    state.set(index, "penalty", Math.min(weight, state.get(index, "penalty") + Math.floor(weight / maxFails)));
  }

  noteSuccess(): void {
    const { state, index } = this;
    if (state.get(index, "failedAt") < state.get(index, "checkedAt")) state.set(index, "fails", 0);
  }

  /** Its weight in this round. Failures lower it, and it comes back by one a round. */
  takeRoundWeight(): number {
    const penalty = this.state.get(this.index, "penalty");
    if (penalty > 0) this.state.set(this.index, "penalty", penalty - 1);
    return this.options.weight - penalty;
  }

  addCredit(change: number): number {
    this.state.add(this.index, "credit", change);
    return this.state.get(this.index, "credit");
  }

  forgetHistory(): void {
    for (const field of ["credit", "penalty", "fails"] as const) this.state.set(this.index, field, 0);
  }
}
