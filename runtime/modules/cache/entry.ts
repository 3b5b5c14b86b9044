/** An upstream's answer as a zone keeps it, and the variants of one key. */
import type { StoredPage } from "../../cache/page.ts";
import type { Header } from "../../http/reply.ts";
import type { IncomingRequest } from "../../http/request.ts";
import type { AnswerHead } from "../../upstream/answer_head.ts";

export interface Entry extends StoredPage {
  reason: string;
  /** "head": the answer to a HEAD. "failure": there was no answer, and the status is bext's own. */
  kind: "whole" | "head" | "failure";
  /** What a Content-Length should say, or -1. */
  length: number;
  /** The upstream's own, for a site that shares the key with the one that stored it. */
  tags: string[];
  /** How long after it has expired it may be served while it is updated, and after an error. */
  staleWhileUpdatingMs: number;
  staleOnErrorMs: number;
  /** The request headers that it depends on, in lower case, and their values in the request that fetched it. */
  vary: string[];
  variant: string;
  /** When this worker last recorded a use. */
  usedAt: number;
}

/** No byte string has this character, so no key can pose as another's variant. */
const SEPARATOR = "\u0100";
const LISTS = new Set(["accept-charset", "accept-encoding", "accept-language"]);

export function keyTagOf(key: string): string {
  return `key ${key}`;
}

/** The values of all headers of this lower-case name. */
export function valuesOf(headers: readonly Header[], key: string): string[] {
  const values: string[] = [];
  for (const [name, value] of headers) if (name.length === key.length && name.toLowerCase() === key) values.push(value);
  return values;
}

export function wordsOf(values: readonly string[]): string[] {
  return values.flatMap((value) => value.split(/[ \t,]+/)).filter(Boolean);
}

export function variantOf(vary: readonly string[], request: IncomingRequest): string {
  let variant = "";
  for (const name of vary) {
    const value = request.header(name) ?? "";
    variant += `${SEPARATOR}${name}:${LISTS.has(name) ? value.replace(/[ ,]+/g, ",").replace(/^,|,$/g, "") : value}`;
  }
  return variant;
}

export function headOf({ status, reason, headers, length }: Entry): AnswerHead {
  return { status, reason, headers, contentLength: length, isChunked: false, keepsAlive: false };
}
