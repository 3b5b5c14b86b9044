/** Reads the head of an HTTP/1.x request. Whatever two parsers could read differently is refused. */
import type { HeadLimits } from "./endpoint.ts";
import { bitOf, type HeaderLine, parseHeaderLine, refuse } from "./header_line.ts";
import type { IncomingRequest } from "./request.ts";
import { HEADER_TOO_LARGE, HttpError } from "./status.ts";
import { hostOf, normalizePath } from "./uri.ts";

const CR = 13;

const REQUEST_LINE = /^([A-Z_-]+) +([^\x00-\x20\x7f]+)(?: +(HTTP\/[1-9]\d{0,2}\.\d{1,3}))? *$/;
/** Lets a TLS handshake or other binary noise be refused without waiting for a line end. */
const REQUEST_LINE_START = /^(?:\r?$|[A-Z_-]+(?: |$))/;
/** Past this, a line that trickles in is not read again for each piece. */
const LONGEST_METHOD_AWAITED = 32;
const ABSOLUTE_TARGET = /^[a-z][a-z\d+.-]*:\/\/((?:[a-z\d.-]*|\[[\w:.~!$&'()*+,;=-]*\])(?::\d*)?)([/?].*)?$/i;

const HOST = bitOf("host");
const EXPECT = bitOf("expect");
const FRAMING = bitOf("content-length") | bitOf("transfer-encoding");

export class HeadParser {
  isDone = false;
  readonly headers: HeaderLine[] = [];
  #partialLine = "";
  #singlesSeen = 0;
  #roomInBuffer: number;
  #largeBuffersUsed = 0;

  /** `previous` is the headers of the connection's last request. Clients repeat most, which saves parsing them again. */
  constructor(readonly request: IncomingRequest, public limits: HeadLimits, readonly previous: HeaderLine[] = []) {
    request.headers = this.headers;
    this.#roomInBuffer = limits.firstSize;
  }

  /** Takes the next bytes and returns how many belong to the head. A malformed head sets `request.fault`. */
  feed(input: string): number {
    let at = 0;
    try {
      while (!this.isDone && at < input.length) {
        const lineFeed = input.indexOf("\n", at);
        const line = this.#partialLine + input.slice(at, lineFeed < 0 ? input.length : lineFeed);
        at = lineFeed < 0 ? input.length : lineFeed + 1;
        if (lineFeed < 0) this.#checkPartial(line);
        else this.#takeLine(line);
        this.#partialLine = lineFeed < 0 ? line : "";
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
    const isAtMethod = this.request.method === "" && this.#partialLine.length < LONGEST_METHOD_AWAITED;
    if (isAtMethod && !REQUEST_LINE_START.test(line)) {
      this.request.line = line.slice(0, this.limits.largeSize);
      refuse(400, "an invalid method");
    }
    this.#makeRoom(line.length + 1);
  }

  #makeRoom(size: number): void {
    if (size <= this.#roomInBuffer) return;
    if (size > this.limits.largeSize || this.#largeBuffersUsed >= this.limits.largeCount) {
      if (this.request.method === "") refuse(414, "too long a URI");
      refuse(HEADER_TOO_LARGE, "too large a header");
    }
    this.#largeBuffersUsed++;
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
    const { 1: method, 2: target, 3: protocol } = REQUEST_LINE.exec(line) ?? refuse(400, "an invalid request line");
    // The literal compares by identity from here on.
    request.method = method === "GET" ? "GET" : method;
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
    this.#takeHost(hostOf(authority) ?? refuse(400, "an invalid host in the request line"), authority);
    return rest[0] === "/" ? rest : `/${rest}`;
  }

  #takeHost(host: string, authority: string): void {
    this.request.host = host;
    this.request.authority = authority;
    if (this.limits.forHost) this.limits = this.limits.forHost(host);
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
    const { request, headers, previous } = this;
    if (headers.length >= this.limits.maxHeaders) refuse(HEADER_TOO_LARGE, "too many headers");
    const isRepeat = headers.length < previous.length && previous[headers.length].line === line;
    const header = isRepeat ? previous[headers.length] : parseHeaderLine(line);
    headers.push(header);
    if (this.#singlesSeen & header.singleBit) refuse(400, `two "${header.name}" headers`);
    this.#singlesSeen |= header.singleBit;
    request.hasOddHeaderNames ||= header.hasOddName;
    request.isConditional ||= header.isCondition;
    if (header.host !== "" && request.host === "") this.#takeHost(header.host, header.value);
  }

  #finish(): void {
    const { request } = this;
    const isModern = request.version > 10;
    if (isModern && !(this.#singlesSeen & HOST)) refuse(400, 'an HTTP/1.1 request without "Host"');
    if (this.#singlesSeen & FRAMING) this.#takeFraming();
    if (request.method === "TRACE" || request.method === "CONNECT") refuse(405, `the ${request.method} method`);
    const connection = request.header("connection")?.toLowerCase() ?? "";
    request.wantsKeepAlive = !connection.includes("close") && (isModern || connection.includes("keep-alive"));
    request.expectsContinue = isModern && (this.#singlesSeen & EXPECT) !== 0 &&
      request.header("expect")?.toLowerCase() === "100-continue";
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
