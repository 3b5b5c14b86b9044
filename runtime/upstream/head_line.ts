/** One line of an upstream's head, and all that follows from it alone. */
import { keyOf } from "../http/header_names.ts";
import type { Header } from "../http/reply.ts";
import { UpstreamFailure } from "./failure.ts";

export interface StatusLine {
  kind: "status";
  /** As it came, with its line end. */
  text: string;
  status: number;
  reason: string;
  keepsAlive: boolean;
}

export interface FieldLine {
  kind: "field";
  text: string;
  header: Header;
  key: string;
  /** The value of a valid Content-Length. Otherwise -1. */
  length: number;
  /** Whether it is a Connection header that says "close". */
  closes: boolean;
}

export type HeadLine = StatusLine | FieldLine;

const STATUS_LINE = /^HTTP\/1\.(\d) +([1-9]\d\d)(?: ([^\0\r\n]*))?\r?\n$/;
const FIELD_LINE = /^([^\x00-\x20\x7f:]+)(?::[ \t]*(?![ \t])([^\0\r\n]*))?\r?\n$/;
const CLOSE = /\bclose\b/i;

export function invalidHead(what: string): never {
  throw new UpstreamFailure("invalid_header", `upstream sent ${what}`);
}

export function quoted(line: string): string {
  return JSON.stringify(line.slice(0, 200).trimEnd());
}

export function parseStatusLine(text: string): StatusLine {
  const [, minor, status, reason = ""] = STATUS_LINE.exec(text) ??
    invalidHead(`an invalid status line ${quoted(text)}`);
  return { kind: "status", text, status: Number(status), reason, keepsAlive: minor !== "0" };
}

export function parseFieldLine(text: string): FieldLine {
  const { 1: name, 2: padded = "" } = FIELD_LINE.exec(text) ?? invalidHead(`an invalid header: ${quoted(text)}`);
  const value = padded.endsWith(" ") ? padded.replace(/(?<! ) +$/, "") : padded;
  const key = keyOf(name);
  const length = key === "content-length" && /^\d{1,15}$/.test(value) ? Number(value) : -1;
  return { kind: "field", text, header: [name, value], key, length, closes: key === "connection" && CLOSE.test(value) };
}
