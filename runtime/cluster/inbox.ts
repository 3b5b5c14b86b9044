/** Carries out the other nodes' invalidations, and vouches for the caches once there are no more. */
import { messageOf } from "../common/errors.ts";
import { NOWHERE, type Position, type SharedLog } from "./log.ts";
import { EVERY_TARGET, INVALIDATION, parse } from "./messages.ts";
import type { ClusterNode } from "./node.ts";
import type { NodeFile } from "./node_file.ts";
import { ALL, type Target } from "./types.ts";

function identityOf({ kind, names, path }: Target): string {
  return JSON.stringify([kind, names(), path]);
}

export class Inbox {
  position: Position;
  readonly #byName: Map<string, { target: Target }[]>;
  /** Those that were not in the configuration all the way up to the position. Undefined once that is mended. */
  #newcomers: Target[] | undefined;
  /** False once a purge has not reached the disk. The next start must then repeat it. */
  #maySave = true;

  constructor(readonly node: ClusterNode, readonly file: NodeFile, readonly log: SharedLog) {
    const { position, followed } = file.readProgress();
    this.position = position;
    this.#newcomers = node.targets.filter((target) => !followed.has(identityOf(target)));
    const named = node.targets.flatMap((target) => target.names().map((name) => ({ target, name })));
    this.#byName = Map.groupBy(named, ({ target, name }) => `${target.kind} ${name}`);
  }

  /** Deals with one batch. Resolves to whether that was all. */
  async catchUp(): Promise<boolean> {
    const askedAt = Date.now();
    const { hasGap, messages, reached, end } = await this.log.readAfter(this.position);
    const purges = hasGap ? this.#afterGap(end) : messages.flatMap((text) => this.#obey(text));
    if (!hasGap) purges.push(...this.#newcomers?.map((target) => target.purge(ALL)) ?? []);
    this.position = hasGap ? end : reached;
    const isAll = this.position.number === end.number;
    // Purges are in effect as soon as they are called. Only the record of them waits for the disk.
    if (isAll) {
      for (const trust of this.node.trusts) trust.vouch(askedAt);
      this.node.standing.set("caughtUpAt", askedAt);
    }
    if (hasGap || messages.length > 0 || this.#newcomers) await this.#save(purges);
    return isAll;
  }

  #obey(text: string): Promise<unknown>[] {
    const { standing } = this.node;
    const message = parse(INVALIDATION, text);
    if (!message) return this.#dropAll("a message in Redis is not one that this bext knows");
    if (message.origin === standing.get("origin")) return [];
    standing.add("received");
    if (message.kind === EVERY_TARGET.kind) return this.#dropAll("a node could not keep its invalidations");
    const found = message.names.flatMap((name) => this.#byName.get(`${message.kind} ${name}`) ?? []);
    return [...new Set(found.map(({ target }) => target))].map((target) => target.purge(message.what));
  }

  #afterGap(end: Position): Promise<unknown>[] {
    const { epoch } = this.position;
    if (epoch === NOWHERE.epoch) return this.#dropAll();
    return this.#dropAll(
      epoch === end.epoch ? "Redis no longer has all that this node missed" : "Redis has restarted or lost its data",
    );
  }

  /** Without a `reason` it is the first contact ever, which is no news. */
  #dropAll(reason?: string): Promise<unknown>[] {
    const { options, standing, targets } = this.node;
    if (reason) {
      standing.add("resets");
      options.log("warn", `all cached pages are dropped, since ${reason}`);
    }
    return targets.filter(({ path }) => path).map((target) => target.purge(ALL));
  }

  async #save(purges: Promise<unknown>[]): Promise<void> {
    const followed = this.#newcomers && this.node.targets.map(identityOf);
    this.#newcomers = undefined;
    try {
      await Promise.all(purges);
      if (this.#maySave) this.file.saveProgress(this.position, followed);
    } catch (error) {
      const problem = `another node's invalidation is in effect, but was not saved: ${messageOf(error)}`;
      if (this.#maySave) this.node.options.log("error", problem);
      this.#maySave = false;
    }
  }
}
