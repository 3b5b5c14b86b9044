/**
 * How bext and a PHP instance talk. A frame is the sizes of its head and its body, four bytes each, and then the two.
 * php/src/Worker/Channel.php is the other side.
 */
import { Buffer } from "node:buffer";
import { decodeUtf8, encodeUtf8, NO_BYTES, view } from "../common/bytes.ts";
import type { Header } from "../http/reply.ts";
import { MAX_ANSWER_BYTES, type PhpAnswer, type PhpReport, type PhpRequest, tooLarge } from "./engine.ts";

/** The first character of a head that an instance sends. After `last` and `retry` the instance ends. */
export const KIND = { answer: "A", last: "L", call: "C", retry: "R" } as const;

const SIZES = 8;
const READ_SIZE = 16 * 1024;
const HEADER_LINE = /^([\w!#$%&'*+.^`|~-]+):[ \t]*([^\0\r\n]*)$/;

export interface Frame {
  /** A byte string. */
  head: string;
  body: Uint8Array;
}

export class FrameStream {
  readonly #input = Buffer.allocUnsafeSlow(READ_SIZE);

  constructor(readonly connection: Deno.Conn, readonly maxBytes = MAX_ANSWER_BYTES) {}

  async write(head: string, body: Uint8Array = NO_BYTES): Promise<void> {
    const bytes = Buffer.allocUnsafe(SIZES + head.length + body.length);
    bytes.writeUInt32BE(head.length, 0);
    bytes.writeUInt32BE(body.length, 4);
    bytes.write(head, SIZES, "latin1");
    bytes.set(body, SIZES + head.length);
    for (let sent = 0; sent < bytes.length;) sent += await this.connection.write(sent ? view(bytes, sent) : bytes);
  }

  /** Null if the connection ends first. The sides take turns, so no read goes past the frame. */
  async read(): Promise<Frame | null> {
    let bytes = this.#input;
    let filled = 0;
    for (let size = SIZES; filled < size;) {
      const count = await this.connection.read(filled ? view(bytes, filled) : bytes);
      if (count === null) return null;
      filled += count;
      if (filled >= SIZES) size = SIZES + bytes.readUInt32BE(0) + bytes.readUInt32BE(4);
      if (size > this.maxBytes) throw tooLarge();
      if (size > bytes.length) bytes = Buffer.concat([bytes], size);
    }
    const bodyStart = SIZES + bytes.readUInt32BE(0);
    const body = view(bytes, bodyStart, filled);
    return { head: bytes.toString("latin1", SIZES, bodyStart), body: bytes === this.#input ? body.slice() : body };
  }

  close(): void {
    try {
      this.connection.close();
    } catch {
      // A timeout has closed it already.
    }
  }
}

export function requestHead({ task, server }: PhpRequest): string {
  const json = encodeUtf8(JSON.stringify(task));
  return server.length > 0 ? `${json}\0${server.join("\0")}` : json;
}

export function parseRequest({ head, body }: Frame): PhpRequest {
  const [task, ...server] = head.split("\0");
  return { task: JSON.parse(decodeUtf8(task)), server, body };
}

/** The head is the frame's kind and the report, then a line for each header. Lines that are no header are dropped. */
export function parseAnswer({ head, body }: Frame): PhpAnswer {
  const lines = head.split("\n");
  const report: PhpReport = JSON.parse(decodeUtf8(lines[0].slice(1)));
  const headers: Header[] = [];
  for (let i = 1; i < lines.length; i++) {
    const match = HEADER_LINE.exec(lines[i]);
    if (match) headers.push([match[1], match[2]]);
  }
  return { status: report.status ?? 200, headers, body, report };
}
