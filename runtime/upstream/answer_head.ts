/** The status and headers that an upstream's answer starts with. */
import { startsWithText, toByteString, view } from "../common/bytes.ts";
import { keyOf } from "../http/header_names.ts";
import type { Header } from "../http/reply.ts";
import { type FieldLine, type HeadLine, invalidHead, parseFieldLine, parseStatusLine, quoted } from "./head_line.ts";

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

const [LF, CR] = [10, 13];
const MOST_REMEMBERED_LINES = 32;

function emptyHead(): AnswerHead {
  return { status: 0, reason: "", contentLength: -1, isChunked: false, keepsAlive: false, headers: [] };
}

/** Reads a head from input that is cut anywhere. Interim answers, such as 100 and 103, are passed over. */
export class HeadReader {
  /** Set once it is complete. */
  head: AnswerHead | undefined;
  #draft = emptyHead();
  #lineCount = 0;
  #partialLine = "";
  #room: number;

  /** `recent` holds, by place, the lines of earlier heads in this dialect. Servers repeat most, which saves parsing them. */
  constructor(readonly dialect: Dialect, maxSize: number, readonly recent: HeadLine[] = []) {
    this.#room = maxSize;
  }

  /** Returns what follows the head in this piece, once the head is complete. */
  feed(piece: Uint8Array): Uint8Array | undefined {
    for (let at = 0; at < piece.length;) {
      at = this.#takeFamiliar(piece, at) ?? this.#takeText(piece, at);
      if (this.head) return view(piece, at);
    }
  }

  /** Takes a whole line without making a string of it, if it can. Returns where the line ends. */
  #takeFamiliar(piece: Uint8Array, at: number): number | undefined {
    if (this.#partialLine !== "") return;
    if (this.#lineCount > 0 && piece[at] === CR && at + 1 < piece.length && piece[at + 1] === LF) {
      this.#useRoom(2);
      this.#finish();
      return at + 2;
    }
    const line = this.#lineCount < this.recent.length ? this.recent[this.#lineCount] : undefined;
    if (!line || !startsWithText(piece, at, line.text)) return;
    this.#useRoom(line.text.length);
    this.#take(line);
    return at + line.text.length;
  }

  /** Takes input up to the next line end, and returns where it stopped. */
  #takeText(piece: Uint8Array, at: number): number {
    const lineEnd = piece.indexOf(LF, at) + 1;
    const end = lineEnd || piece.length;
    const isFirst = this.#lineCount === 0;
    const isAtStart = isFirst && this.#partialLine.length < "HTTP/".length;
    const text = this.#partialLine + toByteString(piece, at, end);
    if (isAtStart && this.dialect === "http" && !"HTTP/".startsWith(text.slice(0, 5))) {
      invalidHead("no valid HTTP/1.0 header");
    }
    this.#useRoom(end - at);
    this.#partialLine = lineEnd ? "" : text;
    if (!lineEnd) return end;
    if (text === "\n" || text === "\r\n") this.#finish();
    else {
      const isStatus = isFirst && this.dialect !== "cgi" && text.startsWith("HTTP/");
      const line = isStatus ? parseStatusLine(text) : parseFieldLine(text);
      if (this.#lineCount < MOST_REMEMBERED_LINES) this.recent[this.#lineCount] = line;
      this.#take(line);
    }
    return end;
  }

  #useRoom(size: number): void {
    if ((this.#room -= size) < 0) invalidHead("too big a header");
  }

  #take(line: HeadLine): void {
    this.#lineCount++;
    if (line.kind === "field") return this.#takeField(line);
    const head = this.#draft;
    head.status = line.status;
    head.reason = line.reason;
    head.keepsAlive = line.keepsAlive;
  }

  #takeField({ text, header, key, length, closes }: FieldLine): void {
    const head = this.#draft;
    head.headers.push(header);
    if (closes) head.keepsAlive = false;
    else if (key === "content-length") {
      if (length < 0 || head.contentLength >= 0) invalidHead(`an invalid or second ${quoted(text)}`);
      head.contentLength = length;
    } else if (key === "transfer-encoding" && this.dialect === "http") {
      if (header[1].toLowerCase() !== "chunked" || head.isChunked) invalidHead(`an unknown or second ${quoted(text)}`);
      head.isChunked = true;
    } else if (key === "status" && head.status === 0) {
      const [, status, reason] = /^(101|[2-9]\d\d) ?(.*)/s.exec(header[1]) ?? invalidHead(`an invalid ${quoted(text)}`);
      // A tunnel would let the client write FastCGI records of its own.
      if (status === "101" && this.dialect === "cgi") invalidHead(`an invalid ${quoted(text)}`);
      [head.status, head.reason] = [Number(status), reason];
    }
  }

  #finish(): void {
    const head = this.#draft;
    if (head.isChunked && head.contentLength >= 0) invalidHead("both Content-Length and Transfer-Encoding");
    head.status ||= head.headers.some(([name]) => keyOf(name) === "location") ? 302 : 200;
    if (head.status >= 200 || head.status === 101) this.head = head;
    else [this.#draft, this.#lineCount] = [emptyHead(), 0];
  }
}
