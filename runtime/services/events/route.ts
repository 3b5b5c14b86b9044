/** Where browsers subscribe. */
import type { Context } from "hono";
import type { ServedApp } from "../served_app.ts";
import type { EventHub } from "./hub.ts";
import { Subscription } from "./subscription.ts";
import { isTopic, TOPIC_RULE, type TopicRules } from "./topics.ts";

export const EVENTS_PATH = "/_bext/events";

const MAX_TOPICS = 32;

/** Asks with the visitor's own headers. Only an explicit yes counts, since a route that returns `false` answers 200. */
async function routeAllows(app: ServedApp, path: string, c: Context, topic: string): Promise<boolean> {
  const url = new URL(path, c.req.url);
  url.searchParams.set("topic", topic);
  const headers = new Headers(c.req.raw.headers);
  headers.set("Accept", "application/json");
  for (const name of ["Accept-Encoding", "Content-Length", "Transfer-Encoding"]) headers.delete(name);
  const response = await app.fetch(new Request(url, { headers }), c.env);
  const verdict = await response.json().catch(() => false);
  return response.ok && (verdict === true || verdict?.allow === true);
}

async function allows(app: ServedApp, rules: TopicRules, c: Context, topic: string): Promise<boolean> {
  const rule = rules.ruleFor(topic);
  if (typeof rule === "string") return await routeAllows(app, rule, c, topic);
  return (typeof rule === "function" ? await rule(c, topic) : rule) === true;
}

export function eventsRoute(app: ServedApp, rules: TopicRules, hub: () => EventHub): (c: Context) => Promise<Response> {
  return async (c) => {
    c.header("Cache-Control", "no-store");
    if (c.req.method !== "GET" && c.req.method !== "HEAD") {
      return c.json({ error: "Method Not Allowed" }, 405, { Allow: "GET, HEAD" });
    }
    const topics = new Set(c.req.queries("topic")?.flatMap((list) => list.split(",")));
    if (topics.size === 0 || topics.size > MAX_TOPICS) {
      return c.json({ error: `name 1 to ${MAX_TOPICS} topics, as in ${EVENTS_PATH}?topic=news&topic=prices` }, 400);
    }
    if (![...topics].every(isTopic)) return c.json({ error: TOPIC_RULE }, 400);
    for (const topic of topics) {
      if (!await allows(app, rules, c, topic)) return c.json({ error: "Forbidden", topic }, 403);
    }
    const subscription = new Subscription(hub(), topics, c.req.header("Last-Event-ID"));
    return c.body(new ReadableStream(subscription, { highWaterMark: 0 }), 200, {
      "Content-Type": "text/event-stream",
      // For an nginx in front.
      "X-Accel-Buffering": "no",
    });
  };
}
