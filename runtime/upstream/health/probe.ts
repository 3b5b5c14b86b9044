/** Asks one server once whether it is well, on a connection of its own. */
import { ignore } from "../../common/async.ts";
import { encodeUtf8, toByteString } from "../../common/bytes.ts";
import { messageOf } from "../../common/errors.ts";
import type { Body, Header } from "../../http/reply.ts";
import { tcpAddress, type UpstreamAddress } from "../address.ts";
import type { AnswerHead } from "../answer_head.ts";
import type { Call, CallOptions, UpstreamAnswer, UpstreamRequest } from "../call.ts";
import { connect, type UpstreamTls } from "../connect.ts";
import { UpstreamFailure } from "../failure.ts";
import { callFastCgi } from "../fastcgi/client.ts";
import { Pool } from "../fastcgi/pool.ts";
import { Params } from "../fastcgi/records.ts";
import { callPlain, PlainRequest } from "../plain_client.ts";
import type { BufferLimits } from "../response_buffer.ts";

const MAX_HEAD_SIZE = 64 * 1024;
const MAX_BODY_SIZE = 256 * 1024;
const USER_AGENT = "bext health check";

/** Each gives what is wrong with an answer, or nothing. */
export interface Expectation {
  head: ((head: AnswerHead) => string | undefined)[];
  body: ((start: string) => string | undefined)[];
}

/** Its strings are byte strings. */
export interface Probe {
  protocol: "http" | "tcp" | "fastcgi";
  /** For all of it: connecting, asking and reading. */
  timeout: number;
  /** Instead of the server's own. */
  port?: number;
  tls?: UpstreamTls;
  uri: string;
  /** Default: the server's address. */
  host?: string;
  headers?: readonly Header[];
  /** FastCGI's SCRIPT_FILENAME. Default: the URI's path, which is all that PHP-FPM's ping needs. */
  script?: string;
  expectation: Expectation;
}

class ProbeRequest implements UpstreamRequest {
  readonly body = undefined;
  readonly method = "GET";
  readonly isRepeatable = false;
  readonly wantsUpgrade = false;
  readonly onEnd = ignore;
  readonly onWarning = ignore;
  call: Call | undefined;
  #isOver = false;

  bufferLimits(): BufferLimits {
    return { memoryBytes: Infinity, maxBytes: 0, folder: undefined, rate: 0 };
  }

  onStart(call: Call): void {
    this.call = call;
    if (this.#isOver) this.end();
  }

  end(): void {
    this.#isOver = true;
    this.call?.abort(new Error("the probe is over"));
  }
}

function httpRequest({ uri, headers = [] }: Probe, host: string): PlainRequest {
  const all: Header[] = [["Host", host], ["User-Agent", USER_AGENT], ...headers];
  const byName = new Map(all.map(([name, value]) => [name.toLowerCase(), value && `${name}: ${value}\r\n`]));
  byName.set("connection", "Connection: close\r\n");
  return new PlainRequest("http", `GET ${uri} HTTP/1.1\r\n${[...byName.values()].join("")}\r\n`);
}

function fastCgiParams({ uri, script }: Probe, host: string): Params {
  const [, path, query = ""] = /^([^?]*)\??(.*)$/s.exec(uri) ?? [];
  const values = {
    REQUEST_METHOD: "GET",
    REQUEST_URI: uri,
    QUERY_STRING: query,
    SCRIPT_NAME: path,
    SCRIPT_FILENAME: script ?? path,
    SERVER_PROTOCOL: "HTTP/1.1",
    HTTP_HOST: host,
    HTTP_USER_AGENT: USER_AGENT,
  };
  return new Params(Object.entries(values));
}

async function startOf(body: Body): Promise<string> {
  if (body instanceof Uint8Array) return toByteString(body);
  let text = "";
  for (let piece; text.length < MAX_BODY_SIZE && (piece = await body.read());) text += toByteString(piece);
  return text.slice(0, MAX_BODY_SIZE);
}

async function judge({ head, body }: UpstreamAnswer, expectation: Expectation): Promise<void> {
  try {
    let faults = expectation.head.map((test) => test(head));
    if (expectation.body.length > 0 && !faults.some(Boolean)) {
      const start = await startOf(body);
      faults = expectation.body.map((test) => test(start));
    }
    const fault = faults.find(Boolean);
    if (fault) throw new UpstreamFailure("error", fault);
  } finally {
    if (!(body instanceof Uint8Array)) body.close();
  }
}

async function ask(
  address: UpstreamAddress,
  spec: Probe,
  request: ProbeRequest,
  tickets: SharedArrayBuffer,
): Promise<void> {
  const { protocol, timeout, host = "path" in address ? "localhost" : address.name } = spec;
  const timeouts = { connectTimeout: timeout, sendTimeout: timeout, readTimeout: timeout };
  const options: CallOptions = { ...timeouts, probesIdle: false, maxHeadSize: MAX_HEAD_SIZE, tls: spec.tls };
  if (protocol === "tcp") return (await connect(address, options)).close();
  // The tickets make workers give up their idle connections for it, and its own is never kept.
  const script = { isSafe: true, keepsConnections: false, page: "", onStderr: ignore };
  const answer = protocol === "http"
    ? callPlain(address, httpRequest(spec, host), request, options)
    : callFastCgi(new Pool(address, tickets), { ...script, params: fastCgiParams(spec, host) }, request, options);
  await judge(await answer, spec.expectation);
}

/** Resolves to what is wrong, or to nothing. `tickets` are those of the FastCGI pools. */
export async function probe(
  server: UpstreamAddress,
  spec: Probe,
  tickets: SharedArrayBuffer,
): Promise<UpstreamFailure | undefined> {
  const address = spec.port && "port" in server ? tcpAddress(server.hostname, spec.port) : server;
  const request = new ProbeRequest();
  const { promise: timedOut, reject } = Promise.withResolvers<never>();
  const timer = setTimeout(() => {
    const failure = new UpstreamFailure("timeout", `no answer within ${spec.timeout} ms`);
    reject(Object.assign(failure, { wasSent: request.call !== undefined }));
  }, spec.timeout);
  try {
    await Promise.race([ask(address, spec, request, tickets), timedOut]);
  } catch (error) {
    return error instanceof UpstreamFailure ? error : new UpstreamFailure("error", encodeUtf8(messageOf(error)));
  } finally {
    clearTimeout(timer);
    request.end();
  }
}
