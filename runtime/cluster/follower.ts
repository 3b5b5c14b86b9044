/** The one worker of a node that reads the logs. Redis wakes it, and it also asks at every beat, in case that fails. */
import { ignore } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import { EventReceiver } from "./events.ts";
import { Inbox } from "./inbox.ts";
import { Link, NOW, Script } from "./link.ts";
import type { Member } from "./member.ts";
import { oneAtATime } from "./pacing.ts";
import { isRecent } from "./trust.ts";

const CHORES_MS = 60_000;
/** A node counts as present for this long after its last beat. */
const PRESENCE_MS = 5000;

const CHECK_IN = new Script(`${NOW}
  redis.call('ZADD', KEYS[1], now, ARGV[1])
  redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - ${PRESENCE_MS})
  redis.call('PEXPIRE', KEYS[1], ${PRESENCE_MS})
  return redis.call('ZCARD', KEYS[1])
`);

export class Follower {
  /** Never rejects. */
  readonly catchUp: () => Promise<void> = oneAtATime(() => this.#catchUp());
  readonly beat: () => Promise<void> = oneAtATime(() => this.#beat());
  readonly #inbox: Inbox;
  readonly #events: EventReceiver;
  readonly #subscriber: Link;
  readonly #subscribed = new WeakSet<object>();
  readonly #doChores = oneAtATime(() => this.#runChores());
  readonly #followSchedules = oneAtATime(async () => {
    if (!this.#isStopped) await this.member.schedules.catchUp();
  });
  #choresDone = { at: 0, epoch: 0 };
  /** A Redis that takes no writes may be a replica that lags, or so full that other nodes cannot add to the logs. */
  #isCheckedIn = false;
  #isStopped = false;

  constructor(readonly member: Member) {
    const { node, file, invalidationLog, eventLog } = member;
    this.#inbox = new Inbox(node, file, invalidationLog);
    this.#events = new EventReceiver(node, eventLog);
    this.#subscriber = new Link(node.options);
  }

  /** Resolves when it will deliver nothing more. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#subscriber.close();
    await Promise.all([this.catchUp(), this.#followSchedules()]);
  }

  async #catchUp(): Promise<void> {
    try {
      if (this.#isStopped) return;
      if (!this.#isCheckedIn) await this.#checkIn();
      for (let isAll = false; !isAll && !this.#isStopped;) {
        const results = await Promise.allSettled([this.#inbox.catchUp(), this.#events.catchUp()]);
        for (const result of results) if (result.status === "rejected") throw result.reason;
        isAll = results.every((result) => result.status === "fulfilled" && result.value);
      }
      this.#report(undefined);
    } catch (error) {
      this.#isCheckedIn = false;
      this.#choresDone.at = 0;
      this.#report(messageOf(error));
    }
  }

  async #checkIn(): Promise<void> {
    const { link, node: { standing } } = this.member;
    const nodes = await link.call(CHECK_IN, [link.key("nodes")], [standing.get("origin")]);
    standing.set("nodes", Number.isSafeInteger(nodes) ? Number(nodes) : 0);
    this.#isCheckedIn = true;
  }

  async #beat(): Promise<void> {
    this.#subscribe().catch(ignore);
    this.#isCheckedIn = false;
    await this.catchUp();
    const { epoch } = this.#inbox.position;
    if (!this.#isCheckedIn || this.#isStopped) return;
    if (this.member.node.apps.length > 0) this.#followSchedules().catch(ignore);
    if (epoch === this.#choresDone.epoch && isRecent(this.#choresDone.at, CHORES_MS)) return;
    this.#choresDone = { at: Date.now(), epoch };
    this.#doChores().catch(() => this.#choresDone.at = 0);
  }

  async #runChores(): Promise<void> {
    const { link, node: { chores, options } } = this.member;
    for (const chore of chores) {
      if (this.#isStopped) return;
      await chore().catch((error) => {
        if (!link.isUp) throw error;
        options.log("error", `cannot keep in step with the other nodes: ${messageOf(error)}`);
      });
    }
  }

  /** Subscribing again changes nothing, and shows whether the connection is alive. */
  #subscribe(): Promise<unknown> {
    const { invalidationLog, eventLog } = this.member;
    return this.#subscriber.run(async (redis) => {
      const isNew = !this.#subscribed.has(redis);
      if (isNew) this.#subscribed.add(redis.on("message", this.catchUp));
      await redis.subscribe(invalidationLog.key, eventLog.key);
      if (isNew) this.catchUp();
    });
  }

  #report(fault: string | undefined): void {
    const { standing, options: { log, server } } = this.member.node;
    if (this.#isStopped) return;
    standing.set("isConnected", fault === undefined ? 1 : 0);
    const hasComplained = standing.set("hasComplained", fault === undefined ? 0 : 1) === 1;
    if (fault !== undefined && !hasComplained) {
      log("error", `cannot use ${server.name} (${fault}); this node serves on its own until it can`);
    } else if (fault === undefined && hasComplained) {
      log("warn", `${server.name} answers again, and this node has caught up`);
    }
  }
}
