/** One worker's side of an app's events: it writes to the log, and wakes the subscribers that an event concerns. */
import { Buffer } from "node:buffer";
import { locks } from "../../cache/locks.ts";
import { Bell } from "../bell.ts";
import { EventLog } from "./log.ts";
import { isTopic, RESET, TOPIC_RULE } from "./topics.ts";

const MAX_DATA_BYTES = 256 * 1024;
const HEARTBEAT_MS = 15_000;

export interface Waiter {
  readonly topics: ReadonlySet<string>;
  /** The number of the last event that it has dealt with. */
  readonly cursor: number;
  /** No event after its cursor and up to `passed` was for it. */
  wake(passed: number): void;
}

function toJson(data: unknown): string {
  const json: string | undefined = JSON.stringify(data ?? null);
  if (json === undefined) throw new TypeError(`Bext.publish takes data that JSON can hold, not a ${typeof data}`);
  const size = Buffer.byteLength(json);
  if (size <= MAX_DATA_BYTES) return json;
  throw new RangeError(`Bext.publish takes up to ${MAX_DATA_BYTES} bytes of JSON, not ${size}; publish a link instead`);
}

export class EventHub {
  readonly log: EventLog;
  readonly #bell: Bell;
  readonly #heartbeat: ReturnType<typeof setInterval>;
  readonly #waitersByTopic = new Map<string, Set<Waiter>>();
  readonly #unwritten: { topic: string; json: string }[] = [];
  #writing: Promise<void> | undefined;
  /** Waiters have been woken for all events up to this one. */
  #seen: number;

  /** `name` is the same in every worker, and unlike any other app's. */
  constructor(readonly name: string, memory: SharedArrayBuffer, heartbeatMs = HEARTBEAT_MS) {
    this.log = new EventLog(memory);
    this.#bell = new Bell(`events ${name}`, () => this.#catchUp());
    this.#seen = this.log.count;
    this.#heartbeat = setInterval(() => {
      this.#catchUp();
      this.#wakeAll();
    }, heartbeatMs);
    Deno.unrefTimer(this.#heartbeat);
  }

  /** Resolves once the event has its place in the order, and `passOn` has had it. */
  async publish(topic: string, data: unknown, passOn?: (json: string) => Promise<void> | undefined): Promise<void> {
    if (!isTopic(topic)) {
      throw new TypeError(`Bext.publish cannot take the topic ${Deno.inspect(topic)}: ${TOPIC_RULE}`);
    }
    const json = toJson(data);
    await Promise.all([this.append(topic, json), passOn?.(json)]);
  }

  /** Checks nothing. Events that wait for the lock together share one turn. */
  append(topic: string, json: string): Promise<void> {
    this.#unwritten.push({ topic, json });
    return this.#writing ??= this.#write();
  }

  /** Wakes `waiter` once: at the next event on one of its topics, or the next heartbeat. */
  add(waiter: Waiter): void {
    for (const topic of waiter.topics) {
      this.#waitersByTopic.set(topic, (this.#waitersByTopic.get(topic) ?? new Set<Waiter>()).add(waiter));
    }
  }

  remove(waiter: Waiter): void {
    for (const topic of waiter.topics) {
      const waiters = this.#waitersByTopic.get(topic);
      if (waiters?.delete(waiter) && waiters.size === 0) this.#waitersByTopic.delete(topic);
    }
  }

  close(): void {
    clearInterval(this.#heartbeat);
    this.#bell.close();
  }

  async #write(): Promise<void> {
    // A free lock is granted at once, which would be before `#writing` is set.
    await undefined;
    await locks.request(`events ${this.name}`, {}, () => {
      this.#writing = undefined;
      for (const { topic, json } of this.#unwritten.splice(0)) this.log.append(topic, json);
    });
    this.#bell.ring();
  }

  #catchUp(): void {
    const { count } = this.log;
    for (; this.#seen < count && this.#waitersByTopic.size > 0; this.#seen++) {
      const topic = this.log.topicOf(this.#seen + 1);
      // Whom a lost event concerned cannot be told, so each finds out for itself.
      if (topic === undefined || topic === RESET) this.#wakeAll();
      else this.#waitersByTopic.get(topic)?.forEach((waiter) => waiter.cursor <= this.#seen && this.#wake(waiter));
    }
    this.#seen = count;
  }

  #wakeAll(): void {
    for (const waiters of this.#waitersByTopic.values()) waiters.forEach((waiter) => this.#wake(waiter));
  }

  #wake(waiter: Waiter): void {
    this.remove(waiter);
    waiter.wake(this.#seen);
  }
}
