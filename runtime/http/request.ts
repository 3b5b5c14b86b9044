/** A request as any transport hands it to the pipeline. All strings are byte strings. */
import { createHash, randomBytes } from "node:crypto";
import { ignore } from "../common/async.ts";
import type { HttpError } from "./status.ts";
import type { TlsSession } from "./tls/session.ts";
import type { TraceParent } from "./trace_context.ts";

export interface RequestHeader {
  readonly name: string;
  /** The name in lower case. */
  readonly key: string;
  readonly value: string;
}

/** These say which site a request is for and where it ends, so nothing may edit them. */
export const FRAMING_HEADERS: ReadonlySet<string> = new Set(["host", "content-length", "transfer-encoding", "expect"]);

/** One form for all the spellings that PHP and other CGI-like backends take for the same header. */
export function spellingOf(name: string): string {
  return name.toLowerCase().replace(/[^a-z\d]/g, "-");
}

/** The address of every client of a Unix socket. The socket's own address is this and its path. Both ports are zero. */
export const UNIX_ADDRESS = "unix:";

/** The two ends of a connection. */
export interface Ends {
  remoteAddress: string;
  remotePort: number;
  localAddress: string;
  localPort: number;
}

/** IPv4 addresses are never in their IPv6-mapped form. */
export interface Peer extends Ends {
  id: number;
  scheme: "http" | "https";
  tls?: TlsSession;
  /** The ends that a PROXY protocol header claims: valid IP addresses, as they were sent. */
  proxyProtocol?: Ends;
}

/** The transport's side of a request in progress. */
export interface Channel {
  readonly peer: Peer;
  /** How many requests the connection has carried, this one included. */
  readonly requestCount: number;
  /** When the connection was accepted, if there is one. */
  readonly openedAt?: number;
  /** The next piece of the body, valid until the next call, or null at its end. Rejects with an HttpError. */
  readBody(): Promise<Uint8Array | null>;
  /** Drops what has already arrived of a body that nobody read. Throws an HttpError if that is malformed. */
  skipArrivedBody(): void;
  /** Calls `listener` if the client goes away before the answer is complete. */
  onClientGone(listener: () => void): void;
  /** Calls `listener` if the worker starts to shut down meanwhile, so that an endless answer can end. */
  onDrain(listener: () => void): void;
  /** If the connection ends with this answer, and the client can tell the answer's end, it stays until `work` is done. */
  closeAfter?(work: Promise<void>): void;
}

/** For a request that no client has sent. */
export function channelWithoutClient(peer: Peer): Channel {
  const readBody = (): Promise<null> => Promise.resolve(null);
  return { peer, requestCount: 1, readBody, skipArrivedBody: ignore, onClientGone: ignore, onDrain: ignore };
}

const NO_HEADERS: readonly RequestHeader[] = [];

let lastArrival = 0;

/**
 * Numbers arrivals on this thread. A file's state, read when the counter stood at N, is current for every request
 * numbered N or less, so requests that arrive together share one `stat` and none gets an old answer.
 */
export function nextArrival(): number {
  return ++lastArrival;
}

export function latestArrival(): number {
  return lastArrival;
}

export class IncomingRequest {
  readonly startedAt: number = Date.now();
  arrival = 0;
  /** How long the rest of its head was waited for, in milliseconds. */
  headTime = 0;
  line = "";
  method = "";
  /** Path and query as sent. */
  target = "";
  /** Decoded and normalised. */
  path = "";
  query = "";
  /** Whether the path as sent held "%" or "+", which decides how rewrites escape what they copy from it. */
  hadEscapes = false;
  protocol = "";
  /** 9, 10, 11 or 20. */
  version = 11;
  /** Host and port as sent, from an absolute target or else the Host header. */
  authority = "";
  host = "";
  headers: readonly RequestHeader[] = NO_HEADERS;
  /** Whether a header's name has more than letters, digits and hyphens. */
  hasOddHeaderNames = false;
  /** -1 if none was declared. */
  contentLength = -1;
  isChunked = false;
  expectsContinue = false;
  /** Whether it has an If-* header. */
  isConditional = false;
  wantsKeepAlive = false;
  /** Whether it arrived before the previous answer was complete. */
  isPipelined = false;
  /** Bytes received, head included. */
  size = 0;
  /** Set if the request is malformed. It is then answered with this status and its connection closed. */
  fault: HttpError | undefined;
  /** Its place in a distributed trace. */
  span: TraceParent | undefined;
  /** The lower-case names of headers that were set for this request alone. A cached page is rendered without them. */
  personalHeaders: string[] | undefined;
  /** Added to its key in upstream caches, once the upstream is asked something that the key does not tell. */
  cacheVariant = "";
  #id: string | undefined;

  constructor(readonly channel: Channel) {}

  /** Made on first use. */
  get id(): string {
    return this.#id ??= randomBytes(16).toString("hex");
  }

  set id(id: string) {
    this.#id = id;
  }

  /** Replaces or removes a header, and also those that PHP would take for it, such as X_User for X-User. */
  setHeader(name: string, value: string | undefined): void {
    const key = name.toLowerCase();
    const spelling = spellingOf(key);
    const others = this.headers.filter((other) =>
      other.key.length !== key.length || spellingOf(other.key) !== spelling
    );
    this.headers = value === undefined ? others : [...others, { name, key, value }];
    this.isConditional ||= key.startsWith("if-");
  }

  setPersonalHeader(name: string, value: string | undefined): void {
    this.setHeader(name, value);
    (this.personalHeaders ??= []).push(name.toLowerCase());
  }

  /** It then shares cached answers only with requests that have the same facts. They may be secret, so are hashed. */
  varyCacheBy(...facts: unknown[]): void {
    this.cacheVariant = `\n${createHash("sha256").update(JSON.stringify([this.cacheVariant, facts])).digest("base64")}`;
  }

  get hasBody(): boolean {
    return this.isChunked || this.contentLength > 0;
  }

  /** The header's value, by lower-case name. Repeated headers are joined. */
  header(key: string): string | undefined {
    let value: string | undefined;
    for (const header of this.headers) {
      if (header.key !== key) continue;
      value = value === undefined ? header.value : value + (key === "cookie" ? "; " : ", ") + header.value;
    }
    return value;
  }
}
