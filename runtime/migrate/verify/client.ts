/** Sends one probe on a connection of its own. It follows no redirect, and keeps a bounded part of the body. */
import { createHash } from "node:crypto";
import { once } from "node:events";
import { request as requestHttp1 } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { connect, isIP, type Socket } from "node:net";
import { addAbortSignal, pipeline, type Readable, type Transform } from "node:stream";
import { connect as connectTls, type TLSSocket } from "node:tls";
import { createBrotliDecompress, createGunzip, createZstdDecompress } from "node:zlib";
import { ignore } from "../../common/async.ts";
import { decodeUtf8, toByteString } from "../../common/bytes.ts";
import type { Place } from "./addresses.ts";
import { authorityOf, type Probe, schemeOf } from "./probe.ts";

const KEPT_BYTES = 1 << 20;
const READ_BYTES = 32 << 20;
const MAX_HEAD_BYTES = 256 << 10;
const ANSWER_MS = 30_000;
const USUAL_HEADERS = { "User-Agent": "Mozilla/5.0 (compatible; bext-verify)", Accept: "*/*" };
/** From an address that is set aside for documentation. */
const PROXY_HEADER = "PROXY TCP4 192.0.2.1 192.0.2.2 49152 443\r\n";

const DECODERS: Record<string, () => Transform> = {
  gzip: () => createGunzip(),
  br: () => createBrotliDecompress(),
  zstd: () => createZstdDecompress(),
};

export const TIMED_OUT = `no answer in ${ANSWER_MS / 1000} s`;

/** Of byte strings. */
export interface Answer {
  /** The code, or words for the lack of one. */
  status: string;
  /** By lower-case name. The values of a repeated header are a line each. */
  headers: Map<string, string>;
  /** Decompressed. Past the part that is kept, a hash stands for the rest. */
  body: string;
}

interface Opened {
  status: number;
  rawHeaders: string[];
  stream: Readable;
}

async function connectTo({ hostname, port }: Place, probe: Probe, signal: AbortSignal): Promise<Socket> {
  const socket = connect(
    port ? { host: hostname, port, localAddress: probe.from } : { path: decodeUtf8(hostname.slice("unix:".length)) },
  );
  await once(addAbortSignal(signal, socket).on("error", ignore), "connect");
  if (probe.address.expectsProxyHeader) await new Promise((resolve) => socket.write(PROXY_HEADER, resolve));
  if (!probe.address.isTls) return socket;
  const secure = connectTls({
    socket,
    servername: isIP(probe.host) || probe.host[0] === "[" ? undefined : probe.host,
    ALPNProtocols: probe.protocol === "HTTP/2" ? ["h2", "http/1.1"] : ["http/1.1"],
    // It is our own child on loopback, and which certificate it shows is compared.
    rejectUnauthorized: false,
  });
  await once(addAbortSignal(signal, secure).on("error", ignore), "secureConnect", { signal });
  return secure;
}

async function openHttp1(socket: Socket, probe: Probe, signal: AbortSignal): Promise<Opened> {
  const request = requestHttp1({
    createConnection: () => socket,
    method: probe.method,
    path: probe.target,
    headers: { Host: authorityOf(probe), ...USUAL_HEADERS, ...probe.headers },
    maxHeaderSize: MAX_HEAD_BYTES,
    insecureHTTPParser: true,
  });
  const [stream] = await once(request.on("error", ignore).end(), "response", { signal });
  return { status: stream.statusCode, rawHeaders: stream.rawHeaders, stream };
}

async function openHttp2(socket: Socket, probe: Probe, signal: AbortSignal): Promise<Opened> {
  const session = connectHttp2("http://localhost", { createConnection: () => socket }).on("error", ignore);
  signal.addEventListener("abort", () => session.destroy());
  const stream = session.request({
    ":method": probe.method,
    ":scheme": schemeOf(probe),
    ":authority": authorityOf(probe),
    ":path": probe.target,
    ...USUAL_HEADERS,
    ...probe.headers,
  }, { endStream: true }).on("error", ignore);
  return await new Promise((resolve, reject) => {
    stream.on("close", () => reject(new Error("closed"))).on("response", (headers) => {
      const rawHeaders = Object.entries(headers).filter(([name]) => name[0] !== ":")
        .flatMap(([name, values]) => [values].flat().flatMap((value) => [name, String(value)]));
      resolve({ status: Number(headers[":status"]), rawHeaders, stream });
    });
  });
}

async function readBody(stream: Readable): Promise<string> {
  const rest = createHash("sha256");
  let [kept, size] = ["", 0];
  try {
    for await (const chunk of stream as AsyncIterable<Uint8Array>) {
      const room = Math.max(0, KEPT_BYTES - size);
      kept += toByteString(chunk.subarray(0, room));
      rest.update(chunk.subarray(room, READ_BYTES - size));
      if ((size += chunk.length) >= READ_BYTES) break;
    }
  } catch {
    return `${kept} [broken off]`;
  }
  return size > KEPT_BYTES ? `${kept} [and more, with the SHA-256 ${rest.digest("hex")}]` : kept;
}

async function answerOf({ status, rawHeaders, stream }: Opened, { method }: Probe): Promise<Answer> {
  const headers = new Map<string, string>();
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at].toLowerCase();
    headers.set(name, headers.has(name) ? `${headers.get(name)}\n${rawHeaders[at + 1]}` : rawHeaders[at + 1]);
  }
  const isEndless = headers.get("content-type")?.startsWith("text/event-stream");
  if (method === "HEAD" || status === 304 || isEndless) return { status: `${status}`, headers, body: "" };
  const coding = headers.get("content-encoding") ?? "";
  const isDecoded = status !== 206 && Object.hasOwn(DECODERS, coding);
  const body = await readBody(isDecoded ? pipeline(stream, DECODERS[coding](), ignore) : stream);
  return { status: `${status}`, headers, body };
}

export async function ask(place: Place, probe: Probe, interruption?: AbortSignal): Promise<Answer> {
  const end = new AbortController();
  const signal = AbortSignal.any([end.signal, ...interruption ? [interruption] : []]);
  const timer = setTimeout(() => end.abort(), ANSWER_MS);
  let socket: Socket | undefined;
  try {
    socket = await connectTo(place, probe, signal);
    const tls = probe.address.isTls ? socket as TLSSocket : undefined;
    const certificate = tls?.getPeerCertificate().fingerprint256;
    const isHttp2 = tls ? tls.alpnProtocol === "h2" : probe.protocol === "HTTP/2";
    const answer = await answerOf(await (isHttp2 ? openHttp2 : openHttp1)(socket, probe, signal), probe);
    if (tls) answer.headers.set("(tls)", `${isHttp2 ? "HTTP/2" : "HTTP/1.1"}, certificate ${certificate}`);
    return answer;
  } catch {
    const refusal = !socket && probe.address.isTls ? "no TLS handshake" : "closed without an answer";
    return { status: signal.aborted ? TIMED_OUT : refusal, headers: new Map(), body: "" };
  } finally {
    clearTimeout(timer);
    end.abort();
  }
}
