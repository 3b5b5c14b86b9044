/** What a transport needs from the pipeline. Times are in milliseconds. */
import type { MaybePromise } from "../common/async.ts";
import type { Reply } from "./reply.ts";
import type { IncomingRequest } from "./request.ts";

/** Applies while a request's head is read, before its server is known. */
export interface HeadLimits {
  timeout: number;
  /** A head may fill a first buffer and then `largeCount` large ones. No line may span two. */
  firstSize: number;
  largeCount: number;
  largeSize: number;
  mergeSlashes: boolean;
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
  /** How long unwanted input is read before closing, in all and between reads. Closing sooner can lose the answer. */
  lingeringTime: number;
  lingeringTimeout: number;
  allowsChunked: boolean;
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
  /** Never fails. Null asks for the connection to be closed without an answer. */
  respond(): MaybePromise<Reply | null>;
  finish(delivery: Delivery | undefined): void;
}

/** The servers behind one address and port. */
export interface Endpoint {
  readonly limits: HeadLimits;
  accept(request: IncomingRequest): Handling;
}
