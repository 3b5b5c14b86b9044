/** One browser's stream of Server-Sent Events. It holds only a place in the log, so a slow reader costs no memory. */
import type { EventHub, Waiter } from "./hub.ts";
import { RESET } from "./topics.ts";

const PIECE_SIZE = 64 * 1024;
const RECONNECT_MS = 1000;

const encoder = new TextEncoder();

export class Subscription implements Waiter, UnderlyingDefaultSource<Uint8Array> {
  cursor: number;
  /** What goes before the first event. */
  #opening = `retry: ${RECONNECT_MS}\n`;
  #resume: (() => void) | undefined;

  constructor(readonly hub: EventHub, readonly topics: ReadonlySet<string>, lastEventId: string | undefined) {
    const resumesAt = lastEventId ? hub.log.numberOf(lastEventId) : hub.log.count;
    this.cursor = resumesAt ?? 0;
    this.#opening += resumesAt === undefined ? this.#reset() : this.#bookmark();
  }

  async pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    let text = this.#opening + this.#newEvents();
    this.#opening = "";
    if (text === "") {
      await new Promise<void>((resolve) => {
        this.#resume = resolve;
        this.hub.add(this);
      });
      text = this.#newEvents() || this.#bookmark();
    }
    controller.enqueue(encoder.encode(text));
  }

  cancel(): void {
    this.hub.remove(this);
  }

  wake(passed: number): void {
    this.cursor = Math.max(this.cursor, passed);
    this.#resume?.();
  }

  #newEvents(): string {
    const { log } = this.hub;
    let text = "";
    for (const { count } = log; this.cursor < count && text.length < PIECE_SIZE;) {
      const topic = log.topicOf(++this.cursor);
      if (topic !== undefined && topic !== RESET && !this.topics.has(topic)) continue;
      const data = log.dataOf(this.cursor);
      if (topic === undefined || data === undefined) return text + this.#reset();
      text += this.#event(topic, data);
    }
    return text;
  }

  /** Says that events may have been missed, and goes on from now. */
  #reset(): string {
    this.cursor = this.hub.log.count;
    return this.#event(RESET, "null");
  }

  /** Neither a topic nor JSON can hold a line break, so neither can start a field. */
  #event(topic: string, json: string): string {
    return `event: ${topic}\ndata: ${json}\n${this.#bookmark()}`;
  }

  /** Alone, it is the heartbeat: it fires no event, and keeps a quiet subscriber's Last-Event-ID recent. */
  #bookmark(): string {
    return `id: ${this.hub.log.idOf(this.cursor)}\n\n`;
  }
}
