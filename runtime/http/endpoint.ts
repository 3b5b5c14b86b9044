/** What a transport needs from the pipeline. Times are in milliseconds. */
import type { MaybePromise } from "../common/async.ts";
import type { ConnectionCounts } from "./connection_counts.ts";
import type { Reply } from "./reply.ts";
import type { IncomingRequest } from "./request.ts";
import type { TlsEndpoint } from "./tls/accept.ts";

/** Applies while a request's head is read, at first by the default server's settings. */
export interface HeadLimits {
  timeout: number;
  /** A head may fill a first buffer and then `largeCount` large ones. No line may span two. */
  firstSize: number;
  largeCount: number;
  largeSize: number;
  mergeSlashes: boolean;
  maxHeaders: number;
  /** Gives the limits for the rest of a head once its host is known. Set only where servers differ in them. */
  forHost?(host: string): HeadLimits;
}

/** Announced when an HTTP/2 connection opens, and fixed for its life. */
export interface Http2Limits {
  maxStreams: number;
  /** How much of a body a client may send ahead of its reader. */
  bodyWindow: number;
  head: HeadLimits;
  policy: ConnectionPolicy;
}

export interface ConnectionPolicy {
  bodyTimeout: number;
  sendTimeout: number;
  /** Zero: no limit. */
  maxBodySize: number;
  /** Zero: no keep-alive. */
  keepaliveTimeout: number;
  /** Seconds to announce in a Keep-Alive header, or zero. */
  keepaliveHint: number;
  keepaliveRequests: number;
  keepaliveTime: number;
  /** Whether this client must not be kept alive. */
  barsKeepAlive(request: IncomingRequest): boolean;
  /** When to read unwanted input before closing. "on": if the client may still be sending. */
  lingeringClose: "on" | "off" | "always";
  /** How long unwanted input is read before closing, in all and between reads. Closing sooner can lose the answer. */
  lingeringTime: number;
  lingeringTimeout: number;
  allowsChunked: boolean;
}

/** Whether the request's connection may carry another. */
export function hasLifeLeft(policy: ConnectionPolicy, { channel, startedAt }: IncomingRequest): boolean {
  return policy.keepaliveTimeout > 0 && channel.requestCount < policy.keepaliveRequests &&
    startedAt - (channel.openedAt ?? startedAt) < policy.keepaliveTime;
}

export interface Delivery {
  bytes: number;
  bodyBytes: number;
  isComplete: boolean;
  isChunked: boolean;
  keepsAlive: boolean;
  /** Why it is incomplete, if the body's source was at fault and not the client. */
  failure?: unknown;
}

/** One request in the pipeline. */
export interface Handling {
  /** That of the location which the request has reached. */
  readonly policy: ConnectionPolicy;
  /** Bytes a second for the answer, if it is limited, and how many are sent before that applies. */
  readonly limitRate: number | undefined;
  readonly limitRateAfter: number;
  /** Never fails. Null asks for the connection to be closed without an answer. */
  respond(): MaybePromise<Reply | null>;
  finish(delivery: Delivery | undefined): void;
}

/** A client's connection, whatever is spoken on it. */
export interface Connection {
  /** Resolves when it has closed. */
  serve(): Promise<void>;
  /** Closes after the answers in progress. An idle client gets `graceMs`, in case its next request is on the wire. */
  drain(graceMs: number): void;
  /** A new configuration has taken over. */
  reloaded?(): void;
  close(): void;
}

/** The servers behind one address and port. */
export interface Endpoint {
  readonly limits: HeadLimits;
  readonly expectsProxyHeader: boolean;
  readonly tls: TlsEndpoint | undefined;
  /** Whether a client that asks for this name, which is in lower case or empty, may speak HTTP/2. */
  offersHttp2(serverName: string): boolean;
  http2Limits(serverName: string): Http2Limits;
  /** Undefined if nothing shows them. */
  readonly counts: ConnectionCounts | undefined;
  accept(request: IncomingRequest): Handling;
}
