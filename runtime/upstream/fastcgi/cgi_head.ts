import { toByteString, view } from "../../common/bytes.ts";
import type { Header } from "../../http/reply.ts";
import { UpstreamFailure } from "../failure.ts";

export interface CgiHead {
  status: number;
  reason: string;
  /** -1 if none was given. */
  contentLength: number;
  headers: Header[];
}

const BLANK_LINE = /(?:^|\n)\r?\n/;
const HEADER_LINE = /^([^\x00-\x20\x7f:]+)(?::[ \t]*([^\0\r]*))?\r?$/;

function invalidHead(what: string): never {
  throw new UpstreamFailure("invalid_header", `upstream sent ${what}`);
}

function parseHead(text: string): CgiHead {
  const head: CgiHead = { status: 0, reason: "", contentLength: -1, headers: [] };
  let hasLocation = false;
  for (const line of text === "" ? [] : text.split("\n")) {
    const [, name, padded = ""] = HEADER_LINE.exec(line) ?? invalidHead(`an invalid header: "${line.slice(0, 200)}"`);
    const value = padded.endsWith(" ") ? padded.replace(/(?<! ) +$/, "") : padded;
    const key = name.toLowerCase();
    if (key === "status" && head.status === 0) {
      const [, status, reason] = /^([2-9]\d\d) ?(.*)/s.exec(value) ?? invalidHead(`an invalid status "${value}"`);
      [head.status, head.reason] = [Number(status), reason];
    } else if (key === "content-length") {
      if (!/^\d{1,15}$/.test(value) || head.contentLength >= 0) invalidHead(`an invalid or second "${line}"`);
      head.contentLength = Number(value);
    }
    hasLocation ||= key === "location";
    head.headers.push([name, value]);
  }
  head.status ||= hasLocation ? 302 : 200;
  return head;
}

/** Reads the headers that a CGI answer starts with. */
export class CgiHeadReader {
  head: CgiHead | undefined;
  #text = "";

  constructor(readonly maxSize: number) {}

  /** Returns what follows the head in this piece, once the head is complete. */
  feed(piece: Uint8Array): Uint8Array | undefined {
    const before = this.#text.length;
    this.#text += toByteString(piece);
    const blank = BLANK_LINE.exec(this.#text);
    if ((blank?.index ?? this.#text.length) > this.maxSize) invalidHead("too big a header");
    if (!blank) return;
    this.head = parseHead(this.#text.slice(0, blank.index));
    return view(piece, blank.index + blank[0].length - before);
  }
}
