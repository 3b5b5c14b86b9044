/**
 * Making a Request costs as much as a whole small route, and many handlers ask only for its URL. This stands in for
 * one until something else is asked of it, also by `fetch` or `new Request`.
 */
import { TOKEN } from "../../http/header_names.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ClientRequest } from "./request.ts";

/** A path and a query that a URL parser leaves as they are. */
const PLAIN_PATH = /^(?:\/(?!\.)[\w.~,;:@=+-]*)+$/;
const PLAIN_QUERY = /^[\w/.~,;:@=+%&-]*$/;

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
/** The last that a URL parser left as it was. */
let plainOrigin = { scheme: "", authority: "" };

function hasPlainOrigin({ peer: { scheme }, request: { authority } }: Exchange): boolean {
  if (authority === plainOrigin.authority && scheme === plainOrigin.scheme) return true;
  const origin = `${scheme}://${authority}`;
  if (URL.parse(origin)?.origin !== origin) return false;
  plainOrigin = { scheme, authority };
  return true;
}

function canWait(exchange: Exchange): boolean {
  const { method, uri, args, request: { hasBody, headers, hasOddHeaderNames } } = exchange;
  return method === "GET" && !hasBody && PLAIN_PATH.test(uri) && (args === "" || PLAIN_QUERY.test(args)) &&
    hasPlainOrigin(exchange) && (!hasOddHeaderNames || headers.every(({ name }) => TOKEN.test(name)));
}

/** Deferred only where making it later can neither fail nor give another URL. */
export function requestFor(exchange: Exchange, url: string): Request {
  return CAN_DEFER && canWait(exchange)
    ? new DeferredRequest(exchange, url, exchange.method) as unknown as Request
    : ClientRequest.of(exchange, url);
}

export function realRequestOf(request: Request): ClientRequest {
  return request instanceof DeferredRequest ? DeferredRequest.realOf(request) : request as ClientRequest;
}
