// Written by "deno task package". Edit runtime/ instead.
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
export declare function limitsOf(options: WebSocketOptions): Limits;
declare global {
    namespace Deno {
        interface UpgradeWebSocketOptions extends WebSocketOptions {
        }
    }
}
