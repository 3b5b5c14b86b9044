/** Turns what an app answers into a reply. */
import { bodyAtHand, type WebBody } from "../../app/response_body.ts";
import type { Page } from "../../cache/page.ts";
import { andThen, type MaybePromise } from "../../common/async.ts";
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

export function replyFromResponse(response: Response, exchange: Exchange): MaybePromise<Reply> {
  return andThen(bodyAtHand(response), (body) => replyOf(response, body, exchange));
}

function replyOf(response: Response, body: Uint8Array | WebBody, exchange: Exchange): Reply {
  const reply = new Reply(response.status, body);
  let length = -1;
  let cacheStatus = "";
  // Making an iterator would cost more than the rest of this function.
  response.headers.forEach((value, key) => {
    if (key === "content-length" && /^\d{1,15}$/.test(value)) length = Number(value);
    else if (key === "x-bext-cache") cacheStatus = value;
    reply.adopt(usualSpelling(key), value);
  });
  if (exchange.method === "HEAD" || reply.length < 0) reply.length = length;
  if (cacheStatus) exchange.meter?.countAppPage(cacheStatus);
  reply.isConditional = reply.isBodyReused = (cacheStatus || "BYPASS") !== "BYPASS";
  if (body instanceof Uint8Array) return reply;
  const { channel } = exchange.request;
  // A stream that is waiting for its next event would not notice otherwise.
  channel.onClientGone(() => body.abandon());
  // An EventSource never leaves by itself, and reconnects when its stream ends.
  if (exchange.method === "GET" && /^text\/event-stream\b/i.test(reply.type)) channel.onDrain(() => body.close());
  return reply;
}

function checked(reply: Reply): Reply {
  if (reply.status >= 200 || reply.upgrade) return reply;
  throw new Error(`the app answered with status ${reply.status} without having called upgradeWebSocket`);
}

async function askWithHandshake(exchange: Exchange, fetch: () => MaybePromise<Response>): Promise<Reply> {
  const handshake = new Handshake(exchange.request);
  let reply: Reply | undefined;
  try {
    reply = await replyFromResponse(await currentHandshake.run(handshake, fetch), exchange);
  } finally {
    handshake.conclude(reply);
  }
  return checked(reply);
}

/** Runs the app's `fetch`, and lets it take the connection over if the client asks for a WebSocket. */
export function askApp(exchange: Exchange, fetch: () => MaybePromise<Response>): MaybePromise<Reply> {
  if (!exchange.parent && namesWebSocket(exchange.request.header("upgrade"))) return askWithHandshake(exchange, fetch);
  return andThen(fetch(), (response) => andThen(replyFromResponse(response, exchange), checked));
}
