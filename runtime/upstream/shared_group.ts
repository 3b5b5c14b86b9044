import { sleep } from "../common/async.ts";
import { reclaimOnThreadEnd } from "../common/thread_end.ts";
import { InvalidValue } from "../config/tree.ts";
import type { Host, Service } from "../pipeline/load.ts";
import { Breaker, type BreakerOptions } from "./breaker.ts";
import { Discovery, type Source } from "./discovery/discovery.ts";
import type { Duty, Post } from "./duty.ts";
import { type GroupOptions, UpstreamGroup } from "./group.ts";
import { GroupState } from "./group_state.ts";
import { type CheckOptions, HealthCheck } from "./health/check.ts";
import type { MemberOptions, Reporter } from "./member.ts";
import { type GroupControl, Membership } from "./membership.ts";
import { Roster } from "./roster.ts";

const MAX_CHECKS = 8;
/** For this long after a start or reload, a request waits for a first member rather than fail. */
const SETTLING_MS = 2000;
const SETTLING_POLL_MS = 10;

export interface SharedGroupOptions extends Pick<GroupOptions, "balancing" | "pool" | "maxWebSockets"> {
  /** How many members it can have. */
  slots: number;
  sources: readonly Source[];
  drained: readonly string[];
  breaker?: BreakerOptions;
  report: Reporter;
}

/** The memory's name and size do not depend on who the members are, so a reload keeps it. */
function sharedMembership(name: string, host: Host, { slots, drained, report }: SharedGroupOptions): Membership {
  const state = new GroupState(host.sharedMemory(`upstream ${name} state`, GroupState.bytesFor(slots, true)), slots);
  reclaimOnThreadEnd("locks", `upstream ${name}`, (thread) => state.lock.takeFrom(thread));
  reclaimOnThreadEnd("counts", `upstream ${name}`, (thread) => state.locked(() => state.forgetThread(thread)));
  const roster = new Roster(host.sharedMemory(`upstream ${name} roster`, Roster.bytesFor(slots)));
  return new Membership(state, roster, new Set(drained), report);
}

/** The group of an `upstream` block. All workers share its state, and take turns at its checks and lookups. */
export class SharedGroup extends UpstreamGroup implements Service {
  readonly control: GroupControl;
  readonly #post: Post;
  readonly #checks: HealthCheck[] = [];
  readonly #discoveries: Discovery[];
  #settlesAt = 0;

  constructor(name: string, members: readonly MemberOptions[], host: Host, options: SharedGroupOptions) {
    const membership = sharedMembership(name, host, options);
    const breaker = options.breaker && new Breaker(options.breaker, options.report);
    super(name, members, { ...options, breaker, membership });
    this.control = membership;
    this.#post = { name, membership, host, generation: host.generation ?? 0 };
    this.#discoveries = options.sources.map((source) => new Discovery(this.#post, source));
  }

  override get addresses(): string[] {
    return [...super.addresses, ...this.#discoveries.map(({ source }) => `(${source.name})`)];
  }

  /** While the configuration loads. A check that the group has already is not made twice. */
  addCheck(options: CheckOptions): void {
    if (this.#checks.some((check) => check.options.signature === options.signature)) return;
    if (this.#checks.length === MAX_CHECKS) {
      throw new InvalidValue(`the upstream "${this.name}" has more than ${MAX_CHECKS} health checks; remove some`);
    }
    const check = new HealthCheck(this.#post, this.#checks.length, options);
    this.#checks.push(check);
    if (options.isMandatory) this.mandatoryChecks |= check.bit;
  }

  begin(): void {
    const { membership, generation } = this.#post;
    const sources = this.#discoveries.map(({ source }) => source.name);
    const checkBits = 2 ** this.#checks.length - 1;
    membership.configure({ generation, members: this.configured, sources }, (member) => {
      // As in nginx, a reload gives resting servers a new chance.
      member.forgetHistory();
      for (const field of ["failingChecks", "decidedChecks"] as const) member.set(field, member.get(field) & checkBits);
      if (!this.options.breaker) member.set("circuit", 0);
    });
    if (sources.length > 0 || this.mandatoryChecks) this.#settlesAt = performance.now() + SETTLING_MS;
    for (const duty of this.#duties) duty.begin();
  }

  drain(): void {
    for (const duty of this.#duties) duty.stop();
  }

  stop(): void {
    this.drain();
    this.options.pool?.close();
  }

  override settling(): Promise<void> | undefined {
    return this.#isSettling() ? sleep(SETTLING_POLL_MS).then(() => this.settling()) : undefined;
  }

  #isSettling(): boolean {
    if (this.#settlesAt === 0) return false;
    const isWaiting = performance.now() < this.#settlesAt &&
      this.#post.membership.locked((members) =>
        !members.some((member) => member.isAvailable(this.mandatoryChecks)) &&
        (this.#discoveries.some(({ hasReported }) => !hasReported) ||
          members.some((member) => !member.options.isDown && this.mandatoryChecks & ~member.get("decidedChecks")))
      );
    if (!isWaiting) this.#settlesAt = 0;
    return isWaiting;
  }

  get #duties(): Duty[] {
    return [...this.#discoveries, ...this.#checks];
  }
}
