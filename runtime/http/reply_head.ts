import { fromByteString } from "../common/bytes.ts";
import { dateHeader } from "./date.ts";
import type { Header, Reply } from "./reply.ts";
import { forbidsBody, reasonPhrase } from "./status.ts";
import { percentEncode } from "./uri.ts";

const LINE_BREAK = /[\0\r\n]/;

/** The last head of each hot file or page. Within a second it rarely changes, and comparing beats formatting. */
const lastHeads = new WeakMap<object, { reply: Reply; date: string; framing: string; bytes: Uint8Array | undefined }>();

/** A decoded path can hold line breaks and reach a header through a variable. It must not start a header of its own. */
export function oneLine(value: string): string {
  return LINE_BREAK.test(value) ? percentEncode(value, /[\0\r\n]/g) : value;
}

export function formatFields(fields: readonly Header[]): string {
  let lines = "";
  for (const [name, value] of fields) lines += `${name}: ${oneLine(value)}\r\n`;
  return lines;
}

function format(reply: Reply, date: string, framing: string): string {
  const { status } = reply;
  let head = `HTTP/1.1 ${status} ${reply.reason ? oneLine(reply.reason) : reasonPhrase(status)}\r\n`;
  if (reply.server) head += `Server: ${oneLine(reply.server)}\r\n`;
  head += `Date: ${date}\r\n`;
  if (reply.type) head += `Content-Type: ${oneLine(reply.type)}\r\n`;
  if (reply.length >= 0 && !forbidsBody(status)) head += `Content-Length: ${reply.length}\r\n`;
  if (reply.lastModified) head += `Last-Modified: ${oneLine(reply.lastModified)}\r\n`;
  head += framing;
  if (reply.etag) head += `ETag: ${oneLine(reply.etag)}\r\n`;
  return `${head}${formatFields(reply.headers)}\r\n`;
}

/** Must look at all that `format` does. */
function haveSameHead(a: Reply, b: Reply): boolean {
  return a.status === b.status && a.reason === b.reason && a.server === b.server && a.type === b.type &&
    a.length === b.length && a.lastModified === b.lastModified && a.etag === b.etag &&
    a.headers.length === b.headers.length &&
    a.headers.every((header, i) => header[0] === b.headers[i][0] && header[1] === b.headers[i][1]);
}

/** An HTTP/1.x head, as bytes or a byte string. `framing` is the lines that say how body and connection end. */
export function headOf(reply: Reply, framing: string): Uint8Array | string {
  const date = reply.date ? oneLine(reply.date) : dateHeader(Date.now());
  if (!reply.isBodyReused) return format(reply, date, framing);
  const last = lastHeads.get(reply.body);
  if (last?.date === date && last.framing === framing && haveSameHead(last.reply, reply)) {
    return last.bytes ??= fromByteString(format(reply, date, framing));
  }
  lastHeads.set(reply.body, { reply, date, framing, bytes: undefined });
  return format(reply, date, framing);
}
