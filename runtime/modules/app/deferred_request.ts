/**
 * Making a Request costs as much as a whole small route, and many handlers ask only for its URL. This stands in for
 * one until something else is asked of it, also by `fetch` or `new Request`.
 */
import type { Exchange } from "../../pipeline/exchange.ts";
import { ClientRequest } from "./request.ts";

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
/** A path and query that a URL parser leaves as they are. The path has no dot segments by now. */
const PLAIN_TARGET = /^\/[\w/.~,;:@=+-]*(?:\?[\w/.~,;:@=+%&-]*)?$/;

class DeferredRequest {
  #real: ClientRequest | undefined;
  readonly #exchange: Exchange;
  readonly #url: string;
  readonly #method: string;

  constructor(exchange: Exchange, url: string, method: string) {
    this.#exchange = exchange;
    this.#url = url;
    this.#method = method;
  }

  get url(): string {
    return this.#url;
  }

  get method(): string {
    return this.#method;
  }

  get signal(): AbortSignal {
    return DeferredRequest.realOf(this).signal;
  }

  static realOf(request: DeferredRequest): ClientRequest {
    return request.#real ??= ClientRequest.of(request.#exchange, request.#url);
  }
}

/** Deno keeps a Request's state under symbols. That is not documented, so it is tried before it is relied on. */
function forwardState(): boolean {
  const sample = new Request("http://localhost/", { headers: { a: "b" } });
  const symbols = Object.getOwnPropertySymbols(sample);
  Object.setPrototypeOf(DeferredRequest.prototype, Request.prototype);
  for (const symbol of symbols) {
    Object.defineProperty(DeferredRequest.prototype, symbol, {
      get() {
        return Reflect.get(DeferredRequest.realOf(this), symbol);
      },
      set(value) {
        Reflect.set(DeferredRequest.realOf(this), symbol, value);
      },
    });
  }
  try {
    // An heir of the sample reaches its symbols, and none of its private fields.
    return new Request(Object.create(sample)).headers.get("a") === "b" && Object.create(sample).bodyUsed === false;
  } catch {
    return false;
  }
}

const CAN_DEFER = forwardState();
let plainOrigin = "";

function isPlain(url: string): boolean {
  const pathStart = url.indexOf("/", "https://".length);
  const origin = url.slice(0, pathStart);
  if (origin !== plainOrigin && URL.parse(origin)?.origin !== origin) return false;
  plainOrigin = origin;
  return PLAIN_TARGET.test(url.slice(pathStart)) && !url.includes("/.");
}

/** Deferred only where making it later can neither fail nor give another URL. */
export function requestFor(exchange: Exchange, url: string): Request {
  const { method, request: { hasBody, headers } } = exchange;
  const canWait = CAN_DEFER && method === "GET" && !hasBody && isPlain(url) &&
    headers.every(({ name }) => TOKEN.test(name));
  return canWait ? new DeferredRequest(exchange, url, method) as unknown as Request : ClientRequest.of(exchange, url);
}

export function realRequestOf(request: Request): ClientRequest {
  return request instanceof DeferredRequest ? DeferredRequest.realOf(request) : request as ClientRequest;
}
