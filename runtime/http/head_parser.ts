/** Reads the head of an HTTP/1.x request. Whatever two parsers could read differently is refused. */
import { lowerAscii } from "../common/bytes.ts";
import type { HeadLimits } from "./endpoint.ts";
import type { IncomingRequest } from "./request.ts";
import { HEADER_TOO_LARGE, HttpError } from "./status.ts";
import { hostOf, normalizePath } from "./uri.ts";

const MAX_HEADERS = 1000;
const CR = 13;

const REQUEST_LINE = /^([A-Z_-]+) +([^\x00-\x20\x7f]+)(?: +(HTTP\/[1-9]\d{0,2}\.\d{1,3}))? *$/;
/** Lets a TLS handshake or other binary noise be refused without waiting for a line end. */
const REQUEST_LINE_START = /^(?:\r?$|[A-Z_-]+(?: |$))/;
const ABSOLUTE_TARGET = /^[a-z][a-z\d+.-]*:\/\/((?:[a-z\d.-]*|\[[\w:.~!$&'()*+,;=-]*\])(?::\d*)?)([/?].*)?$/i;
const PLAIN_NAME = /^[A-Za-z\d-]+$/;
const FORBIDDEN_IN_NAME = /[\x00-\x20\x7f]|^$/;
const FORBIDDEN_IN_VALUE = /[\0\r]/;

/** Headers that may appear once, each with its bit. */
const SINGLE_HEADERS = new Map(
  [
    "host",
    "content-length",
    "transfer-encoding",
    "authorization",
    "expect",
    "content-range",
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-range",
    "if-unmodified-since",
  ].map((key, index) => [key, 1 << index]),
);

function refuse(status: number, what: string): never {
  throw new HttpError(status, `client sent ${what}`);
}

function trimSpaces(line: string, from: number): string {
  let [start, end] = [from, line.length];
  while (start < end && (line[start] === " " || line[start] === "\t")) start++;
  while (end > start && (line[end - 1] === " " || line[end - 1] === "\t")) end--;
  return line.slice(start, end);
}

export class HeadParser {
  isDone = false;
  #partialLine = "";
  #singlesSeen = 0;
  #roomInBuffer: number;
  #largeBuffersLeft: number;

  constructor(readonly request: IncomingRequest, readonly limits: HeadLimits) {
    this.#roomInBuffer = limits.firstSize;
    this.#largeBuffersLeft = limits.largeCount;
  }

  /** Takes the next bytes and returns how many belong to the head. A malformed head sets `request.fault`. */
  feed(input: string): number {
    let at = 0;
    try {
      while (!this.isDone && at < input.length) {
        const lineFeed = input.indexOf("\n", at);
        const line = this.#partialLine + input.slice(at, lineFeed < 0 ? input.length : lineFeed);
        at = lineFeed < 0 ? input.length : lineFeed + 1;
        this.#partialLine = lineFeed < 0 ? line : "";
        if (lineFeed < 0) this.#checkPartial(line);
        else this.#takeLine(line);
      }
    } catch (error) {
      if (!(error instanceof HttpError)) throw error;
      this.fail(error);
    }
    this.request.size += at;
    return at;
  }

  fail(fault: HttpError): void {
    this.request.fault = fault;
    this.isDone = true;
  }

  #checkPartial(line: string): void {
    if (this.request.method === "" && !REQUEST_LINE_START.test(line)) {
      this.request.line = line.slice(0, this.limits.largeSize);
      refuse(400, "an invalid method");
    }
    this.#makeRoom(line.length + 1);
  }

  #makeRoom(size: number): void {
    if (size <= this.#roomInBuffer) return;
    if (size > this.limits.largeSize || this.#largeBuffersLeft === 0) {
      if (this.request.method === "") refuse(414, "too long a URI");
      refuse(HEADER_TOO_LARGE, "too large a header");
    }
    this.#largeBuffersLeft--;
    this.#roomInBuffer = this.limits.largeSize;
  }

  #takeLine(raw: string): void {
    this.#makeRoom(raw.length + 1);
    this.#roomInBuffer -= raw.length + 1;
    const line = raw.charCodeAt(raw.length - 1) === CR ? raw.slice(0, -1) : raw;
    if (this.request.method === "") {
      if (line !== "") this.#takeRequestLine(line);
    } else if (line === "") this.#finish();
    else this.#takeHeader(line);
  }

  #takeRequestLine(line: string): void {
    const { request } = this;
    request.line = line;
    const [, method, target, protocol] = REQUEST_LINE.exec(line) ?? refuse(400, "an invalid request line");
    request.method = method;
    if (protocol === undefined) {
      if (method !== "GET") refuse(400, "an invalid method in an HTTP/0.9 request");
      request.version = 9;
      this.isDone = true;
    } else {
      request.protocol = protocol;
      if (!protocol.startsWith("HTTP/1.")) refuse(505, "an unsupported HTTP version");
      if (protocol !== "HTTP/1.1" && Number(protocol.slice(7)) === 0) request.version = 10;
    }
    this.#takeTarget(target[0] === "/" ? target : this.#takeAuthority(target));
  }

  /** Returns what follows the host in an absolute target. */
  #takeAuthority(target: string): string {
    const [, authority, rest = ""] = ABSOLUTE_TARGET.exec(target) ?? refuse(400, "an invalid request line");
    this.request.host = hostOf(authority) ?? refuse(400, "an invalid host in the request line");
    this.request.authority = authority;
    return rest[0] === "/" ? rest : `/${rest}`;
  }

  #takeTarget(target: string): void {
    const { request } = this;
    request.target = target;
    const hash = target.indexOf("#");
    let path = hash < 0 ? target : target.slice(0, hash);
    const question = path.indexOf("?");
    if (question >= 0) [path, request.query] = [path.slice(0, question), path.slice(question + 1)];
    request.hadEscapes = path.includes("%") || path.includes("+");
    request.path = normalizePath(path, this.limits.mergeSlashes) ?? refuse(400, "an invalid path");
  }

  #takeHeader(line: string): void {
    const { request } = this;
    const colon = line.indexOf(":");
    const name = colon < 0 ? line : line.slice(0, colon);
    const isPlain = PLAIN_NAME.test(name);
    if (!isPlain && FORBIDDEN_IN_NAME.test(name)) refuse(400, "an invalid header name");
    if (FORBIDDEN_IN_VALUE.test(line)) refuse(400, "an invalid header value");
    if (request.headers.length === MAX_HEADERS) refuse(HEADER_TOO_LARGE, "too many headers");
    const key = isPlain ? name.toLowerCase() : lowerAscii(name);
    const value = trimSpaces(line, name.length + 1);
    request.hasOddHeaderNames ||= !isPlain;
    request.headers.push({ name, key, value });

    const bit = SINGLE_HEADERS.get(key) ?? 0;
    if (this.#singlesSeen & bit) refuse(400, `two "${name}" headers`);
    this.#singlesSeen |= bit;
    request.isConditional ||= bit !== 0 && key.startsWith("if-");
    if (key === "host") {
      const host = hostOf(value) ?? refuse(400, "an invalid Host header");
      if (request.host === "") [request.host, request.authority] = [host, value];
    }
  }

  #finish(): void {
    const { request } = this;
    const isModern = request.version > 10;
    if (isModern && request.header("host") === undefined) refuse(400, 'an HTTP/1.1 request without "Host"');
    this.#takeFraming();
    if (request.method === "TRACE" || request.method === "CONNECT") refuse(405, `the ${request.method} method`);
    const connection = request.header("connection")?.toLowerCase() ?? "";
    request.wantsKeepAlive = !connection.includes("close") && (isModern || connection.includes("keep-alive"));
    request.expectsContinue = isModern && request.header("expect")?.toLowerCase() === "100-continue";
    this.isDone = true;
  }

  #takeFraming(): void {
    const { request } = this;
    const length = request.header("content-length");
    const encoding = request.header("transfer-encoding");
    if (length !== undefined) {
      if (encoding !== undefined) refuse(400, 'both "Content-Length" and "Transfer-Encoding"');
      if (!/^\d+$/.test(length) || Number(length) >= 2 ** 63) refuse(400, 'an invalid "Content-Length"');
      request.contentLength = Number(length);
    } else if (encoding !== undefined) {
      if (request.version <= 10) refuse(400, 'an HTTP/1.0 request with "Transfer-Encoding"');
      if (encoding.toLowerCase() !== "chunked") refuse(501, 'an unknown "Transfer-Encoding"');
      request.isChunked = true;
    }
  }
}
