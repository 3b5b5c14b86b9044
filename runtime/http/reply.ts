import type { MaybePromise } from "../common/async.ts";
import { NO_BYTES } from "../common/bytes.ts";
import { keyOf } from "./header_names.ts";

export type Header = readonly [name: string, value: string];

/** A body that is pulled piece by piece, so that a slow client slows its source. */
export interface BodyStream {
  /** The next piece, valid until the next call, or null at the end. A failure cuts the connection. */
  read(): MaybePromise<Uint8Array | null>;
  /** Frees the source. Called whether or not the end was reached. */
  close(): void;
  /** On a source that can seek: turns it into the given spans of itself and literal bytes, in order. */
  select?(parts: readonly BodyPart[]): void;
}

/** A client's connection after a 101. It has no read timeout of its own. */
export interface Tunnel {
  /** The next bytes, valid until the next call, or null once the connection is over. */
  read(): Promise<Uint8Array | null>;
  /** One at a time. Rejects if the connection is over, or the client takes nothing for `send_timeout`. */
  write(bytes: Uint8Array): Promise<void>;
  close(): void;
}

/** What takes a connection over after a 101. */
export interface Upgrade {
  /** The connection is closed, and the request logged, when this settles. */
  run(tunnel: Tunnel): Promise<void>;
  /** Called instead if the 101 is never sent. */
  cancel(): void;
}

export type BodyPart = Uint8Array | { start: number; end: number };
export type Body = Uint8Array | BodyStream;

/** An answer on its way through the filters. Headers that filters reason about are fields; empty means absent. */
export class Reply {
  /** Replaces the usual reason phrase. */
  reason = "";
  server = "";
  /** Replaces the current time. */
  date = "";
  type = "";
  lastModified = "";
  etag = "";
  readonly headers: Header[] = [];
  /** Whether bext evaluates conditional and range headers, rather than whoever made the answer. */
  isConditional = false;
  allowsRanges = false;
  /** Whether this very array will be sent again, which makes its compressed form worth keeping. */
  isBodyReused = false;
  /** Whether a client may have written the body, so that no command in it may be obeyed. */
  isUpload = false;
  /** Whether the connection ends after this answer. */
  closesConnection = false;
  /** Whether the head waits for the body's first piece, so that a body which fails at once is not announced. */
  holdsHead = false;
  /** Goes with status 101. */
  upgrade: Upgrade | undefined;
  /** Asked for the fields that follow the body, once that is sent. They need a body of unknown length. */
  trailers: (() => readonly Header[]) | undefined;
  /** -1 if unknown. */
  length: number;

  constructor(public status: number, public body: Body = NO_BYTES, length = -1) {
    this.length = body instanceof Uint8Array ? body.length : length;
  }

  /** The first header of this lower-case name in the list. */
  header(key: string): string | undefined {
    for (const [name, value] of this.headers) {
      if (name.length === key.length && name.toLowerCase() === key) return value;
    }
  }

  removeHeader(key: string): void {
    for (let i = this.headers.length - 1; i >= 0; i--) {
      if (this.headers[i][0].toLowerCase() === key) this.headers.splice(i, 1);
    }
  }

  /** `start` is in lower case. */
  removeHeadersStartingWith(start: string): void {
    for (let i = this.headers.length - 1; i >= 0; i--) {
      if (this.headers[i][0].toLowerCase().startsWith(start)) this.headers.splice(i, 1);
    }
  }

  /** Takes a header from an upstream or an app. Framing is bext's own, so those headers are dropped. */
  adopt(name: string, value: string, key: string = keyOf(name)): void {
    switch (key) {
      case "content-type":
        this.type = value;
        break;
      case "last-modified":
        this.lastModified = value;
        break;
      case "etag":
        this.etag = value;
        break;
      case "server":
        this.server = value;
        break;
      case "content-length":
      case "transfer-encoding":
      case "connection":
      case "keep-alive":
      case "date":
        break;
      default:
        this.headers.push([name, value]);
    }
  }

  dropBody(): void {
    if (!(this.body instanceof Uint8Array)) this.body.close();
    this.body = NO_BYTES;
  }

  /** Frees all that it holds, when it will not be sent. */
  discard(): void {
    this.dropBody();
    this.upgrade?.cancel();
    this.upgrade = undefined;
  }
}
