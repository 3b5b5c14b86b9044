/** Turns a stream's fields into a request. They go through the HTTP/1.1 parser, so both versions get the same checks. */
import type { HeadLimits } from "../endpoint.ts";
import { HeadParser } from "../head_parser.ts";
import type { HeaderLine } from "../header_line.ts";
import type { IncomingRequest, RequestHeader } from "../request.ts";
import { HttpError } from "../status.ts";

const PROTOCOL = "HTTP/2.0";
/** Written as a line, these would be read back as something else. `node:http2` should let none through. */
const BREAKS_WORD = /[\x00-\x20]/;
const BREAKS_NAME = /[:\r\n]/;
const BREAKS_VALUE = /[\r\n]/;

interface Head {
  method: string;
  path: string;
  lines: string;
  isAmbiguous: boolean;
}

/** `fields` holds names and values in turn, with the pseudo-headers first. */
function headOf(fields: readonly string[]): Head {
  // CONNECT alone has no path, and is refused for its method.
  const head: Head = { method: "", path: "/", lines: "", isAmbiguous: false };
  let authority: string | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i];
    const value = fields[i + 1];
    head.isAmbiguous ||= BREAKS_VALUE.test(value);
    if (name === ":method") head.method = value;
    else if (name === ":path") head.path = value;
    else if (name === ":authority") head.lines += `host:${authority = value}\n`;
    // A Host that differs from :authority stays, and is refused as a second one.
    else if (name !== ":scheme" && !(name === "host" && value === authority)) {
      head.isAmbiguous ||= BREAKS_NAME.test(name);
      head.lines += `${name}:${value}\n`;
    }
  }
  head.isAmbiguous ||= head.path[0] !== "/" || BREAKS_WORD.test(head.method + head.path);
  return head;
}

/** A client may send each cookie as a field of its own, but an HTTP/1.1 upstream expects one line. */
function joinCookies(request: IncomingRequest): void {
  const others: RequestHeader[] = request.headers.filter(({ key }) => key !== "cookie");
  if (request.headers.length - others.length < 2) return;
  request.headers = [...others, { name: "cookie", key: "cookie", value: request.header("cookie") ?? "" }];
}

/** Sets `request.fault` if it is malformed. Returns the parsed lines, which are `previous` for the next request. */
export function readHead(
  request: IncomingRequest,
  fields: readonly string[],
  limits: HeadLimits,
  previous: HeaderLine[],
): HeaderLine[] {
  const { method, path, lines, isAmbiguous } = headOf(fields);
  const parser = new HeadParser(request, limits, previous);
  if (isAmbiguous) parser.fail(new HttpError(400, "client sent an invalid method, path or header"));
  else parser.feed(`${method} ${path} HTTP/1.1\n${lines}\n`);
  request.line &&= `${method} ${path} ${PROTOCOL}`;
  request.protocol = PROTOCOL;
  request.version = 20;
  if (request.isChunked) parser.fail(new HttpError(400, 'client sent "Transfer-Encoding" over HTTP/2'));
  joinCookies(request);
  return parser.headers;
}
