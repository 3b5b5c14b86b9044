/** The status and headers that an upstream's answer starts with. */
import { splitAt, toByteString, view } from "../common/bytes.ts";
import type { Header } from "../http/reply.ts";
import { UpstreamFailure } from "./failure.ts";

export interface AnswerHead {
  status: number;
  reason: string;
  /** -1 if none was given. */
  contentLength: number;
  isChunked: boolean;
  /** Whether an HTTP server leaves the connection open for another request. */
  keepsAlive: boolean;
  headers: Header[];
}

/** HTTP starts with a status line, and CGI may have a Status header. SCGI and uwsgi servers do either. */
export type Dialect = "http" | "cgi" | "either";

/** Input is made text this much at a time, so that little of the body is. */
const STEP = 512;
const BLANK_LINE = /\n\r?\n/;
const STATUS_LINE = /^HTTP\/1\.(\d) +([1-9]\d\d)(?: ([^\0\r]*))?\r?$/;
const HEADER_LINE = /^([^\x00-\x20\x7f:]+)(?::[ \t]*(?![ \t])([^\0\r]*))?\r?$/;
const CLOSE = /\bclose\b/i;

function invalidHead(what: string): never {
  throw new UpstreamFailure("invalid_header", `upstream sent ${what}`);
}

function quoted(line: string): string {
  return JSON.stringify(line.slice(0, 200).trimEnd());
}

function takeStatusLine(head: AnswerHead, line: string): void {
  const [, minor, status, reason = ""] = STATUS_LINE.exec(line) ??
    invalidHead(`an invalid status line ${quoted(line)}`);
  head.status = Number(status);
  head.reason = reason;
  head.keepsAlive = minor !== "0";
}

function parseHead(text: string, dialect: Dialect): AnswerHead {
  const head: AnswerHead = {
    status: 0,
    reason: "",
    contentLength: -1,
    isChunked: false,
    keepsAlive: false,
    headers: [],
  };
  const lines = text === "" ? [] : splitAt(text, "\n");
  const isHttp = dialect === "http";
  if (isHttp || (dialect === "either" && text.startsWith("HTTP/"))) takeStatusLine(head, lines.shift() ?? "");
  let hasLocation = false;
  for (const line of lines) {
    const match = HEADER_LINE.exec(line) ?? invalidHead(`an invalid header: ${quoted(line)}`);
    const name = match[1];
    const padded = match[2] ?? "";
    const value = padded.endsWith(" ") ? padded.replace(/(?<! ) +$/, "") : padded;
    const key = name.toLowerCase();
    if (key === "status" && head.status === 0) {
      const [, status, reason] = /^(101|[2-9]\d\d) ?(.*)/s.exec(value) ?? invalidHead(`an invalid ${quoted(line)}`);
      // A tunnel would let the client write FastCGI records of its own.
      if (status === "101" && dialect === "cgi") invalidHead(`an invalid ${quoted(line)}`);
      [head.status, head.reason] = [Number(status), reason];
    } else if (key === "content-length") {
      if (!/^\d{1,15}$/.test(value) || head.contentLength >= 0) invalidHead(`an invalid or second ${quoted(line)}`);
      head.contentLength = Number(value);
    } else if (key === "transfer-encoding" && isHttp) {
      if (value.toLowerCase() !== "chunked" || head.isChunked) invalidHead(`an unknown or second ${quoted(line)}`);
      head.isChunked = true;
    } else if (key === "connection" && CLOSE.test(value)) head.keepsAlive = false;
    hasLocation ||= key === "location";
    head.headers.push([name, value]);
  }
  if (head.isChunked && head.contentLength >= 0) invalidHead("both Content-Length and Transfer-Encoding");
  head.status ||= hasLocation ? 302 : 200;
  return head;
}

/** Reads a head from input that is cut anywhere. Interim answers, such as 100 and 103, are passed over. */
export class HeadReader {
  head: AnswerHead | undefined;
  #text = "";
  /** All of the text that is searched again for the blank line. A head starts as if after a line. */
  #tail = "\n";
  #room: number;

  constructor(readonly dialect: Dialect, maxSize: number) {
    this.#room = maxSize;
  }

  /** Returns what follows the head in this piece, once the head is complete. */
  feed(piece: Uint8Array): Uint8Array | undefined {
    for (let start = 0; start < piece.length; start += STEP) {
      const end = Math.min(start + STEP, piece.length);
      const unread = this.#take(view(piece, start, end));
      if (unread !== undefined) return view(piece, end - unread);
    }
  }

  /** Returns how many of the bytes follow the head, once it is complete. */
  #take(piece: Uint8Array): number | undefined {
    for (let unread = toByteString(piece);;) {
      if (this.dialect === "http" && this.#text.length < 5 && !"HTTP/".startsWith((this.#text + unread).slice(0, 5))) {
        invalidHead("no valid HTTP/1.0 header");
      }
      const searched = this.#tail + unread;
      const blank = BLANK_LINE.exec(searched);
      const size = blank ? blank.index + blank[0].length - this.#tail.length : unread.length;
      if ((this.#room -= size) < 0) invalidHead("too big a header");
      this.#text += unread.slice(0, size);
      this.#tail = blank ? "\n" : searched.slice(-2);
      if (!blank) return;
      const head = parseHead(this.#text.slice(0, -blank[0].length), this.dialect);
      unread = unread.slice(size);
      this.#text = "";
      if (head.status >= 200 || head.status === 101) {
        this.head = head;
        return unread.length;
      }
    }
  }
}
