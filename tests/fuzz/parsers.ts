/**
 * Each parser of outside input behind one face. `read(pieces)` gives plain data, or REFUSED. The limits are far above
 * the defaults, as a configuration may set them, so that they hide no fault of growth.
 */
import assert from "node:assert/strict";
import { isIP } from "node:net";
import { fromByteString, toByteString } from "../../runtime/common/bytes.ts";
import { parseNginx } from "../../runtime/config/nginx_parser.ts";
import { plainText } from "../../runtime/config/text_file.ts";
import { ConfigError } from "../../runtime/config/tree.ts";
import { ChunkedDecoder } from "../../runtime/http/body_decoder.ts";
import { parseHttpDate } from "../../runtime/http/date.ts";
import { forwardedElements } from "../../runtime/http/forwarded_header.ts";
import { HeadParser } from "../../runtime/http/head_parser.ts";
import { BrokenProxyHeader, parseProxyHeader } from "../../runtime/http/proxy_protocol.ts";
import { Reply } from "../../runtime/http/reply.ts";
import { IncomingRequest } from "../../runtime/http/request.ts";
import { HttpError } from "../../runtime/http/status.ts";
import { HelloReader } from "../../runtime/http/tls/client_hello.ts";
import { hostOf, normalizePath, splitSafeUri } from "../../runtime/http/uri.ts";
import { parseDump } from "../../runtime/migrate/source_dump.ts";
import { range } from "../../runtime/modules/range.ts";
import { SsiError, SsiParser } from "../../runtime/modules/ssi/parser.ts";
import { HeadReader } from "../../runtime/upstream/answer_head.ts";
import { UpstreamFailure } from "../../runtime/upstream/failure.ts";
import { RecordReader } from "../../runtime/upstream/fastcgi/records.ts";
import { CONFIG_TOKENS, configText } from "./config_grammar.ts";
import * as wire from "./grammars.ts";
import { orRefused, REFUSED } from "./target.ts";
import { any, mostly, seq, some, words } from "./text.ts";

const MAX_HEAD = 128 * 1024;
const LIMITS = { firstSize: 64, largeCount: 2, largeSize: MAX_HEAD / 2, mergeSlashes: true, maxHeaders: 1000 };
const LINE_BREAK = /[\0\r\n]/;

function readRequestHead(pieces) {
  const parser = new HeadParser(new IncomingRequest(undefined), LIMITS);
  let used = 0;
  for (const piece of pieces) {
    used += parser.feed(piece);
    if (parser.isDone) break;
  }
  const { fault, method, target, path, host, headers, contentLength, isChunked } = parser.request;
  if (fault) return REFUSED;
  assert.doesNotMatch(
    [method, target, host, ...headers.flatMap(({ name, value }) => [name, value])].join(),
    LINE_BREAK,
  );
  assert.ok(used <= MAX_HEAD + LIMITS.firstSize && !(isChunked && contentLength >= 0));
  return { isDone: parser.isDone, used, method, target, path, host, headers, contentLength, isChunked };
}

function readChunks(pieces, emit) {
  const decoder = new ChunkedDecoder();
  let used = 0;
  for (const piece of pieces) {
    const input = { buffer: fromByteString(piece), start: 0, end: piece.length };
    for (let bytes; (bytes = decoder.take(input));) emit(toByteString(bytes));
    used += input.start;
  }
  return { used, isDone: decoder.isDone };
}

/** The reader keeps the lines of earlier heads, as in a location. */
const answerHead = (dialect, recent = []) => (pieces, emit) => {
  const reader = new HeadReader(dialect, MAX_HEAD, recent);
  for (const piece of pieces) emit(reader.head ? piece : toByteString(reader.feed(fromByteString(piece)) ?? NOTHING));
  assert.doesNotMatch([reader.head?.reason, reader.head?.headers].join(), LINE_BREAK);
  return { ...reader.head };
};
const NOTHING = new Uint8Array();

function readRecords(pieces, emit) {
  let errorBytes = 0;
  const sink = { onStdout: (bytes) => emit(toByteString(bytes)), onStderr: (bytes) => errorBytes += bytes.length };
  const reader = new RecordReader(1, sink);
  for (const piece of pieces) reader.feed(fromByteString(piece));
  return { errorBytes, isEnded: reader.isEnded, hasClosedStdout: reader.hasClosedStdout };
}

function readProxy(pieces) {
  let seen = "";
  for (const piece of pieces) {
    const header = parseProxyHeader(seen += piece);
    if (!header) continue;
    assert.ok(header.size <= seen.length && (!header.ends || isIP(header.ends.remoteAddress)));
    return header;
  }
  return {};
}

function readHello(pieces) {
  const reader = new HelloReader();
  for (const piece of pieces) {
    const name = reader.feed(fromByteString(piece));
    if (name !== undefined) return name === "" ? REFUSED : { name };
  }
  return {};
}

function readPage(pieces, emit) {
  const parser = new SsiParser(256);
  for (const piece of pieces) {
    for (const token of parser.push(piece)) {
      emit(typeof token === "string" ? token : JSON.stringify(token instanceof SsiError ? [token.message] : token));
    }
  }
  emit(parser.end());
  return {};
}

const FILE = "0123456789";
const rangeFilter = range.filter({});

function readRange([text]) {
  const reply = Object.assign(new Reply(200), { body: fromByteString(FILE), length: FILE.length, allowsRanges: true });
  const request = { header: (name) => name === "range" ? text : undefined };
  if (rangeFilter(reply, { request, addPendingHeader() {} }) === 416) return REFUSED;
  const body = toByteString(reply.body);
  assert.equal(body.length, reply.length);
  const stated = reply.headers.filter(([name]) => name === "Content-Range").map(([, value]) =>
    `${value}\r\n\r\n${body}`
  );
  for (const [, first, last, part] of (stated[0] ?? body).matchAll(/bytes (\d+)-(\d+)\/10\r\n\r\n(\d*)/g)) {
    assert.ok(Number(last) < FILE.length && part === FILE.slice(Number(first), Number(last) + 1));
  }
  return { status: reply.status };
}

function readUri([text]) {
  assert.doesNotMatch(hostOf(text) ?? "", /[\0/]|\.\./);
  assert.doesNotMatch(splitSafeUri(text)?.uri ?? "", /\0|(^|\/)\.\.(\/|$)/);
  const [merged, unmerged] = [true, false].map((mergeSlashes) => normalizePath(`/${text}`, mergeSlashes));
  assert.doesNotMatch(`${merged}/${unmerged}/`, /\/\.\.?\//);
  assert.doesNotMatch(merged ?? "", /\/\//);
  return merged === undefined ? REFUSED : { merged };
}

const number = mostly(words("0 1 5 9 10"), ["", "00", "9".repeat(19), "9".repeat(400)]);
const gap = mostly("", [" "], 3);
const pair = seq(gap, words("for by proto host"), "=", words(`192.0.2.1 "[::1]:80" "a\\"b,;" unknown`), gap);
const ssiCommand = seq("<!--#", gap, words("echo if set"), some(any(' var="a"', " expr='$a = \\'b'"), 2), gap, "-->");
const heading = seq("# configuration file ", words("/a/nginx.conf /a/b.conf b.conf /a / .. /a/b.conf/c"), ":\n");
const dumpLine = any(heading, "include *.conf;\n", "nginx: [warn] a\n", "\x1b[0m", "a b;\n", "\n");

const parser = (grammar, tokens, OwnError, read, isStreamed = true) => ({
  grammar,
  tokens: [...tokens],
  isStreamed,
  read: (pieces, emit = () => {}) => OwnError ? orRefused(OwnError, () => read(pieces, emit)) : read(pieces, emit),
});
const wholeText = (grammar, tokens, OwnError, read) => parser(grammar, tokens, OwnError, read, false);

export const PARSERS = {
  "request": parser(wire.request, wire.HTTP_TOKENS, undefined, readRequestHead),
  "chunks": parser(wire.bodyParts("1\r\na\r\n").chain(wire.chunked), wire.HTTP_TOKENS, HttpError, readChunks),
  "answer": parser(wire.httpAnswer, wire.HTTP_TOKENS, UpstreamFailure, answerHead("http")),
  "cgi": parser(wire.cgiAnswer, wire.HTTP_TOKENS, UpstreamFailure, answerHead("cgi")),
  "fastcgi": parser(wire.fastCgiAnswer, wire.FASTCGI_TOKENS, UpstreamFailure, readRecords),
  "proxy-protocol": parser(wire.proxyHeader, wire.HTTP_TOKENS, BrokenProxyHeader, readProxy),
  "client-hello": parser(
    wire.clientHello,
    ["\0", "\xff", "\x16\x03\x01\0\0", "\x16\x03\x01\0\x01a"],
    undefined,
    readHello,
  ),
  "ssi": parser(some(any(ssiCommand, "text", "<!-", "<"), 4), [..."<!-#>\"'\\= ", "<!--#", "-->"], undefined, readPage),
  "range": wholeText(
    seq("bytes=", some(seq(gap, number, gap, "-", gap, number, gap), 3, 1, ",")),
    " ,-0x",
    undefined,
    readRange,
  ),
  "uri": wholeText(some(words("/ / . .. %2e %2F %00 % a ? : [ ]"), 10), "/.%\\a", undefined, readUri),
  "date": wholeText(
    any("Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"),
    " ,-:9a",
    undefined,
    ([text]) => ({ time: parseHttpDate(text) }),
  ),
  "forwarded": wholeText(some(some(pair, 3, 1, ";"), 3, 1, ","), ' \t,;="\\', undefined, ([text]) => [
    ...forwardedElements(text),
  ]),
  "nginx.conf": wholeText(configText, CONFIG_TOKENS, ConfigError, ([text]) => ({
    count: parseNginx(plainText(fromByteString(text)), "f").length,
  })),
  "dump": wholeText(seq(heading, some(dumpLine, 6)), [..."\n\r #:;{/", "a/", "\x1b["], undefined, ([text]) => {
    const dump = parseDump(text, "/dump.txt");
    return dump ? { files: dump.matching("/*/*.conf") } : REFUSED;
  }),
};
