/**
 * Work that recurs, and that only one worker may do each time. Whichever worker first finds it due claims it in shared
 * memory. So a reload changes no rhythm. A dead worker's claims are freed, and those of one that hangs lapse.
 */
import { threadId } from "node:worker_threads";
import { reclaimOnThreadEnd } from "../common/thread_end.ts";
import type { Host } from "../pipeline/load.ts";
import type { Member } from "./member.ts";
import type { Membership } from "./membership.ts";

/** How soon a worker notices new members, and claims that have lapsed. */
const MAX_SLEEP_MS = 250;
/** How long a claim outlasts the time that its work may take. */
const OVERTIME_MS = 1000;
const OWN_CELLS = ["since", "claimant"] as const;

/** The group that a duty is done for. */
export interface Post {
  name: string;
  membership: Membership;
  host: Host;
  generation: number;
}

/** The shared record of one recurring job. Use it only while the group's state is locked. */
export class Job<Cell extends string> {
  /** Makes `count` of them, by index. */
  static table<Cell extends string>(
    { name, host, membership }: Post,
    purpose: string,
    cells: readonly Cell[],
    count: number,
  ): (index: number) => Job<Cell> {
    const names = [...OWN_CELLS, ...cells];
    // With another number of slots the group starts afresh, and so must its jobs.
    const zone = `upstream ${name} ${membership.state.slots} ${purpose}`;
    const memory = host.sharedMemory(zone, count * names.length * 8);
    const jobAt = (index: number): Job<Cell> =>
      new Job(new Float64Array(memory, index * names.length * 8, names.length), names);
    reclaimOnThreadEnd("counts", zone, (thread) =>
      membership.state.locked(() => {
        for (let index = 0; index < count; index++) {
          if (jobAt(index).get("claimant") === thread + 1) jobAt(index).set("claimant", 0);
        }
      }));
    return jobAt;
  }

  private constructor(readonly values: Float64Array, readonly names: readonly string[]) {}

  get(cell: Cell | typeof OWN_CELLS[number]): number {
    return this.values[this.names.indexOf(cell)];
  }

  set(cell: Cell | typeof OWN_CELLS[number], value: number): void {
    this.values[this.names.indexOf(cell)] = value;
  }

  /** Zero or less if it is due. A clock that is set back must not put it off. */
  dueIn(now: number, interval: number, timeout: number): number {
    return (this.get("claimant") ? timeout + OVERTIME_MS : interval) - Math.abs(now - this.get("since"));
  }

  claim(now: number): void {
    this.set("since", now);
    this.set("claimant", threadId + 1);
  }

  /** False if the claim has lapsed, and the result is to be dropped. */
  finish(claimedAt: number): boolean {
    if (this.get("claimant") !== threadId + 1 || this.get("since") !== claimedAt) return false;
    this.set("since", Date.now());
    this.set("claimant", 0);
    return true;
  }
}

export abstract class Duty {
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isStopped = false;

  constructor(readonly post: Post) {}

  /** Under the lock. Claims what is due, passes its work to `start`, and returns when to look again. */
  protected abstract claimWork(
    members: readonly Member[],
    now: number,
    start: (work: () => Promise<void>) => void,
  ): number;

  begin(): void {
    this.#look();
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  /** Under the lock. False once any worker serves a newer configuration. */
  protected get isCurrent(): boolean {
    return this.post.membership.generation === this.post.generation;
  }

  #look(): void {
    if (this.#isStopped) return;
    const claimed: (() => Promise<void>)[] = [];
    const wait = this.post.membership.locked((members) =>
      this.isCurrent ? this.claimWork(members, Date.now(), (work) => claimed.push(work)) : Infinity
    );
    this.#lookAgainIn(wait);
    // One look serves all the work that ends together.
    for (const work of claimed) work().finally(() => this.#lookAgainIn(0));
  }

  #lookAgainIn(ms: number): void {
    clearTimeout(this.#timer);
    if (!this.#isStopped) Deno.unrefTimer(this.#timer = setTimeout(() => this.#look(), Math.min(ms, MAX_SLEEP_MS)));
  }
}
