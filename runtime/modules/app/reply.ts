/** Turns what an app answers into a reply. */
import { bodyAtHand } from "../../app/response_body.ts";
import type { Page } from "../../cache/page.ts";
import type { MaybePromise } from "../../common/async.ts";
import { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { currentHandshake, Handshake, namesWebSocket } from "../../services/websocket/handshake.ts";
import { copyOf } from "../cache/replay.ts";

const MAX_REMEMBERED_NAMES = 500;
const spellings = new Map([["www-authenticate", "WWW-Authenticate"]]);
/** Each cached page's headers, sorted into a reply once. */
const models = new WeakMap<Page, Reply>();

/** `Headers` lowers names, and people and scripts look for the usual spelling. */
export function usualSpelling(key: string): string {
  const name = spellings.get(key) ?? key.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
  if (spellings.size < MAX_REMEMBERED_NAMES) spellings.set(key, name);
  return name;
}

function modelOf(page: Page): Reply {
  const model = new Reply(page.status, page.body);
  for (const [key, value] of page.headers) model.adopt(usualSpelling(key), value);
  model.headers.push(["X-Bext-Cache", "HIT"]);
  models.set(page, model);
  return model;
}

export function replyFromPage(page: Page): Reply {
  return copyOf(models.get(page) ?? modelOf(page));
}

export async function replyFromResponse(response: Response, exchange: Exchange): Promise<Reply> {
  const body = await bodyAtHand(response);
  const declared = response.headers.get("content-length") ?? "";
  const length = /^\d{1,15}$/.test(declared) ? Number(declared) : -1;
  const reply = new Reply(response.status, body, length);
  if (exchange.method === "HEAD") reply.length = length;
  for (const [key, value] of response.headers) reply.adopt(usualSpelling(key), value);
  const cacheStatus = response.headers.get("x-bext-cache");
  if (cacheStatus) exchange.meter?.countAppPage(cacheStatus);
  reply.isConditional = reply.isBodyReused = (cacheStatus ?? "BYPASS") !== "BYPASS";
  if (body instanceof Uint8Array) return reply;
  const { channel } = exchange.request;
  // A stream that is waiting for its next event would not notice otherwise.
  channel.onClientGone(() => body.abandon());
  // An EventSource never leaves by itself, and reconnects when its stream ends.
  if (exchange.method === "GET" && /^text\/event-stream\b/i.test(reply.type)) channel.onDrain(() => body.close());
  return reply;
}

/** Runs the app's `fetch`, and lets it take the connection over if the client asks for a WebSocket. */
export async function askApp(exchange: Exchange, fetch: () => MaybePromise<Response>): Promise<Reply> {
  const { request, parent } = exchange;
  const handshake = !parent && namesWebSocket(request.header("upgrade")) ? new Handshake(request) : undefined;
  let reply: Reply | undefined;
  try {
    reply = await replyFromResponse(await (handshake ? currentHandshake.run(handshake, fetch) : fetch()), exchange);
  } finally {
    handshake?.conclude(reply);
  }
  if (reply.status >= 200 || reply.upgrade) return reply;
  throw new Error(`the app answered with status ${reply.status} without having called upgradeWebSocket`);
}
