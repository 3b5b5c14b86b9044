import { TICKET_BYTES } from "../fastcgi/pool.ts";
import { Duty, Job, type Post } from "../duty.ts";
import type { UpstreamFailure } from "../failure.ts";
import type { Member } from "../member.ts";
import { type Probe, probe } from "./probe.ts";
import { nextStanding, type Thresholds } from "./standing.ts";

const CELLS = ["memberId", "streak", "passedAt", "delay"] as const;
type CheckJob = Job<typeof CELLS[number]>;

export interface CheckOptions extends Thresholds {
  probe: Probe;
  interval: number;
  /** At most this much is added to an interval, at random. */
  jitter: number;
  /** How long a FastCGI server with requests in hand may be silent before a probe's timeout counts. */
  busy: number;
  /** Whether a new member gets no requests until it has passed. */
  isMandatory: boolean;
  /** Equal for checks that do the same. */
  signature: string;
}

/** Probes each member of a group, and takes out those that fail. */
export class HealthCheck extends Duty {
  readonly bit: number;
  readonly #jobAt: (slot: number) => CheckJob;
  readonly #tickets: SharedArrayBuffer;

  constructor(post: Post, index: number, readonly options: CheckOptions) {
    super(post);
    this.bit = 1 << index;
    this.#jobAt = Job.table(post, `check ${index}`, CELLS, post.membership.state.slots);
    this.#tickets = post.host.sharedMemory("fastcgi tickets", TICKET_BYTES);
  }

  protected claimWork(members: readonly Member[], now: number, start: (work: () => Promise<void>) => void): number {
    const { interval, jitter, probe: { timeout } } = this.options;
    let soonest = Infinity;
    for (const member of members) {
      if (member.options.isDown) continue;
      const job = this.#jobAt(member.entry.slot);
      if (job.get("memberId") !== member.entry.id) {
        job.values.fill(0);
        job.set("memberId", member.entry.id);
        job.set("passedAt", now);
      }
      const wait = job.dueIn(now, interval + job.get("delay"), timeout);
      if (wait > 0) {
        soonest = Math.min(soonest, wait);
        continue;
      }
      job.claim(now);
      job.set("delay", Math.random() * jitter);
      start(() => this.#probe(member, job, now));
    }
    return soonest;
  }

  async #probe(member: Member, job: CheckJob, claimedAt: number): Promise<void> {
    const fault = await probe(member.options.address, this.options.probe, this.#tickets);
    this.post.membership.locked(() => {
      // After a reload, its bit may be that of another check, or of none.
      if (member.hasLeft || !job.finish(claimedAt) || !this.isCurrent) return;
      if (!fault) job.set("passedAt", Date.now());
      if (!fault || !this.#isOnlyBusy(member, job, fault, claimedAt)) this.#record(member, job, fault);
    });
  }

  /** A ping queues behind the requests for one of PHP-FPM's children. Taking a busy pool out would swamp the others. */
  #isOnlyBusy(member: Member, job: CheckJob, fault: UpstreamFailure, claimedAt: number): boolean {
    if (this.options.probe.protocol !== "fastcgi" || fault.kind !== "timeout" || !fault.wasSent) return false;
    const heardAt = Math.max(member.get("answeredAt"), job.get("passedAt"));
    return heardAt > claimedAt || (member.connections > 0 && Date.now() - heardAt < this.options.busy);
  }

  #record(member: Member, job: CheckJob, fault: UpstreamFailure | undefined): void {
    const { bit, options, post: { membership: { report } } } = this;
    const failing = member.get("failingChecks");
    // Unless the check is mandatory, a new member counts as healthy.
    const isKnown = !options.isMandatory || (member.get("decidedChecks") & bit) !== 0;
    const before = { isHealthy: isKnown ? (failing & bit) === 0 : undefined, streak: job.get("streak") };
    const { isHealthy, streak } = nextStanding(before, !fault, options);
    job.set("streak", streak);
    const nowFailing = isHealthy ? failing & ~bit : failing | bit;
    member.set("failingChecks", nowFailing);
    if (streak === 0) member.set("decidedChecks", member.get("decidedChecks") | bit);
    if (!failing && nowFailing) report("error", `is unhealthy: ${fault?.message}`, member.options);
    if (!failing || nowFailing) return;
    member.forgetHistory();
    report("warn", "is healthy again", member.options);
  }
}
