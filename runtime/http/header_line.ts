import { lowerAscii } from "../common/bytes.ts";
import type { RequestHeader } from "./request.ts";
import { HttpError } from "./status.ts";
import { hostOf } from "./uri.ts";

/** All that follows from one line of an HTTP/1.x request's headers. */
export interface HeaderLine extends RequestHeader {
  line: string;
  hasOddName: boolean;
  isCondition: boolean;
  /** For a header that may appear once, a bit of its own. Otherwise zero. */
  singleBit: number;
  /** Empty unless it is the Host header. */
  host: string;
}

const PLAIN_NAME = /^[A-Za-z\d-]+$/;
const FORBIDDEN_IN_NAME = /[\x00-\x20\x7f]|^$/;
const FORBIDDEN_IN_VALUE = /[\0\r]/;

const CONDITIONS = ["if-match", "if-modified-since", "if-none-match", "if-range", "if-unmodified-since"];
const SINGLES = [
  "host",
  "content-length",
  "transfer-encoding",
  "authorization",
  "expect",
  "content-range",
  ...CONDITIONS,
];
const BITS = new Map(SINGLES.map((key, index) => [key, 1 << index]));

export function bitOf(key: string): number {
  return BITS.get(key) ?? 0;
}

export function refuse(status: number, what: string): never {
  throw new HttpError(status, `client sent ${what}`);
}

export function trimSpaces(line: string, from: number): string {
  let start = from;
  let end = line.length;
  while (start < end && (line[start] === " " || line[start] === "\t")) start++;
  while (end > start && (line[end - 1] === " " || line[end - 1] === "\t")) end--;
  return line.slice(start, end);
}

export function parseHeaderLine(line: string): HeaderLine {
  const colon = line.indexOf(":");
  const name = colon < 0 ? line : line.slice(0, colon);
  const hasOddName = !PLAIN_NAME.test(name);
  if (hasOddName && FORBIDDEN_IN_NAME.test(name)) refuse(400, "an invalid header name");
  if (FORBIDDEN_IN_VALUE.test(line)) refuse(400, "an invalid header value");
  const key = hasOddName ? lowerAscii(name) : name.toLowerCase();
  const value = trimSpaces(line, name.length + 1);
  const singleBit = bitOf(key);
  const host = key === "host" ? hostOf(value) ?? refuse(400, "an invalid Host header") : "";
  return { line, name, key, value, hasOddName, isCondition: singleBit !== 0 && key.startsWith("if-"), singleBit, host };
}
