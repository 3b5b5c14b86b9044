import { encodeUtf8 } from "../../common/bytes.ts";
import { messageOf } from "../../common/errors.ts";
import { hash32 } from "../../common/hash.ts";
import { Duty, Job, type Post } from "../duty.ts";
import type { Member, MemberOptions } from "../member.ts";

const CELLS = ["generation", "interval", "status", "emptySince", "warned"] as const;
const [UNTRIED, UP, DOWN] = [0, 1, 2];
const MAX_SHOWN = 5;
const MAX_SHOWN_LENGTH = 80;

export interface Finding {
  members: MemberOptions[];
  /** Entries that are no address. */
  malformed?: string[];
  /** When to ask again. */
  validMs: number;
}

/** Somewhere that lists servers. */
export interface Source {
  /** For logs, so without secrets. A source that keeps its name across a reload keeps its members. */
  readonly name: string;
  /** The longest that `find` takes. */
  readonly timeout: number;
  readonly retryMs: number;
  /** How long it must list nobody before that is believed. */
  readonly graceMs: number;
  /** Rejects if the source is down. `known` is what it has put in the group so far. */
  find(known: readonly MemberOptions[]): Promise<Finding>;
}

/** An entry may be a URL with a password in it. */
function shown(entry: string): string {
  return JSON.stringify(encodeUtf8(entry.slice(entry.lastIndexOf("@") + 1).slice(0, MAX_SHOWN_LENGTH)));
}

/** Keeps a group in step with one source. */
export class Discovery extends Duty {
  readonly #job: Job<typeof CELLS[number]>;

  constructor(post: Post, readonly source: Source) {
    super(post);
    this.#job = Job.table(post, source.name, CELLS, 1)(0);
  }

  /** Whether it has been asked to the end at least once, with whatever result. */
  get hasReported(): boolean {
    return this.#job.get("status") !== UNTRIED;
  }

  protected claimWork(members: readonly Member[], now: number, start: (work: () => Promise<void>) => void): number {
    const { source, post: { generation } } = this;
    const job = this.#job;
    // A reload may have changed what its members get, or how it is reached.
    const wait = job.get("generation") === generation ? job.dueIn(now, job.get("interval"), source.timeout) : 0;
    if (wait > 0) return wait;
    job.set("generation", generation);
    job.claim(now);
    const known = members.filter(({ entry }) => entry.source === source.name).map(({ options }) => options);
    start(() => this.#ask(known, now));
    return Infinity;
  }

  async #ask(known: readonly MemberOptions[], claimedAt: number): Promise<void> {
    const result = await this.source.find(known).catch(messageOf);
    this.post.membership.locked(() => {
      if (!this.isCurrent || !this.#job.finish(claimedAt)) return;
      if (typeof result === "string") this.#noteOutage(result);
      else this.#apply(result);
    });
  }

  #noteOutage(cause: string): void {
    const job = this.#job;
    const event = `cannot read ${this.source.name}, and keeps the servers that it has: ${encodeUtf8(cause)}`;
    if (job.get("status") !== DOWN) this.post.membership.report("error", event);
    job.set("status", DOWN);
    job.set("interval", this.source.retryMs);
    job.set("emptySince", 0);
  }

  #apply({ members, malformed = [], validMs }: Finding): void {
    const { source: { name, graceMs }, post: { membership } } = this;
    const job = this.#job;
    const now = Date.now();
    if (job.get("status") === DOWN) membership.report("warn", `can read ${name} again`);
    job.set("status", UP);
    job.set("interval", validMs);
    job.set("emptySince", members.length > 0 ? 0 : job.get("emptySince") || now);
    const isBelieved = members.length > 0 || now - job.get("emptySince") >= graceMs;
    const surplus = isBelieved ? membership.replace(name, members) : 0;

    const warnings: string[] = [];
    if (members.length === 0) warnings.push(`finds no server in ${name}`);
    if (surplus > 0) warnings.push(`has no room for ${surplus} of the servers in ${name}; raise "bext_max_servers"`);
    if (malformed.length > 0) {
      const examples = malformed.toSorted().slice(0, MAX_SHOWN).map(shown).join(", ");
      warnings.push(`ignores ${malformed.length} of the entries in ${name}, which are not host:port: ${examples}`);
    }
    const fingerprint = hash32(warnings.join());
    if (fingerprint !== job.get("warned")) { for (const warning of warnings) membership.report("warn", warning); }
    job.set("warned", fingerprint);
  }
}
