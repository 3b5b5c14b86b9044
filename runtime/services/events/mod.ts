import { join } from "node:path";
import type { Hono } from "hono";
import type { ServedApp } from "../served_app.ts";
import { EventHub } from "./hub.ts";
import { EVENT_MEMORY_BYTES } from "./memory.ts";
import { EVENTS_PATH, eventsRoute } from "./route.ts";
import { RESET, TopicRules } from "./topics.ts";

/** An app's events. Nothing is set up until the first is published or awaited. */
export class Events {
  #hub: EventHub | undefined;
  #rules: TopicRules | undefined;
  #mayWarn = false;

  /** Without `memory`, which all workers share, events stay in this thread. */
  constructor(readonly app: ServedApp, readonly memory: SharedArrayBuffer | undefined) {}

  /** Call it after the middleware is added, which then runs first. */
  async addRoute(hono: Hono): Promise<void> {
    this.#rules = await TopicRules.load(join(this.app.dir, "app"), (target) => this.app.hasRoute(target));
    if (this.#rules) hono.all(EVENTS_PATH, eventsRoute(this.app, this.#rules, () => this.#openHub()));
    this.#mayWarn = true;
  }

  serves(path: string): boolean {
    return this.#rules !== undefined && path === EVENTS_PATH;
  }

  async publish(topic: string, data: unknown): Promise<void> {
    await this.#openHub().publish(topic, data, (json) => this.app.cluster?.publish(topic, json));
    if (!this.#mayWarn || this.#rules?.ruleFor(topic)) return;
    this.#mayWarn = false;
    this.app.report("warn", `no browser can hear the topic "${topic}"; declare it in app/topics.ts or app/topics.json`);
  }

  /** Takes another node's event, which has been checked. */
  async deliver(topic: string, json: string): Promise<void> {
    if (this.#rules) await this.#openHub().append(topic, json);
  }

  /** Tells every subscriber that events may have been missed. */
  reset(): Promise<void> {
    return this.deliver(RESET, "null");
  }

  close(): void {
    this.#hub?.close();
  }

  #openHub(): EventHub {
    return this.#hub ??= new EventHub(this.app.dir, this.memory ?? new SharedArrayBuffer(EVENT_MEMORY_BYTES));
  }
}
