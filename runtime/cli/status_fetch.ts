import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import type { Status } from "../admin/api/status.ts";
import { systemCause, UserError } from "../common/errors.ts";
import type { Target } from "./status_listener.ts";
import { printable } from "./table.ts";

const TIMEOUT_MS = 30_000;
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;

/** A known certificate is compared, since it need not be for the address that this machine reaches it by. */
async function open({ url, socketPath, certificate }: Target): Promise<Socket> {
  const isTls = url.protocol === "https:";
  const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
  const address = socketPath ? { path: socketPath } : { host, port: Number(url.port || (isTls ? 443 : 80)) };
  if (!isTls) return connect(address);
  const servername = isIP(host) ? undefined : host;
  const socket = connectTls({ ...address, servername, rejectUnauthorized: certificate === undefined });
  await once(socket, "secureConnect");
  if (certificate === undefined || new X509Certificate(certificate).raw.equals(socket.getPeerCertificate().raw)) {
    return socket;
  }
  throw new Error("it shows another certificate than the expected one");
}

async function ask(target: Target): Promise<{ status?: number; text: string }> {
  const socket = await open(target);
  const request = get({
    createConnection: () => socket,
    path: `${target.url.pathname.replace(/\/$/, "")}/v1/status`,
    headers: { Host: target.url.host, Authorization: `Bearer ${target.token}` },
  });
  const [response]: IncomingMessage[] = await once(request, "response");
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of response) {
    if ((size += piece.length) > MAX_ANSWER_BYTES) throw new Error("its answer is too large");
    pieces.push(piece);
  }
  return { status: response.statusCode, text: Buffer.concat(pieces).toString() };
}

function parse(text: string): (Partial<Status> & { error?: unknown }) | null {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

export async function fetchStatus(target: Target): Promise<Status> {
  const place = target.socketPath ? `unix:${target.socketPath}` : target.url.origin;
  const fail = (what: string): never => {
    throw new UserError(printable(`the admin listener at ${place} ${what}`));
  };
  const late = new Promise<never>((_, reject) => setTimeout(() => reject(new Error("it took too long")), TIMEOUT_MS));
  const { status, text } = await Promise.race([ask(target), late])
    .catch((error) => fail(`does not answer (${systemCause(error)}); is bext running?`));
  const json = parse(text);
  if (status !== 200) fail(`answered ${status}${typeof json?.error === "string" ? `: ${json.error}` : ""}`);
  const isStatus = json?.config && [json.sites, json.upstreams, json.caches, json.certificates].every(Array.isArray);
  return isStatus ? json as Status : fail("did not answer as bext does");
}
