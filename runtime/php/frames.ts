/**
 * How bext and a PHP instance talk. A frame is the sizes of its head and its body, four bytes each, and then the two.
 * php/src/Worker/Channel.php is the other side.
 */
import { Buffer } from "node:buffer";
import { decodeUtf8, encodeUtf8, NO_BYTES, view, writeByteString } from "../common/bytes.ts";
import type { Header } from "../http/reply.ts";
import { MAX_ANSWER_BYTES, type PhpAnswer, type PhpReport, type PhpRequest, tooLarge } from "./engine.ts";

/** The first character of a head that an instance sends. After `last` and `retry` the instance ends. */
export const KIND = { answer: "A", last: "L", call: "C", retry: "R", skippedRest: "S" } as const;

const SIZES = 8;
const BUFFER_SIZE = 16 * 1024;
const HEADER_LINE = /^([\w!#$%&'*+.^`|~-]+):[ \t]*([^\0\r\n]*)$/;

export interface Frame {
  /** A byte string. */
  head: string;
  body: Uint8Array;
}

export class FrameStream {
  readonly #output = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  #input = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  /** What has been read and not taken. */
  #start = 0;
  #end = 0;

  constructor(readonly connection: Deno.Conn, readonly maxBytes = MAX_ANSWER_BYTES) {}

  async write(head: string, body: Uint8Array = NO_BYTES): Promise<void> {
    const size = SIZES + head.length + body.length;
    const bytes = size <= BUFFER_SIZE ? this.#output : Buffer.allocUnsafeSlow(size);
    bytes.writeUInt32BE(head.length, 0);
    bytes.writeUInt32BE(body.length, 4);
    bytes.set(body, writeByteString(bytes, SIZES, head));
    for (let sent = 0; sent < size;) sent += await this.connection.write(view(bytes, sent, size));
  }

  /** The next frame, if it has been read already. */
  take(): Frame | undefined {
    const [input, start, size] = [this.#input, this.#start, this.#nextSize()];
    if (this.#end - start < size) return undefined;
    const bodyStart = start + SIZES + input.readUInt32BE(start);
    this.#start += size;
    const body = Buffer.from(view(input, bodyStart, this.#start));
    return { head: input.toString("latin1", start + SIZES, bodyStart), body };
  }

  /** Null if the connection ends first. */
  async read(): Promise<Frame | null> {
    for (;;) {
      const frame = this.take();
      if (frame) return frame;
      this.#makeRoom();
      const count = await this.connection.read(this.#end === 0 ? this.#input : view(this.#input, this.#end));
      if (count === null) return null;
      this.#end += count;
    }
  }

  close(): void {
    try {
      this.connection.close();
    } catch {
      // A timeout has closed it already.
    }
  }

  /** As far as it is known. */
  #nextSize(): number {
    if (this.#end - this.#start < SIZES) return SIZES;
    return SIZES + this.#input.readUInt32BE(this.#start) + this.#input.readUInt32BE(this.#start + 4);
  }

  /** Moves the start of the next frame to the start of a buffer that can hold it. */
  #makeRoom(): void {
    const size = Math.max(BUFFER_SIZE, this.#nextSize());
    if (size > this.maxBytes) throw tooLarge();
    const input = size === this.#input.length ? this.#input : Buffer.allocUnsafeSlow(size);
    if (this.#end > this.#start) this.#input.copy(input, 0, this.#start, this.#end);
    [this.#input, this.#start, this.#end] = [input, 0, this.#end - this.#start];
  }
}

function requestHead({ task, server }: PhpRequest): string {
  let head = encodeUtf8(JSON.stringify(task));
  for (const field of server) head += `\0${field}`;
  return head;
}

/** A line for each request. Of several, the later ones are skipped unless they can start by `startBy`, a last line. */
export function requestsHead(requests: PhpRequest[], startBy: number): string {
  return requests.length === 1 ? requestHead(requests[0]) : `${requests.map(requestHead).join("\n")}\n${startBy}`;
}

export function parseRequest({ head, body }: Frame): PhpRequest {
  const [task, ...server] = head.split("\0");
  return { task: JSON.parse(decodeUtf8(task)), server, body };
}

/** The head is the frame's kind and the report, then a line for each header. Lines that are no header are dropped. */
export function parseAnswer({ head, body }: Frame): PhpAnswer {
  const reportEnd = head.indexOf("\n");
  const report: PhpReport = JSON.parse(decodeUtf8(head.slice(1, reportEnd)));
  const headers: Header[] = [];
  for (const line of reportEnd + 1 < head.length ? head.slice(reportEnd + 1).split("\n") : []) {
    const match = HEADER_LINE.exec(line);
    if (match) headers.push([match[1], match[2]]);
  }
  return { status: report.status ?? 200, headers, body, report };
}
