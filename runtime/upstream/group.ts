import type { UpstreamAddress } from "./connect.ts";

export interface MemberOptions {
  address: UpstreamAddress;
  weight: number;
  /** This many failures within `failTimeout` rest the member for that long. Zero: never. */
  maxFails: number;
  failTimeout: number;
  isBackup: boolean;
  isDown: boolean;
}

export const MEMBER_DEFAULTS: Omit<MemberOptions, "address"> = {
  weight: 1,
  maxFails: 1,
  failTimeout: 10_000,
  isBackup: false,
  isDown: false,
};

export class Member {
  credit = 0;
  #fails = 0;
  #failedAt = 0;

  constructor(readonly options: MemberOptions) {}

  get isResting(): boolean {
    const { maxFails, failTimeout } = this.options;
    return maxFails > 0 && this.#fails >= maxFails && Date.now() - this.#failedAt <= failTimeout;
  }

  recordFailure(): void {
    this.#fails++;
    this.#failedAt = Date.now();
  }

  recordSuccess(): void {
    if (this.#fails > 0 && Date.now() - this.#failedAt > this.options.failTimeout) this.#fails = 0;
  }
}

/** Servers that stand in for each other, taken in turn by weight. Each worker keeps its own counts. */
export class UpstreamGroup {
  readonly members: Member[];

  constructor(readonly name: string, members: readonly MemberOptions[]) {
    this.members = members.map((options) => new Member(options));
  }

  pick(tried: readonly Member[]): Member | undefined {
    // With nobody to stand in for it, a lone server is never rested.
    if (this.members.length === 1) {
      return tried.length > 0 || this.members[0].options.isDown ? undefined : this.members[0];
    }
    const usable = this.members.filter((member) =>
      !member.options.isDown && !member.isResting && !tried.includes(member)
    );
    const primaries = usable.filter((member) => !member.options.isBackup);
    const candidates = primaries.length > 0 ? primaries : usable;
    let best: Member | undefined;
    for (const member of candidates) {
      member.credit += member.options.weight;
      if (!best || member.credit > best.credit) best = member;
    }
    if (best) best.credit -= candidates.reduce((total, member) => total + member.options.weight, 0);
    return best;
  }

  /** How many servers one request may try. */
  get maxTries(): number {
    return this.members.filter((member) => !member.options.isDown).length;
  }
}
