/** What clients, upstreams and load balancers send, well-formed or nearly so. */
import { byteString, fc } from "../support/property.ts";
import { SIGNATURE } from "../support/proxy_protocol.ts";
import { any, anyByte, mostly, mutated, seq, some, words } from "./text.ts";

export const HTTP_TOKENS = ["\r", "\n", "\r\n", " ", "\t", "\0", ":", ";", ",", "0", "A", "\x0b", "\x85", "\xa0"];

const eol = mostly("\r\n", ["\n", any("\r", "\r\r\n", " \r\n", "\n\r", "\r\n ", "\r\n\t", "\0\r\n")], 40);
const oddColon = any(":", ":  ", ":\t", " : ", "\t:", ":\r\n ", ":\x0b", "::", " ");
const spellings = (
  name,
) => [name.toLowerCase(), name.toUpperCase(), name.replace("-", "_"), ` ${name}`, `${name}\xa0`, `X-${name}`];

/** A header is odd in one way at a time. */
const header = (name, value, oddValues = [value]) =>
  mostly(seq(name, ": ", value, eol), [
    seq(any(...spellings(name)), ": ", value, eol),
    seq(name, oddColon, value, eol),
    seq(name, ": ", any(...oddValues), eol),
  ], 3);

function contentLength(size) {
  const forms = ["0N", "+N", "-N", "N ", "N\t", "N,N", "N, 0", "N N", "N.0", "Ne0", "0xN", "N;", `${"0".repeat(30)}N`];
  const others = ["", "0", `${size + 1}`, `${size >> 1}`, `${2n ** 32n + BigInt(size)}`, `${2n ** 64n + BigInt(size)}`];
  return header("Content-Length", `${size}`, [...forms.map((form) => form.replaceAll("N", size)), ...others]);
}

const transferEncoding = header(
  "Transfer-Encoding",
  "chunked",
  [
    ...["Chunked", "CHUNKED", "chunked ", "chunked\t", "identity", "", "xchunked", '"chunked"', "chunked;q=1"],
    ...["gzip, chunked", "chunked, identity", "chunked, chunked", ",chunked", "chun\xe2\x84\xaaed"],
  ],
);

function sizeLine(size) {
  const forms = ["00N", "0xN", "+N", "-N", " N", "N ", "N\t", "N_", "N x", `${"0".repeat(20)}N`, `1${"0".repeat(15)}N`];
  const hex = size.toString(16);
  const odd = [hex.toUpperCase(), (size + 2).toString(16), ...forms.map((form) => form.replace("N", hex))];
  const extension = mostly(
    "",
    [";", ";a", ";a=b", " ;a=b", ';a="b;c"', ';a="\r\n"', ";a\nb", ";a\rb", ";\0", ";\xff"],
    6,
  );
  return seq(mostly(hex, odd, 16), extension, eol);
}

const trailer = any(
  "A: b",
  "Content-Length: 5",
  "Transfer-Encoding: chunked",
  " folded",
  "GET /return/t HTTP/1.1",
  "\t",
);

export const chunked = (parts) =>
  seq(
    ...parts.flatMap((part) => [sizeLine(part.length), part, mostly(eol, ["", "XX"], 40)]),
    sizeLine(0),
    mostly("", [some(seq(trailer, eol), 2)], 3),
    eol,
  );

/** Bodies hold whole messages, so that a parser which ends one too early has something to accept. */
export const bodyParts = (decoy) => fc.array(any("a", "hello", decoy, decoy, "0\r\n\r\n", "\r\n"), { maxLength: 2 });

/** The framing headers, any others, the blank line and the body. */
function framed(decoy, otherHeader) {
  const others = some(otherHeader, 1);
  return fc.tuple(bodyParts(decoy), fc.boolean())
    .chain(([parts, isChunked]) => fc.tuple(isChunked ? chunked(parts) : any(parts.join("")), fc.constant(isChunked)))
    .chain(([body, isChunked]) => {
      const either = any(transferEncoding, contentLength(body.length), contentLength(3));
      const framing = isChunked ? transferEncoding : contentLength(body.length);
      const odd = ["", either, seq(framing, others, either), seq(either, framing)];
      return seq(others, mostly(framing, odd, 10), others, eol, body);
    });
}

const requestHeader = mostly(
  any("X: y\r\n", "Connection: keep-alive\r\n", header("Expect", "100-continue")),
  [
    header("Connection", any("close", "Content-Length", "Transfer-Encoding", "keep-alive, close", "upgrade")),
    header("Expect", any("100-Continue", "x")),
    header("X", any("", "a\rContent-Length: 3", "a\0", "\xff", "a\r\n Content-Length: 3")),
    seq(any("Upgrade: h2c", "TE: chunked", "Host: b", "NoColon", ": x", "Content-Length", "HTTP/1.1 200"), eol),
  ],
);

const requestLine = seq(
  mostly("", ["\r\n", "\n", "\r", "\r\n\r\n", " "], 20),
  mostly(words("POST GET"), [words("HEAD PUT DELETE OPTIONS M-SEARCH get TRACE CONNECT")]),
  mostly(" ", ["  ", "\t"], 30),
  mostly("", ["http://a", "HTTP://b:80", "https://[::1]", "http://u@a", "*", "//"], 20),
  words("/echo/ /echo/ /stream/ /static/ /return/ /missing/ /denied/ /small/"),
  fc.noBias(fc.nat(999)).map(String),
  mostly("", ["?a", "#a", "%0a", "%", " x", "/../1", "\xff"], 20),
  mostly(" HTTP/1.1", [
    " HTTP/1.0",
    " HTTP/1.0",
    "",
    words("0.9 1.2 1.01 1.00 01.1 1.10 2.0 1").map((v) => ` HTTP/${v}`),
  ], 12),
  eol,
);

const DECOY_REQUEST = "GET /return/decoy HTTP/1.1\r\nHost: a\r\n\r\n";

export const request = seq(requestLine, mostly(seq("Host: a", eol), [""], 30), framed(DECOY_REQUEST, requestHeader));

const DECOY_ANSWER = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\ndecoy";
const answerHeader = any(
  "X: y\r\n",
  header("Connection", any("close", "keep-alive")),
  mostly(
    "Content-Type: a/b\r\n",
    [seq(any("NoColon", ": x", "X: a\rb", "X: \0", "Status: 404", "HTTP/1.1 200"), eol)],
    3,
  ),
);
const status = mostly(
  "200 OK",
  ["200", "200 ", "404 No", "204 No", "304 No", "205 R", "999 x", "20", "2000", "2 00"],
  4,
);
const afterHead = seq(framed(DECOY_ANSWER, answerHeader), any("", "", DECOY_ANSWER, "\r\n"));

export const httpAnswer = seq(
  mostly("", ["HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 103 Hints\r\nContent-Length: 3\r\n\r\n", "\r\n"], 20),
  mostly("HTTP/1.1 ", ["HTTP/1.0 ", "HTTP/1.1  ", "HTTP/2.0 ", "HTTP/1.10 ", "http/1.1 "]),
  status,
  eol,
  afterHead,
);

export const cgiAnswer = seq(any("", header("Status", status)), afterHead);

const twoBytes = (number) => String.fromCharCode(number >> 8, number & 255);

export const record = (type, content, padding = 0) =>
  `\x01${String.fromCharCode(type)}\0\x01${twoBytes(content.length)}${String.fromCharCode(padding)}\0` +
  content + "\0".repeat(padding);

export const FASTCGI_TOKENS = [
  "\0",
  "\x01",
  "\x03",
  "\x06",
  "\x07",
  "\xff",
  record(6, ""),
  record(6, "a"),
  record(7, "a"),
];

export const fastCgiAnswer = fc.tuple(cgiAnswer, fc.integer({ min: 1, max: 80 }), fc.nat(7)).chain(
  ([text, size, padding]) =>
    seq(
      ...(text.match(new RegExp(`[^]{1,${size}}`, "g")) ?? []).map((part) => record(6, part, padding)),
      any("", record(7, "a warning")),
      any("", record(6, "")),
      mostly(record(3, "\0".repeat(8), padding), ["", record(3, ""), record(11, "")]),
    ),
);

const ip = mostly(words("192.0.2.1 2001:db8::1 ::ffff:192.0.2.1"), [words("1.2.3 256.0.0.1 ::: 01.2.3.4 ::1%lo")]);
const port = mostly(words("0 80 65535"), [words("65536 080 -1 +1")]);
const binaryBody = fc.oneof(some(anyByte, 12, 12), some(anyByte, 40, 36), byteString());

export const proxyHeader = mutated(
  any(
    seq("PROXY ", mostly(words("TCP4 TCP6"), ["UNKNOWN", "UDP4"]), " ", ip, " ", ip, " ", port, " ", port, eol),
    seq(
      SIGNATURE,
      mostly("\x21", ["\x20", "\x22", "\x11"]),
      mostly(any("\x11", "\x21"), ["\0", "\x12", "\x31"]),
      binaryBody.map((body) => twoBytes(body.length) + body),
    ),
  ),
  HTTP_TOKENS,
);

const sized = (content) => content.map((text) => twoBytes(text.length) + text);
const extension = any(
  seq("\0\0", sized(sized(seq("\0", sized(any("a.test", "")))))),
  seq("\0\x10", sized(byteString(8))),
);

export const clientHello = seq("\x03\x03", "r".repeat(32), "\0", "\0\x02\x13\x01", "\x01\0", sized(some(extension, 3)))
  .map((body) => `\x01\0${twoBytes(body.length)}${body}`)
  .chain((hello) =>
    fc.integer({ min: 1, max: 100 }).map((size) =>
      hello.replace(new RegExp(`[^]{1,${size}}`, "g"), (part) => `\x16\x03\x01${twoBytes(part.length)}${part}`)
    )
  );
