/** An answer's headers and trailers as HTTP/2 fields. */
import { dateHeader } from "../date.ts";
import { trimSpaces } from "../header_line.ts";
import { TOKEN } from "../header_names.ts";
import type { Header, Reply } from "../reply.ts";
import { oneLine } from "../reply_head.ts";
import { forbidsBody } from "../status.ts";

/** These describe an HTTP/1.x connection. A client must refuse an HTTP/2 answer that has one. */
const CONNECTION_FIELDS = new Set([
  "connection",
  "http2-settings",
  "keep-alive",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
]);
const NEEDS_CLEANING = /[\0\r\n]|^[ \t]|[ \t]$/;

/** HTTP/1.x ignores spaces around a value, and HTTP/2 forbids them. */
function clean(value: string): string {
  return NEEDS_CLEANING.test(value) ? trimSpaces(oneLine(value), 0) : value;
}

function isSendable(key: string): boolean {
  return TOKEN.test(key) && !CONNECTION_FIELDS.has(key);
}

/** Names and values in turn. */
export function headFields(reply: Reply): string[] {
  const date = reply.date ? clean(reply.date) : dateHeader(Date.now());
  const fields = [":status", String(reply.status)];
  if (reply.server) fields.push("server", clean(reply.server));
  fields.push("date", date);
  if (reply.type) fields.push("content-type", clean(reply.type));
  if (reply.length >= 0 && !forbidsBody(reply.status)) fields.push("content-length", String(reply.length));
  if (reply.lastModified) fields.push("last-modified", clean(reply.lastModified));
  if (reply.etag) fields.push("etag", clean(reply.etag));
  for (const [name, value] of reply.headers) {
    const key = name.toLowerCase();
    if (isSendable(key)) fields.push(key, clean(value));
  }
  return fields;
}

export function trailerFields(trailers: readonly Header[]): Record<string, string[]> {
  const fields: Record<string, string[]> = Object.create(null);
  for (const [name, value] of trailers) {
    const key = name.toLowerCase();
    if (isSendable(key)) (fields[key] ??= []).push(clean(value));
  }
  return fields;
}
