/** Carries events between nodes. A subscriber gets each once, or is told that it may have missed some. */
import { messageOf } from "../common/errors.ts";
import { batchOf, MESSAGE_OVERHEAD, NOWHERE, type SharedLog } from "./log.ts";
import { EVENT, type Event, parse } from "./messages.ts";
import type { ClusterNode } from "./node.ts";
import type { NodeFile } from "./node_file.ts";
import { oneAtATime } from "./pacing.ts";
import { randomId } from "./standing.ts";
import type { LocalApp } from "./types.ts";

function sizeOf(messages: readonly string[]): number {
  return messages.reduce((sum, text) => sum + text.length + MESSAGE_OVERHEAD, 0);
}

/** One worker's events, until Redis has them. The disk knows only whether any wait, so that their loss is noticed. */
export class EventSender {
  readonly send: () => Promise<void> = oneAtATime(() => this.#send());
  readonly #id = randomId();
  readonly #queue: string[] = [];
  #firstNumber = 0;
  #bytes = 0;
  #isNoted = false;

  constructor(readonly node: ClusterNode, readonly file: NodeFile, readonly log: SharedLog) {}

  /** Reports as lost what an earlier worker or process had yet to send. */
  begin(): void {
    this.#onDisk(() => {
      if (!this.file.takeEventBacklogs(this.#id)) return;
      this.#isNoted = true;
      this.node.standing.set("hasLostEvents", 1);
    });
  }

  /** For when Redis has not taken an event at once, and when it has caught up. */
  noteBacklog(): void {
    const hasOne = this.#queue.length > 0;
    if (hasOne === this.#isNoted) return;
    this.#isNoted = hasOne;
    this.#onDisk(() => this.file.setEventBacklog(this.#id, hasOne));
  }

  add(apps: readonly string[], topic: string, json: string): void {
    if (this.#bytes > this.node.options.logBytes) this.giveUp();
    this.#reportLoss();
    this.#push({ origin: this.node.standing.get("origin"), apps, topic, json });
  }

  /** Drops what is waiting. Whichever worker sends next says so, also after a reload. */
  giveUp(): void {
    const { length } = this.#queue;
    if (length === 0) return;
    this.noteBacklog();
    this.#removeBefore(this.#firstNumber + length);
    this.node.standing.set("hasLostEvents", 1);
    this.node.options.log(
      "error",
      `dropped unsent events (${length}); the other nodes' subscribers will get bext:reset`,
    );
  }

  #onDisk(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.node.options.log("error", `cannot record whether events wait to be sent: ${messageOf(error)}`);
    }
  }

  #reportLoss(): void {
    const { standing } = this.node;
    if (standing.set("hasLostEvents", 0) === 1) this.#push({ origin: standing.get("origin"), lost: true });
  }

  #push(event: Event): void {
    const text = JSON.stringify(event);
    this.#queue.push(text);
    this.#bytes += sizeOf([text]);
  }

  #removeBefore(number: number): void {
    const removed = this.#queue.splice(0, number - this.#firstNumber);
    this.#firstNumber += removed.length;
    this.#bytes -= sizeOf(removed);
  }

  async #send(): Promise<void> {
    this.#reportLoss();
    while (this.#queue.length > 0) {
      const [batch, firstNumber] = [batchOf(this.#queue, (text) => text), this.#firstNumber];
      await this.log.append(batch, { id: this.#id, firstNumber });
      this.#removeBefore(firstNumber + batch.length);
    }
    if (this.node.standing.get("hasLostEvents") === 0) this.noteBacklog();
  }
}

/** Its position is in shared memory, like the subscribers' replay, so the next worker goes on where this one stops. */
export class EventReceiver {
  readonly #byName: Map<string, LocalApp>;

  constructor(readonly node: ClusterNode, readonly log: SharedLog) {
    this.#byName = new Map(node.apps.flatMap((app) => app.names().map((name) => [name, app])));
  }

  /** Deals with one batch. Resolves to whether that was all. */
  async catchUp(): Promise<boolean> {
    const { standing, apps } = this.node;
    if (apps.length === 0) return true;
    const from = { epoch: standing.get("eventEpoch"), number: standing.get("eventNumber") };
    const { hasGap, messages, reached, end } = await this.log.readAfter(from);
    // What was published before this process started is not for its subscribers.
    const isFirst = from.epoch === NOWHERE.epoch;
    const { epoch, number } = isFirst ? end : reached;
    standing.set("eventEpoch", epoch);
    standing.set("eventNumber", number);
    await Promise.all([...hasGap ? this.#resetAll() : [], ...isFirst ? [] : messages.flatMap((m) => this.#deliver(m))]);
    return number === end.number;
  }

  #deliver(text: string): Promise<void>[] {
    const event = parse(EVENT, text);
    if (event?.origin === this.node.standing.get("origin")) return [];
    if (!event || "lost" in event) return this.#resetAll();
    const apps = new Set(event.apps.flatMap((name) => this.#byName.get(name) ?? []));
    return [...apps].map((app) => app.deliver(event.topic, event.json));
  }

  #resetAll(): Promise<void>[] {
    return this.node.apps.map((app) => app.reset());
  }
}
