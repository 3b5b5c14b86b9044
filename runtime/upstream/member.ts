import type { UpstreamAddress } from "./address.ts";
import type { Count, Field, GroupState } from "./group_state.ts";

/** What a `server` says besides its address. */
export interface MemberSettings {
  weight: number;
  /** This many failures within `failTimeout` rest the member for that long. Zero: never. */
  maxFails: number;
  failTimeout: number;
  /** Zero: no limit. */
  maxConnections: number;
  isBackup: boolean;
  isDown: boolean;
  isDraining: boolean;
}

export interface MemberOptions extends MemberSettings {
  address: UpstreamAddress;
  /** The address as it was written, which decides its places in a consistent hash. */
  label: string;
}

export const DEFAULT_SETTINGS: Readonly<MemberSettings> = {
  weight: 1,
  maxFails: 1,
  failTimeout: 10_000,
  maxConnections: 0,
  isBackup: false,
  isDown: false,
  isDraining: false,
};

export function defaultMember(address: UpstreamAddress, settings: MemberSettings = DEFAULT_SETTINGS): MemberOptions {
  return { ...settings, address, label: address.name };
}

/** A member as all workers know it. */
export interface Entry {
  /** Never used again in its group, unlike its slot. */
  id: number;
  slot: number;
  /** The first of its buckets in a jump hash. It has one for each unit of weight. */
  bucket: number;
  /** Who put it there. */
  source: string;
  options: MemberOptions;
}

/** One server of a group. Use it only while the group's state is locked. */
export class Member {
  readonly options: MemberOptions;
  readonly #slot: number;

  /** `drainsHere`: the configuration drains its address, wherever the member came from. */
  constructor(readonly entry: Entry, readonly state: GroupState, readonly drainsHere = false) {
    this.options = entry.options;
    this.#slot = entry.slot;
  }

  get(field: Field): number {
    return this.state.get(this.#slot, field);
  }

  set(field: Field, value: number): void {
    this.state.set(this.#slot, field, value);
  }

  /** Returns the sum. */
  add(field: Field, change: number): number {
    this.state.add(this.#slot, field, change);
    return this.get(field);
  }

  count(count: Count, change: 1 | -1): void {
    this.state.count(this.#slot, count, change);
  }

  /** If so, its slot may be another's by now, and must be left alone. */
  get hasLeft(): boolean {
    return this.get("id") !== this.entry.id;
  }

  get connections(): number {
    return this.get("connections");
  }

  get isDraining(): boolean {
    return this.options.isDraining || this.drainsHere || this.get("isToldToDrain") > 0;
  }

  get hasFailedTooOften(): boolean {
    const { maxFails } = this.options;
    return maxFails > 0 && this.get("fails") >= maxFails;
  }

  isResting(now: number): boolean {
    return this.hasFailedTooOften && now - this.get("checkedAt") <= this.options.failTimeout;
  }

  /** `mandatoryChecks` has a bit for each check that it must have passed. */
  isAvailable(mandatoryChecks: number): boolean {
    const { isDown, maxConnections } = this.options;
    const isHealthy = this.get("failingChecks") === 0 && (mandatoryChecks & ~this.get("decidedChecks")) === 0;
    return isHealthy && !isDown && !this.isDraining && !this.hasLeft &&
      (maxConnections === 0 || this.connections < maxConnections);
  }

  /** After a rest, one request finds out whether it is back, and the others wait for another period. */
  noteChosen(now: number): void {
    if (now - this.get("checkedAt") > this.options.failTimeout) this.set("checkedAt", now);
  }

  noteFailure(now: number): void {
    const { weight, maxFails } = this.options;
    this.add("fails", 1);
    this.set("failedAt", now);
    this.set("checkedAt", now);
    if (maxFails > 0) this.set("penalty", Math.min(weight, this.get("penalty") + Math.floor(weight / maxFails)));
  }

  noteSuccess(now: number): void {
    this.set("answeredAt", now);
    if (this.get("failedAt") < this.get("checkedAt")) this.set("fails", 0);
  }

  /** Its weight in this round. Failures lower it, and it comes back by one a round. */
  takeRoundWeight(): number {
    const penalty = this.get("penalty");
    if (penalty > 0) this.set("penalty", penalty - 1);
    return this.options.weight - penalty;
  }

  forgetHistory(): void {
    for (const field of ["credit", "penalty", "fails"] as const) this.set(field, 0);
  }
}

/** One request's hold on a member, from its choice to its release. */
export class Hold {
  /** Whether it is in the member's counts of these. */
  isWebSocket = false;
  isTrial = false;
  /** How often the member's circuit had changed when it began. */
  circuitChanges = 0;

  constructor(readonly member: Member) {}

  get options(): MemberOptions {
    return this.member.options;
  }

  endWebSocket(): void {
    if (this.isWebSocket) this.member.count("webSockets", -1);
    this.isWebSocket = false;
  }

  endTrial(): void {
    if (this.isTrial) this.member.count("trials", -1);
    this.isTrial = false;
  }
}

/** Logs a change. `event` is a byte string, and follows the member's name if there is one. */
export type Reporter = (level: "error" | "warn", event: string, member?: MemberOptions) => void;
