/** One worker's dealings with the cluster. Any worker sends; one at a time follows what the other nodes send. */
import { locks } from "../cache/locks.ts";
import { ignore } from "../common/async.ts";
import { messageOf, systemCause, UserError } from "../common/errors.ts";
import { CertificateExchange } from "./certificates.ts";
import { EventSender } from "./events.ts";
import { Follower } from "./follower.ts";
import { Link } from "./link.ts";
import { SharedLog } from "./log.ts";
import type { ClusterNode } from "./node.ts";
import { NodeFile } from "./node_file.ts";
import { Outbox } from "./outbox.ts";
import { oneAtATime, within } from "./pacing.ts";
import { Rates } from "./rates.ts";
import { Runs } from "./runs.ts";
import { ScheduleBook } from "./schedules.ts";
import type { SharedSchedule, Target } from "./types.ts";

const MAX_BEAT_MS = 500;
/** How long an invalidation or event waits for Redis to have it. After that, it goes on its way in the background. */
const HANDOVER_MS = 250;

export class Member {
  readonly link: Link;
  readonly file: NodeFile;
  readonly invalidationLog: SharedLog;
  readonly eventLog: SharedLog;
  readonly outbox: Outbox;
  readonly runs: Runs;
  readonly schedules: ScheduleBook;
  readonly rates: Rates;
  readonly certificates: CertificateExchange;
  readonly #events: EventSender;
  readonly #followerLock: string;
  readonly #retired = Promise.withResolvers<void>();
  readonly #beat = oneAtATime(() => this.#beatOnce());
  #isRetired = false;
  #isStopped = false;
  #sendingFault = "";
  #follower: Follower | undefined;
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(readonly node: ClusterNode) {
    const { options, standing } = node;
    this.link = new Link(options);
    this.file = new NodeFile(options);
    this.invalidationLog = new SharedLog(this.link, "invalidations");
    this.eventLog = new SharedLog(this.link, "events");
    this.outbox = new Outbox(this.file, this.invalidationLog, standing);
    this.runs = new Runs(this.link, this.invalidationLog);
    this.schedules = new ScheduleBook(node, this.file, this.link);
    this.rates = new Rates(this.link);
    this.certificates = new CertificateExchange(this.link);
    this.#events = new EventSender(node, this.file, this.eventLog);
    this.#followerLock = `cluster follower ${options.path}`;
  }

  async start(): Promise<void> {
    const { path } = this.node.options;
    try {
      // SQLite does not wait its turn when two connections set up a new file.
      await locks.request(`open ${path}`, {}, () => this.file.openOrReplace());
      this.outbox.count();
    } catch (error) {
      throw new UserError(
        `cannot use the cluster's file ${path} (${systemCause(error)}); ` +
          "make its folder writable, or choose another with bext_cluster_dir or [cluster] dir",
      );
    }
  }

  /** Before the first request, if Redis answers in time. Otherwise the caches are doubted until it does. */
  async catchUp(): Promise<void> {
    const catchingUp = locks.request(this.#followerLock, { ifAvailable: true }, async (lock) => {
      if (lock) await new Follower(this).catchUp();
      else await this.link.run((redis) => redis.ping());
    });
    await within(this.node.options.timeoutMs, catchingUp);
  }

  begin(): void {
    const { maxStaleMs, log } = this.node.options;
    this.#events.begin();
    this.#timer = setInterval(() => this.#beat().catch(ignore), Math.min(MAX_BEAT_MS, maxStaleMs / 4));
    locks.request(this.#followerLock, {}, async () => {
      if (this.#isRetired) return;
      const follower = this.#follower = new Follower(this);
      this.#beat().catch(ignore);
      await this.#retired.promise;
      await follower.stop();
    }).catch((error) => log("error", `this worker cannot follow the other nodes: ${messageOf(error)}`));
  }

  /** Hands over to another worker. */
  async stopFollowing(): Promise<void> {
    const follower = this.#follower;
    [this.#isRetired, this.#follower] = [true, undefined];
    this.#retired.resolve();
    await follower?.stop();
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    const stopping = this.stopFollowing();
    await this.#handOver(() => Promise.all([this.#events.send(), this.outbox.send()]));
    this.link.close();
    await stopping;
    this.#isStopped = true;
    this.#leave();
  }

  /** Requests that outlast a reload still call this. The next follower finds what they leave in the outbox. */
  async announce(target: Pick<Target, "kind" | "names">, what: object): Promise<void> {
    try {
      this.outbox.add(target, what);
      await Promise.all([this.outbox.flush(), this.#handOver(this.outbox.send)]);
    } finally {
      if (this.#isStopped) this.#leave();
    }
  }

  async publish(apps: readonly string[], topic: string, json: string): Promise<void> {
    this.#events.add(apps, topic, json);
    const isSent = await this.#handOver(this.#events.send);
    if (this.#isStopped) this.#leave();
    else if (!isSent) this.#events.noteBacklog();
  }

  async shareSchedule(app: string, name: string, schedule: SharedSchedule | null): Promise<void> {
    this.schedules.add(app, name, schedule);
    await this.#handOver(this.schedules.send);
  }

  /** What is only in this worker's memory will never be sent. */
  #leave(): void {
    this.#events.giveUp();
    this.outbox.giveUp();
    this.file.close();
  }

  /** Resolves to whether Redis has it. */
  async #handOver(send: () => Promise<unknown>): Promise<boolean> {
    return this.link.isUp && await within(HANDOVER_MS, send().then(() => true)) === true;
  }

  /** Finds a dead connection before a request does, and sends what has had to wait. */
  async #beatOnce(): Promise<void> {
    await (this.#follower?.beat() ?? this.link.run((redis) => redis.ping()));
    // A command may have added to it.
    if (this.#follower) this.outbox.count();
    if (!this.link.isUp) return;
    // Not awaited, since a long backlog must not keep the follower from vouching.
    const sendsOutbox = this.#follower !== undefined || this.outbox.hasUnsaved;
    Promise.all([this.#events.send(), sendsOutbox && this.outbox.send()])
      .then(() => this.#reportSending(""), (error) => this.#reportSending(messageOf(error)));
  }

  #reportSending(fault: string): void {
    if (fault && fault !== this.#sendingFault && !this.#isRetired) {
      this.node.options.log("error", `cannot send to the other nodes yet (${fault})`);
    }
    this.#sendingFault = fault;
  }
}
