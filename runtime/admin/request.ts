/** One request to an admin listener, for commands. It uses no proxy and follows no redirect, so a token goes nowhere else. */
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";

const TIMEOUT_MS = 30_000;
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;

export interface Target {
  /** Such as http://127.0.0.1:9180. */
  url: URL;
  socketPath?: string;
  /** In PEM. */
  certificate?: string;
  token: string;
}

export interface Answer<Expected = unknown> {
  status: number;
  /** Null if the body is not JSON. */
  json: (Partial<Expected> & { error?: unknown }) | null;
}

/** A known certificate is compared, since it need not be for the address that this machine reaches it by. */
async function open({ url, socketPath, certificate }: Target, signal: AbortSignal): Promise<Socket> {
  const isTls = url.protocol === "https:";
  const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
  const address = socketPath ? { path: socketPath } : { host, port: Number(url.port || (isTls ? 443 : 80)) };
  const servername = isIP(host) ? undefined : host;
  const secure = isTls && connectTls({ ...address, servername, rejectUnauthorized: certificate === undefined });
  const socket = secure || connect(address);
  signal.addEventListener("abort", () => socket.destroy());
  if (!secure) return socket;
  await once(secure, "secureConnect");
  if (certificate === undefined || new X509Certificate(certificate).raw.equals(secure.getPeerCertificate().raw)) {
    return secure;
  }
  throw new Error("it shows another certificate than the expected one");
}

function parse<T>(text: string): Answer<T>["json"] {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

async function exchange<T>(
  target: Target,
  method: string,
  path: string,
  body: object | undefined,
  signal: AbortSignal,
): Promise<Answer<T>> {
  const socket = await open(target, signal);
  const content = body && Buffer.from(JSON.stringify(body));
  const sent = request({
    createConnection: () => socket,
    method,
    path: target.url.pathname.replace(/\/$/, "") + path,
    headers: {
      Host: target.url.host,
      Authorization: `Bearer ${target.token}`,
      ...content && { "Content-Type": "application/json", "Content-Length": content.length },
    },
  });
  // A listener that refuses a body closes while that is still being written.
  sent.on("error", () => {}).end(content);
  const [response]: IncomingMessage[] = await once(sent, "response");
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of response) {
    if ((size += piece.length) > MAX_ANSWER_BYTES) throw new Error("its answer is too large");
    pieces.push(piece);
  }
  return { status: response.statusCode ?? 0, json: parse<T>(Buffer.concat(pieces).toString()) };
}

/** Throws if there is no answer in time. */
export async function askListener<T>(
  target: Target,
  path: string,
  body?: object,
  method: string = body ? "POST" : "GET",
): Promise<Answer<T>> {
  const over = new AbortController();
  const late = Promise.withResolvers<never>();
  const timer = setTimeout(() => late.reject(new Error("it took too long")), TIMEOUT_MS);
  try {
    return await Promise.race([exchange<T>(target, method, path, body, over.signal), late.promise]);
  } finally {
    clearTimeout(timer);
    over.abort();
  }
}
