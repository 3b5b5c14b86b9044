export interface WebSocketOptions {
  /** The subprotocol to accept, if the client offered it. */
  protocol?: string;
  /** Other sites whose pages may connect, such as "https://example.com", or "*" for all. Default: none. */
  origins?: readonly string[] | "*";
  /** Seconds of silence after which a client is pinged, and after as many again dropped. Default: 30. 0: never. */
  idleTimeout?: number;
  /** A larger message from the client closes the socket with 1009. Default: 1 MB. */
  maxMessageBytes?: number;
  /** A client that has more than this waiting for it when another message is sent is dropped. Default: 4 MB. */
  maxBufferedBytes?: number;
}

export type Limits = Required<Pick<WebSocketOptions, "idleTimeout" | "maxMessageBytes" | "maxBufferedBytes">>;

const DEFAULTS: Limits = { idleTimeout: 30, maxMessageBytes: 1024 * 1024, maxBufferedBytes: 4 * 1024 * 1024 };
const RANGES: Record<keyof Limits, [number, number]> = {
  idleTimeout: [0, 86_400],
  maxMessageBytes: [1, 2 ** 30],
  maxBufferedBytes: [1, 2 ** 30],
};

export function limitsOf(options: WebSocketOptions): Limits {
  const limits = { ...DEFAULTS };
  for (const name of Object.keys(limits) as (keyof Limits)[]) {
    const [min, max] = RANGES[name];
    const value = limits[name] = options[name] ?? limits[name];
    if (typeof value !== "number" || !(value >= min && value <= max)) {
      throw new RangeError(`a WebSocket's ${name} is a number from ${min} to ${max}, not ${Deno.inspect(value)}`);
    }
  }
  return limits;
}

declare global {
  namespace Deno {
    interface UpgradeWebSocketOptions extends WebSocketOptions {}
  }
}
