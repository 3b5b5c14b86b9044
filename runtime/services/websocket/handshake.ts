/** A request that asks for a WebSocket, from the moment when the app is asked until the 101. */
import { AsyncLocalStorage } from "node:async_hooks";
import { createHash } from "node:crypto";
import type { Reply } from "../../http/reply.ts";
import type { IncomingRequest } from "../../http/request.ts";
import { limitsOf, type WebSocketOptions } from "./options.ts";
import { ServerSocket } from "./socket.ts";

/** Fixed by RFC 6455. */
const ACCEPT_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/** Found through the call chain, since middleware may replace the Request and the Response with copies. */
export const currentHandshake = new AsyncLocalStorage<Handshake>();

/** Hono answers with `getResponse()`, as for its own HTTPException. */
export class Refusal extends Error {
  constructor(readonly status: 400 | 403 | 426, message: string) {
    super(message);
  }

  getResponse(): Response {
    const headers = this.status === 426 ? { "Upgrade": "websocket", "Sec-WebSocket-Version": "13" } : undefined;
    return Response.json({ error: this.message }, { status: this.status, headers });
  }
}

function listIn(header: string | null | undefined): string[] {
  return header?.split(",").map((item) => item.trim()) ?? [];
}

export function namesWebSocket(upgradeHeader: string | null | undefined): boolean {
  return Boolean(upgradeHeader) && listIn(upgradeHeader?.toLowerCase()).includes("websocket");
}

/** Browsers send cookies with a WebSocket from any site, and apply no CORS to it. Other clients send no Origin. */
function allowsOrigin({ origins = [] }: WebSocketOptions, request: IncomingRequest): boolean {
  if (origins === "*") return true;
  if (!Array.isArray(origins)) throw new TypeError('a WebSocket\'s origins is "*" or an array of origins');
  const origin = request.header("origin");
  if (origin === undefined || origins.includes(origin)) return true;
  const page = URL.parse(origin);
  // A proxy in front may have ended TLS, so a page on https may reach http, but not the other way round.
  const isSchemeSafe = page?.protocol === "https:" || page?.protocol === `${request.channel.peer.scheme}:`;
  return page !== null && isSchemeSafe && page.host === URL.parse(`${page.protocol}//${request.authority}`)?.host;
}

export class Handshake {
  #socket: ServerSocket | undefined;
  #isOver = false;

  constructor(readonly request: IncomingRequest) {}

  /** Whether the app can still accept it. Timers that the handler started outlive it. */
  get isOpen(): boolean {
    return !this.#isOver;
  }

  accept(url: string, options: WebSocketOptions): ServerSocket {
    const { request } = this;
    if (this.#socket) throw new TypeError("this request has been upgraded already");
    const isWellFormed = request.method === "GET" && request.version === 11 && !request.hasBody &&
      listIn(request.header("connection")?.toLowerCase()).includes("upgrade") &&
      /^[+/\dA-Za-z]{22}==$/.test(request.header("sec-websocket-key") ?? "");
    if (!isWellFormed) throw new Refusal(400, "The WebSocket handshake is malformed");
    if (request.header("sec-websocket-version") !== "13") throw new Refusal(426, "WebSocket version 13 is required");
    if (!allowsOrigin(options, request)) {
      throw new Refusal(
        403,
        'Pages of this origin may not connect; the route\'s "origins" option lists those that may',
      );
    }
    const protocol = listIn(request.header("sec-websocket-protocol")).find((name) => name === options.protocol);
    return this.#socket = new ServerSocket(url.replace(/^http/, "ws"), protocol ?? "", limitsOf(options));
  }

  /** Hands the connection to the app's socket if `reply` is a 101. Otherwise that socket, if there is one, fails. */
  conclude(reply: Reply | undefined): void {
    const socket = this.#socket;
    this.#isOver = true;
    if (!socket) return;
    if (reply?.status !== 101) return socket.cancel();
    const accept = createHash("sha1").update(this.request.header("sec-websocket-key") + ACCEPT_SUFFIX).digest("base64");
    reply.headers.push(["Upgrade", "websocket"], ["Sec-WebSocket-Accept", accept]);
    if (socket.protocol && !reply.header("sec-websocket-protocol")) {
      reply.headers.push(["Sec-WebSocket-Protocol", socket.protocol]);
    }
    reply.upgrade = {
      run: (tunnel) => socket.run(tunnel, this.request.channel),
      cancel: () => socket.cancel(),
    };
  }
}
