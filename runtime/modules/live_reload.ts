/** Reloads the browser under `bext dev`, when the worker has been replaced or a public file has changed. */
import type { MaybePromise } from "../common/async.ts";
import { fromByteString, joinBytes } from "../common/bytes.ts";
import { flag } from "../config/values.ts";
import { type BodyStream, Reply } from "../http/reply.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import type { Load, Service } from "../pipeline/load.ts";
import { defineModule, HTTP_OR_SERVER, one } from "../pipeline/module.ts";

const CHANNEL = "bext live reload";
const SCRIPT_PATH = "/_bext/reload.js";
const STREAM_PATH = "/_bext/reload";

/** A hidden tab lets go of its stream, since a browser has only six connections for a host. */
const SCRIPT = `(() => {
  const shown = new URL(document.currentScript.src).searchParams.get("version");
  let source;
  function listen() {
    source?.close();
    if (document.hidden) return;
    source = new EventSource(location.origin + "${STREAM_PATH}");
    source.onmessage = ({ data }) => data === shown || (source.close(), location.reload());
    source.onerror = () => (source.close(), setTimeout(listen, ++failures > 1 ? 500 : 0));
    source.onopen = () => failures = 0;
  }
  let failures = 0;
  document.addEventListener("visibilitychange", listen);
  listen();
})();
`;

/** Call from any thread. */
export function reloadBrowsers(): void {
  const channel = new BroadcastChannel(CHANNEL);
  channel.postMessage(null);
  setTimeout(() => channel.close(), 1000);
}

/** Names what this worker serves. A page carries the name, and reloads when it is told another. */
class Versions implements Service {
  current: string = crypto.randomUUID();
  readonly #waiting = new Set<() => void>();
  #channel: BroadcastChannel | undefined;

  start(): void {
    this.#channel = new BroadcastChannel(CHANNEL);
    this.#channel.onmessage = () => this.#advance();
  }

  stop(): void {
    this.#channel?.close();
    this.#advance();
  }

  /** Tells the version, and ends when that is out of date. The browser then asks again. */
  stream({ request: { channel } }: Exchange): BodyStream {
    const { promise: ended, resolve } = Promise.withResolvers<null>();
    const close = (): void => {
      this.#waiting.delete(close);
      resolve(null);
    };
    this.#waiting.add(close);
    channel.onDrain(close);
    channel.onClientGone(close);
    const events = [fromByteString(`data: ${this.current}\n\n`)];
    return { read: () => events.pop() ?? ended, close };
  }

  #advance(): void {
    this.current = crypto.randomUUID();
    for (const close of this.#waiting) close();
  }
}

function versionsOf(load: Load): Versions {
  const versions = new Versions();
  load.services.push(versions);
  return versions;
}

function followedBy(body: BodyStream, tail: Uint8Array): BodyStream {
  let isOver = false;
  async function next(): Promise<Uint8Array> {
    const piece = await body.read();
    isOver = piece === null;
    return piece ?? tail;
  }
  return { read: (): MaybePromise<Uint8Array | null> => isOver ? null : next(), close: () => body.close() };
}

function typed(reply: Reply, type: string): Reply {
  reply.type = type;
  return reply;
}

/** What scripts fetch, such as a fragment of HTML, stays as it is. */
function isPageForBrowser(reply: Reply, { request }: Exchange): boolean {
  const destination = request.header("sec-fetch-dest");
  const isOpened = destination ? destination === "document" : request.header("accept")?.includes("text/html");
  return isOpened === true && /^text\/html/i.test(reply.type) && ![204, 206, 304].includes(reply.status) &&
    !reply.header("content-encoding") && !reply.header("content-disposition");
}

export const liveReload = defineModule({
  name: "live_reload",
  directives: { bext_live_reload: { contexts: HTTP_OR_SERVER, args: one(flag), default: "off" } },
  arrival: ({ bext_live_reload }, { load }) => {
    if (!bext_live_reload) return;
    const versions = load.shared(versionsOf);
    return (exchange) => {
      if (exchange.uri === SCRIPT_PATH) return typed(new Reply(200, fromByteString(SCRIPT)), "text/javascript");
      if (exchange.uri === STREAM_PATH) return typed(new Reply(200, versions.stream(exchange)), "text/event-stream");
    };
  },
  filter: ({ bext_live_reload }, { load }) => {
    if (!bext_live_reload) return;
    const versions = load.shared(versionsOf);
    return (reply, exchange) => {
      // A file's validators are the same after an edit that keeps its length and second.
      reply.isConditional = false;
      if (!isPageForBrowser(reply, exchange)) return;
      const tag = fromByteString(`\n<script async src="${SCRIPT_PATH}?version=${versions.current}"></script>\n`);
      reply.body = reply.body instanceof Uint8Array ? joinBytes([reply.body, tag]) : followedBy(reply.body, tag);
      if (reply.length >= 0) reply.length += tag.length;
      // A copy in the browser's cache would carry an old version, and so reload for ever.
      reply.etag = reply.lastModified = "";
      reply.allowsRanges = reply.isBodyReused = false;
    };
  },
});
