import type { MaybePromise } from "../common/async.ts";
import { fromByteString, joinBytes, view } from "../common/bytes.ts";
import { count } from "../config/values.ts";
import { parseHttpDate } from "../http/date.ts";
import type { BodyPart, BodyStream, Header, Reply } from "../http/reply.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK, defineModule, one } from "../pipeline/module.ts";

const ACCEPT_RANGES: Header = ["Accept-Ranges", "bytes"];

interface Span {
  start: number;
  end: number;
}

/** The spans that lie within the body. Empty if there are none, or if the header is malformed. */
function parseSpans(list: string, size: number): Span[] {
  const spans: Span[] = [];
  for (const text of list.split(",")) {
    const [, first, last, suffix] = /^ *(?:(\d+) *-(?: *(\d+))?|-(\d+)) *$/.exec(text) ?? [];
    if ((first ?? suffix) === undefined || [first, last, suffix].some((n) => Number(n) >= 2 ** 63)) return [];
    const start = suffix ? Math.max(0, size - Number(suffix)) : Number(first);
    const end = last ? Math.min(size, Number(last) + 1) : size;
    if (start < end) spans.push({ start, end });
  }
  return spans;
}

function isStillCurrent(validator: string | undefined, reply: Reply): boolean {
  if (validator === undefined) return true;
  return validator.endsWith('"')
    ? validator === reply.etag
    : parseHttpDate(validator) === parseHttpDate(reply.lastModified);
}

function sizeOf(parts: readonly BodyPart[]): number {
  return parts.reduce((size, part) => size + (part instanceof Uint8Array ? part.length : part.end - part.start), 0);
}

/** Drops the start of a stream that cannot seek. The reply's length cuts off its end. */
function skipping(source: BodyStream, count: number): BodyStream {
  const skip = async (): Promise<Uint8Array | null> => {
    for (let piece; (piece = await source.read());) {
      const skipped = Math.min(count, piece.length);
      count -= skipped;
      if (count === 0) return view(piece, skipped);
    }
    return null;
  };
  return {
    read: (): MaybePromise<Uint8Array | null> => count > 0 ? skip() : source.read(),
    close: () => source.close(),
  };
}

function sendSpans(reply: Reply, spans: readonly Span[]): void {
  const { body, type, length } = reply;
  const contentRange = ({ start, end }: Span): string => `bytes ${start}-${end - 1}/${length}`;
  let parts: readonly BodyPart[] = spans;
  reply.removeHeader("content-range");
  if (spans.length === 1) reply.headers.push(["Content-Range", contentRange(spans[0])]);
  else {
    const boundary = String(crypto.getRandomValues(new BigUint64Array(1))[0]).padStart(20, "0");
    const opening = `\r\n--${boundary}\r\n${type && `Content-Type: ${type}\r\n`}Content-Range: `;
    parts = [
      ...spans.flatMap((span) => [fromByteString(`${opening}${contentRange(span)}\r\n\r\n`), span]),
      fromByteString(`\r\n--${boundary}--\r\n`),
    ];
    reply.type = `multipart/byteranges; boundary=${boundary}`;
  }
  if (body instanceof Uint8Array) {
    reply.body = joinBytes(
      parts.map((part) => part instanceof Uint8Array ? part : body.subarray(part.start, part.end)),
    );
  } else if (body.select) body.select(parts);
  else reply.body = skipping(body, spans[0].start);
  reply.isBodyReused = false;
  reply.status = 206;
  reply.reason = "";
  reply.length = sizeOf(parts);
}

function applyRange(reply: Reply, exchange: Exchange, maxRanges: number): number | undefined {
  if (!reply.allowsRanges || reply.status !== 200 || reply.length < 0) return;
  const { request } = exchange;
  const header = request.header("range");
  // An upstream's own word on ranges gives way to ours.
  if (!reply.isConditional) reply.removeHeader("accept-ranges");
  if (header && /^bytes=./i.test(header) && isStillCurrent(request.header("if-range"), reply)) {
    const spans = parseSpans(header.slice(6), reply.length);
    const wantsAllOfNothing = reply.length === 0 && /[=,] *(0+ *-|-\d)/.test(header);
    if (spans.length === 0 && !wantsAllOfNothing) {
      // The error keeps the added headers, without which a script on another origin could not read it.
      reply.removeHeader("content-range");
      exchange.pendingHeaders = [...reply.headers];
      exchange.addPendingHeader("Content-Range", `bytes */${reply.length}`);
      return 416;
    }
    const { body, length } = reply;
    // An array that is shorter than announced is the body of a HEAD, or was cut short.
    const mostSpans = (body instanceof Uint8Array ? body.length === length : body.select) ? maxRanges : 1;
    // Overlapping spans could make an answer many times the file's size.
    if (spans.length > 0 && spans.length <= mostSpans && sizeOf(spans) <= length) {
      return void sendSpans(reply, spans);
    }
  }
  reply.headers.push(ACCEPT_RANGES);
}

export const range = defineModule({
  name: "range requests",
  directives: { max_ranges: { contexts: ANY_BLOCK, args: one(count) } },
  filter: ({ max_ranges = Infinity }) =>
    max_ranges > 0 && ((reply, exchange) => applyRange(reply, exchange, max_ranges)),
});
