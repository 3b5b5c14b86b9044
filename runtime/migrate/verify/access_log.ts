/** Reads the GET and HEAD requests of an access log. */
import { createReadStream } from "node:fs";
import { pipeline, type Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { ignore } from "../../common/async.ts";
import { toByteString } from "../../common/bytes.ts";
import { systemCause, UserError } from "../../common/errors.ts";
import { printableTarget, type Probe } from "./probe.ts";

const MAX_LINE = 16 << 10;
const HOST_FIELDS = ["host", "http_host", "server_name"];
/** In the combined format, and in most others. */
const QUOTED_REQUEST = /"([A-Z]+ \S+ HTTP\/[\d.]+)"/;

export interface Logged extends Pick<Probe, "method" | "target"> {
  host?: string;
}

type Fields = Record<string, string | undefined>;

/** Each variable reaches up to the text that follows it, so a line is read in one pass. */
function fieldsOf(line: string, format: string): Fields | undefined {
  const [start, ...parts] = format.split(/\$\{?(\w+)\}?/);
  if (!line.startsWith(start)) return undefined;
  const fields: Fields = {};
  for (let index = 0, at = start.length; index < parts.length; index += 2) {
    const [name, after] = [parts[index], parts[index + 1]];
    const skipped = name === "request" ? /^\S+ \S+ /.exec(line.slice(at))?.[0].length ?? 0 : 0;
    let end = after === "" && index + 2 >= parts.length ? line.length : line.indexOf(after, at + skipped);
    while (after[0] === '"' && end > 0 && line[end - 1] === "\\") end = line.indexOf(after, end + 1);
    if (end < 0) return undefined;
    fields[name] = line.slice(at, end);
    at = end + after.length;
  }
  return fields;
}

function unescaped(text: string): string {
  return text.replace(
    /\\(?:x|u00)([\da-f]{2})|\\(.)/gi,
    (_, hex, char) => char ?? String.fromCharCode(parseInt(hex, 16)),
  );
}

function requestIn(fields: Fields | undefined): { method: string; target: string; host?: string } | undefined {
  if (!fields) return undefined;
  const query = fields.args ?? fields.query_string ?? "-";
  const fromParts = fields.request_uri ?? `${fields.uri}${/^-?$/.test(query) ? "" : `?${query}`}`;
  const [method = "", target = ""] = fields.request?.split(" ") ?? [fields.request_method, fromParts];
  if (!/^[A-Z]+$/.test(method) || !/^\\?\//.test(target)) return undefined;
  const host = HOST_FIELDS.map((name) => /^([\w.-]*\w)(:\d+)?$/.exec(fields[name] ?? "")?.[1]).find(Boolean);
  return { method, target: printableTarget(unescaped(target)), host: host?.toLowerCase() };
}

/** `formats` are the texts of `log_format`s. Undefined for any line that is no GET or HEAD of a path. */
export function parseLogLine(line: string, formats: readonly string[]): Logged | undefined {
  const found = formats.map((format) => requestIn(fieldsOf(line, format))).filter((each) => each !== undefined);
  const request = found.find(({ host }) => host) ?? found[0] ?? requestIn({ request: QUOTED_REQUEST.exec(line)?.[1] });
  return request?.method === "GET" || request?.method === "HEAD" ? { ...request, method: request.method } : undefined;
}

async function* linesOf(file: string): AsyncGenerator<string> {
  const raw = createReadStream(file);
  // A first look by name would use up the start of a pipe.
  const chunks: AsyncIterableIterator<Uint8Array> = raw[Symbol.asyncIterator]();
  const { value: first = new Uint8Array() } = await chunks.next();
  const whole = (async function* () {
    yield first;
    yield* chunks;
  })();
  const isGzip = first[0] === 0x1f && first[1] === 0x8b;
  let rest = "";
  try {
    for await (const chunk of isGzip ? pipeline(whole, createGunzip(), ignore) as Readable : whole) {
      const lines = (rest + toByteString(chunk)).split("\n");
      rest = (lines.pop() ?? "").slice(0, MAX_LINE + 1);
      yield* lines.filter((line) => line.length <= MAX_LINE);
    }
    if (rest.length <= MAX_LINE) yield rest;
  } finally {
    raw.destroy();
  }
}

export async function* readAccessLog(file: string, formats: readonly string[]): AsyncGenerator<Logged> {
  try {
    for await (const line of linesOf(file)) {
      const request = parseLogLine(line.replace(/^\xef\xbb\xbf|\r$/g, ""), formats);
      if (request) yield request;
    }
  } catch (error) {
    throw new UserError(`cannot read the access log "${file}" (${systemCause(error)})`);
  }
}
