/** This machine's part in a cluster, as a configuration holds it. All that talks to Redis loads on first use. */
import type { Service } from "../pipeline/load.ts";
import type { Member } from "./member.ts";
import { Standing, STANDING_BYTES } from "./standing.ts";
import { isRecent, Trust, TRUST_BYTES } from "./trust.ts";
import type { ClusterOptions } from "./options.ts";
import type { AppCluster, ClusterStatus, LocalApp, Target } from "./types.ts";

export class ClusterNode implements Service {
  readonly standing: Standing;
  readonly targets: Target[] = [];
  readonly trusts: Trust[] = [];
  readonly apps: LocalApp[] = [];
  /** One worker calls these when it starts to follow Redis, after any loss of contact, and once a minute. */
  readonly chores: (() => Promise<void>)[] = [];
  /** Undefined until it is first needed, and so always in a dry run. */
  member: Member | undefined;
  #opening: Promise<Member> | undefined;

  constructor(
    readonly options: ClusterOptions,
    readonly sharedMemory: (name: string, bytes: number) => SharedArrayBuffer,
  ) {
    this.standing = new Standing(sharedMemory(`cluster ${options.path}`, STANDING_BYTES));
  }

  /** Returns the function that tells the other nodes of a purge. That resolves when the purge is sure to be sent. */
  addTarget<Purge extends object>(target: Target<Purge>): (what: Purge) => Promise<void> {
    this.targets.push(target as Target);
    return async (what) => await (this.member ?? await this.open()).announce(target, what);
  }

  /** For the cache with this file. */
  addTrust(path: string): Trust {
    const trust = new Trust(this.sharedMemory(`cluster trust ${path}`, TRUST_BYTES), this.options.maxStaleMs);
    this.trusts.push(trust);
    return trust;
  }

  addApp(app: Omit<Target<{ cacheTags: readonly string[] }>, "kind"> & LocalApp): AppCluster {
    const announce = this.addTarget({ ...app, kind: "app" });
    this.apps.push(app);
    return {
      invalidate: (cacheTags) => announce({ cacheTags }),
      publish: async (topic, json) => await (this.member ?? await this.open()).publish(app.names(), topic, json),
      shareSchedule: async (name, schedule) => await (await this.open()).shareSchedule(app.names()[0], name, schedule),
      runOnce: async (run, work) => await (await this.open()).runs.once(app.names()[0], run, work),
    };
  }

  open(): Promise<Member> {
    return this.#opening ??= import("./member.ts").then(({ Member }) => this.member = new Member(this));
  }

  async start(): Promise<void> {
    await (await this.open()).start();
  }

  async ready(): Promise<void> {
    await this.member?.catchUp();
  }

  begin(): void {
    this.member?.begin();
  }

  async drain(): Promise<void> {
    await this.member?.stopFollowing();
  }

  async stop(): Promise<void> {
    await this.member?.stop();
  }

  /** The same in every worker. */
  status(): ClusterStatus {
    const { standing, options: { server, prefix, maxStaleMs } } = this;
    const caughtUpAt = standing.get("caughtUpAt");
    return {
      redis: server.name,
      prefix,
      isConnected: standing.get("isConnected") === 1,
      isCaughtUp: isRecent(caughtUpAt, maxStaleMs),
      secondsSinceContact: caughtUpAt === 0 ? null : Math.max(0, Date.now() - caughtUpAt) / 1000,
      nodes: standing.get("nodes"),
      outbox: standing.get("outbox"),
      sent: standing.get("sent"),
      received: standing.get("received"),
      resets: standing.get("resets"),
      limitFallbacks: standing.get("limitFallbacks"),
    };
  }
}
