import { fromByteString } from "../common/bytes.ts";
import { dateHeader } from "./date.ts";
import type { Header, Reply } from "./reply.ts";
import { forbidsBody, reasonPhrase } from "./status.ts";
import { percentEncode } from "./uri.ts";

const LINE_BREAK = /[\0\r\n]/;

/** A head in the order of its pieces, each of them bytes or a byte string. */
export type HeadPieces = readonly (Uint8Array | string)[];

interface LastHead {
  reply: Reply;
  date: string;
  framing: string;
  /** What comes before and after the length. It is made when the head first recurs. */
  around: [Uint8Array, Uint8Array] | undefined;
}

/** Within a second, the head of a hot file, page or location rarely changes but for its length. Comparing beats formatting. */
const lastHeads = new WeakMap<object, LastHead>();

/** A decoded path can hold line breaks and reach a header through a variable. It must not start a header of its own. */
export function oneLine(value: string): string {
  return LINE_BREAK.test(value) ? percentEncode(value, /[\0\r\n]/g) : value;
}

export function formatFields(fields: readonly Header[]): string {
  let lines = "";
  for (const [name, value] of fields) lines += `${name}: ${oneLine(value)}\r\n`;
  return lines;
}

function showsLength({ length, status }: Reply): boolean {
  return length >= 0 && !forbidsBody(status);
}

function beforeLength(reply: Reply, date: string): string {
  let head = `HTTP/1.1 ${reply.status} ${reply.reason ? oneLine(reply.reason) : reasonPhrase(reply.status)}\r\n`;
  if (reply.server) head += `Server: ${oneLine(reply.server)}\r\n`;
  head += `Date: ${date}\r\n`;
  if (reply.type) head += `Content-Type: ${oneLine(reply.type)}\r\n`;
  return showsLength(reply) ? `${head}Content-Length: ` : head;
}

function afterLength(reply: Reply, framing: string): string {
  let head = showsLength(reply) ? "\r\n" : "";
  if (reply.lastModified) head += `Last-Modified: ${oneLine(reply.lastModified)}\r\n`;
  head += framing;
  if (reply.etag) head += `ETag: ${oneLine(reply.etag)}\r\n`;
  return `${head}${formatFields(reply.headers)}\r\n`;
}

/** Must look at all that `beforeLength` and `afterLength` do. */
function differOnlyInLength(a: Reply, b: Reply): boolean {
  return a.status === b.status && a.reason === b.reason && a.server === b.server && a.type === b.type &&
    showsLength(a) === showsLength(b) && a.lastModified === b.lastModified && a.etag === b.etag &&
    a.headers.length === b.headers.length &&
    a.headers.every((header, i) => header[0] === b.headers[i][0] && header[1] === b.headers[i][1]);
}

/**
 * An HTTP/1.x head. `framing` is the lines that say how body and connection end. `place` stands for where the reply
 * was made. The reply's head must not change afterwards.
 */
export function headOf(reply: Reply, framing: string, place: object): HeadPieces {
  const date = reply.date ? oneLine(reply.date) : dateHeader(Date.now());
  const length = showsLength(reply) ? `${reply.length}` : "";
  const source = reply.isBodyReused ? reply.body : place;
  const last = lastHeads.get(source);
  if (last?.date === date && last.framing === framing && differOnlyInLength(last.reply, reply)) {
    last.around ??= [fromByteString(beforeLength(reply, date)), fromByteString(afterLength(reply, framing))];
    return [last.around[0], length, last.around[1]];
  }
  lastHeads.set(source, { reply, date, framing, around: undefined });
  return [beforeLength(reply, date) + length + afterLength(reply, framing)];
}
