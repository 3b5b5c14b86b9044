/**
 * nginx compares and copies bytes, so configuration and requests are held as byte strings: one character a byte.
 * They become Unicode only at the edges (file names, the app, the terminal).
 */
import { Buffer } from "node:buffer";

export const NO_BYTES: Uint8Array<ArrayBuffer> = new Uint8Array(0);

const encoder = new TextEncoder();
/** Up to this length, a loop is quicker than a call into the encoder. */
const SHORT_TEXT = 48;
const NON_ASCII = /[^\x00-\x7f]/;
/** What `Buffer`'s own `toString` calls. It takes any Uint8Array, which saves wrapping one. */
const latin1Slice: (this: Uint8Array, start: number, end: number) => string = Buffer.prototype.latin1Slice;

/** Shares memory with `bytes`. Several times quicker than `subarray` on a Buffer. */
export function view(bytes: Uint8Array, start: number, end: number = bytes.length): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

export function toByteString(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  return latin1Slice.call(bytes, start, end);
}

/** Whether `bytes` has this byte string at `offset`. */
export function startsWithText(bytes: Uint8Array, offset: number, text: string): boolean {
  if (offset + text.length > bytes.length) return false;
  for (let i = 0; i < text.length; i++) if (bytes[offset + i] !== text.charCodeAt(i)) return false;
  return true;
}

/** Copies a byte string into `target`, which must have room, and returns the offset after it. */
export function writeByteString(target: Uint8Array, offset: number, text: string): number {
  const isEncoded = text.length > SHORT_TEXT &&
    encoder.encodeInto(text, view(target, offset, offset + text.length)).read === text.length;
  if (!isEncoded) {
    for (let i = 0; i < text.length; i++) target[offset + i] = text.charCodeAt(i);
  }
  return offset + text.length;
}

export function fromByteString(text: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(text.length);
  writeByteString(bytes, 0, text);
  return bytes;
}

/** A byte string as C takes it, ending in NUL. */
export function cString(text: string): Uint8Array<ArrayBuffer> {
  return fromByteString(`${text}\0`);
}

/** Unicode text as the byte string of its UTF-8. */
export function encodeUtf8(text: string): string {
  return NON_ASCII.test(text) ? Buffer.from(text, "utf8").toString("latin1") : text;
}

/** A byte string read as UTF-8. */
export function decodeUtf8(bytes: string): string {
  return NON_ASCII.test(bytes) ? Buffer.from(bytes, "latin1").toString("utf8") : bytes;
}

export function isUtf8(bytes: string): boolean {
  return encodeUtf8(decodeUtf8(bytes)) === bytes;
}

/** A byte string in UTF-8, whether it was in that or in Latin-1. */
export function asUtf8(bytes: string): string {
  return isUtf8(bytes) ? bytes : encodeUtf8(bytes);
}

/** `text.slice(start).split(separator)`, for one character. On a short text it takes a third of the time. */
export function splitAt(text: string, separator: string, start = 0): string[] {
  const parts: string[] = [];
  for (let end; (end = text.indexOf(separator, start)) >= 0; start = end + 1) parts.push(text.slice(start, end));
  parts.push(text.slice(start));
  return parts;
}

/** Lowers A to Z only: `toLowerCase` would also change bytes above 127. */
export function lowerAscii(bytes: string): string {
  return NON_ASCII.test(bytes) ? bytes.replace(/[A-Z]+/g, (run) => run.toLowerCase()) : bytes.toLowerCase();
}

export function joinBytes(chunks: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const joined = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    joined.set(chunk, offset);
    offset += chunk.length;
  }
  return joined;
}

/** The two upper-case hex digits of a one-byte string. */
export function hexOf(byte: string): string {
  return byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0");
}
