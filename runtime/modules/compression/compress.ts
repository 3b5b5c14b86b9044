/** The filter behind every content coding. A new coding supplies an `Encoder` and its directives. */
import type { Header, Reply } from "../../http/reply.ts";
import { typeMatcher } from "../../pipeline/core/mime_types.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Filter } from "../../pipeline/module.ts";
import { replaceBody, Source } from "../filtering/source.ts";
import { addVary } from "./negotiation.ts";
import { type Totals, ZlibBody, type ZlibEngine } from "./zlib_body.ts";

const STREAM_PIECE = 128 * 1024;

/** A coding with one set of options. */
export interface Encoder {
  /** As in Content-Encoding. */
  name: string;
  /** Equal for encoders that give equal bytes. */
  key: string;
  flushKind: number;
  encode(bytes: Uint8Array): Uint8Array;
  /** `length` is the input's, or -1. */
  createEngine(length: number): ZlibEngine;
}

export interface CompressionRules {
  types: string[][];
  minLength: number;
  sendsVary: boolean;
  isAccepted(exchange: Exchange, reply: Reply): boolean;
}

/** Compressed bodies by encoder. Each lives as long as the cached file or page that it was made from. */
const kept = new WeakMap<Uint8Array, Map<string, Uint8Array>>();

function keptForm(body: Uint8Array, encoder: Encoder): Uint8Array {
  let forms = kept.get(body);
  if (!forms) kept.set(body, forms = new Map());
  let form = forms.get(encoder.key);
  // The copy lets go of zlib's much larger working buffer.
  if (!form) forms.set(encoder.key, form = new Uint8Array(encoder.encode(body)));
  return form;
}

function resultOf(): Totals & { coding: string } {
  return { coding: "", input: 0, output: 0 };
}

/** The value of `$gzip_ratio` and its like. */
export function ratioOf(exchange: Exchange, coding: string): string | undefined {
  const result = exchange.note(resultOf);
  return result.coding === coding && result.output > 0 ? (result.input / result.output).toFixed(2) : undefined;
}

export function compress(reply: Reply, encoder: Encoder, exchange: Exchange): void {
  const { body, length, isBodyReused } = reply;
  const result = exchange.note(resultOf);
  result.coding = encoder.name;
  if (body instanceof Uint8Array && (length < 0 || length === body.length) && exchange.request.method !== "HEAD") {
    const compressed = isBodyReused ? keptForm(body, encoder) : encoder.encode(body);
    result.input = body.length;
    result.output = compressed.length;
    replaceBody(reply, compressed);
    reply.isBodyReused = isBodyReused;
  } else {
    const source = new Source(reply, STREAM_PIECE);
    const record = (totals: Totals): void => void Object.assign(result, totals);
    replaceBody(reply, new ZlibBody(source, () => encoder.createEngine(length), encoder.flushKind, record));
  }
}

export function isWorthCompressing(
  reply: Reply,
  minLength: number,
  isCompressible: (type: string) => boolean,
): boolean {
  const { status, length } = reply;
  if ((status !== 200 && status !== 403 && status !== 404) || (length >= 0 && length < minLength)) return false;
  return isCompressible(reply.type) && !reply.header("content-encoding");
}

export function compressionFilter(encoder: Encoder, rules: CompressionRules): Filter {
  const isCompressible = typeMatcher(rules.types);
  const contentEncoding: Header = ["Content-Encoding", encoder.name];
  return (reply, exchange) => {
    if (!isWorthCompressing(reply, rules.minLength, isCompressible)) return;
    if (rules.sendsVary) addVary(reply, exchange);
    if (!rules.isAccepted(exchange, reply)) return;
    compress(reply, encoder, exchange);
    reply.headers.push(contentEncoding);
  };
}
