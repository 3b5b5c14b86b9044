/** `charset_map`, and the conversion of text by it. */
import { Buffer } from "node:buffer";
import { decodeUtf8, encodeUtf8, lowerAscii } from "../../common/bytes.ts";
import { type Directive, InvalidValue } from "../../config/tree.ts";
import { invalid } from "../../config/values.ts";
import type { BodyStream } from "../../http/reply.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Place } from "../../pipeline/module.ts";
import { readText, type Script } from "../filtering/script.ts";

const UTF8 = "utf-8";
const UTF8_SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;
const UNFINISHED_SEQUENCE = /(?:[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?|[\xf0-\xf4][\x80-\xbf]{0,2})$/;

export interface Recoding {
  keepsLength: boolean;
  /** How many bytes at the end of `text` cannot be converted before more have come. */
  unfinished(text: string): number;
  convert(text: string): string;
}

/** What a configuration knows of character sets. */
export interface Charsets {
  /** By lower-case name: the first spelling that it used, which nginx sends for all. */
  names: Map<string, string>;
  recodings: Map<string, Recoding>;
}

export function charsetsOf(): Charsets {
  return { names: new Map(), recodings: new Map() };
}

export function spellingOf(name: string, load: Load): string {
  const { names } = load.shared(charsetsOf);
  const spelling = names.get(lowerAscii(name)) ?? name;
  names.set(lowerAscii(name), spelling);
  return spelling;
}

export function recodingKey(from: string, to: string): string {
  return lowerAscii(`${from}\n${to}`);
}

/** ASCII stays as it is unless the table says otherwise, and other bytes that it lacks become "?". */
export function fromSingleBytes(table: ReadonlyMap<string, string>, keepsLength: boolean): Recoding {
  const changed = [...table.keys()].map((byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`);
  const pattern = new RegExp(`[\\x80-\\xff${changed.join("")}]`, "g");
  return {
    keepsLength,
    unfinished: () => 0,
    convert: (text) => text.replace(pattern, (byte) => table.get(byte) ?? "?"),
  };
}

function isCharacter(sequence: string): boolean {
  return encodeUtf8(decodeUtf8(sequence)) === sequence && [...decodeUtf8(sequence)].length === 1;
}

/** Characters that the table lacks become HTML references, and what is not UTF-8 becomes "?". */
export function fromUtf8(table: ReadonlyMap<string, string>): Recoding {
  const convertOne = (sequence: string): string =>
    table.get(sequence) ?? (isCharacter(sequence) ? `&#${decodeUtf8(sequence).codePointAt(0)};` : "?");
  return {
    keepsLength: false,
    unfinished: (text) => UNFINISHED_SEQUENCE.exec(text.slice(-3))?.[0].length ?? 0,
    convert: (text) => text.replace(UTF8_SEQUENCE, convertOne),
  };
}

export function* recode(source: BodyStream, recoding: Recoding): Script {
  let held = "";
  for (let piece; (piece = yield* readText(source)) !== null;) {
    const text = held + piece;
    const end = text.length - recoding.unfinished(text);
    held = text.slice(end);
    yield recoding.convert(text.slice(0, end));
  }
  yield recoding.convert(held);
}

function readByte(hex: string): string {
  return /^0*[\da-f]{1,2}$/i.test(hex)
    ? String.fromCharCode(parseInt(hex, 16))
    : invalid(hex, "a byte in hex, like C0");
}

function readSequence(hex: string): string {
  const sequence = Buffer.from(hex, "hex").toString("latin1");
  const isValid = sequence.length * 2 === hex.length && isCharacter(sequence);
  return isValid ? sequence : invalid(hex, "one UTF-8 character in hex, like D18E");
}

function readPair({ name, args, block }: Directive, isToUtf8: boolean): [string, string] {
  if (args.length !== 1 || block) throw new InvalidValue('a line in "charset_map" is two hex codes and ";"');
  return [readByte(name), isToUtf8 ? readSequence(args[0]) : readByte(args[0])];
}

/** One map serves both directions. */
export function readCharsetMap(args: string[], { load, directive }: Place): void {
  const [from, to] = args.map((name) => lowerAscii(spellingOf(name, load)));
  const { recodings } = load.shared(charsetsOf);
  if (from === to) throw new InvalidValue(`"charset_map" needs two different charsets, not "${from}" twice`);
  if (from === UTF8) throw new InvalidValue(`"charset_map" takes utf-8 second; swap the charsets and their codes`);
  if (recodings.has(recodingKey(from, to))) {
    throw new InvalidValue(`duplicate "charset_map" between "${from}" and "${to}"; keep one of them`);
  }
  const isToUtf8 = to === UTF8;
  const pairs = (directive.block ?? []).map((line) => load.attempt(line, () => readPair(line, isToUtf8)))
    .filter((pair) => pair !== undefined);
  const reverse = new Map(pairs.map(([source, target]) => [target, source]));
  recodings.set(recodingKey(from, to), fromSingleBytes(new Map(pairs), !isToUtf8));
  recodings.set(recodingKey(to, from), isToUtf8 ? fromUtf8(reverse) : fromSingleBytes(reverse, true));
}
