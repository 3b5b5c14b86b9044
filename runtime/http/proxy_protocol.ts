/** Reads the header with which a load balancer names the real ends of a connection: PROXY protocol 1 or 2. */
import { isIP } from "node:net";
import { fromByteString } from "../common/bytes.ts";
import { formatIpBytes } from "../common/ip_bytes.ts";
import type { Stream } from "../common/socket.ts";
import type { ClientInput } from "./client_input.ts";
import type { Ends, Peer } from "./request.ts";

const TEXT_START = "PROXY ";
const MAX_TEXT_SIZE = 107;
const TEXT_ENDS = /^PROXY TCP[46] ([\da-fA-F:.]+) ([\da-fA-F:.]+) (\d{1,5}) (\d{1,5})$/;

const SIGNATURE = "\r\n\r\n\0\r\nQUIT\n";
const FIXED_SIZE = 16;
const MAX_BINARY_SIZE = 4096;
const VERSION = 2;
const PROXY_COMMAND = 1;
/** The size of an address, by the byte that says TCP over IPv4 or over IPv6. */
const ADDRESS_SIZES = new Map([[0x11, 4], [0x21, 16]]);

export class BrokenProxyHeader extends Error {
  constructor(start: string) {
    super(`broken header: "${start.slice(0, MAX_TEXT_SIZE).split(/[\r\n]/)[0]}" while reading PROXY protocol`);
  }
}

export interface ProxyHeader {
  size: number;
  /** Undefined for a health check, or for a client that is not on TCP. */
  ends: Ends | undefined;
}

function parseText(input: string): ProxyHeader | undefined {
  const end = input.slice(0, MAX_TEXT_SIZE).indexOf("\r\n");
  if (end < 0 && input.length < MAX_TEXT_SIZE) return undefined;
  if (end < 0) throw new BrokenProxyHeader(input);
  if (input.startsWith("PROXY UNKNOWN")) return { size: end + 2, ends: undefined };
  const [, remoteAddress = "", localAddress = "", ...ports] = TEXT_ENDS.exec(input.slice(0, end)) ?? [];
  const [remotePort, localPort] = ports.map(Number);
  if (!isIP(remoteAddress) || !isIP(localAddress) || Math.max(remotePort, localPort) > 65535) {
    throw new BrokenProxyHeader(input);
  }
  return { size: end + 2, ends: { remoteAddress, remotePort, localAddress, localPort } };
}

function parseBinary(input: string): ProxyHeader | undefined {
  if (input.length < FIXED_SIZE) return undefined;
  const numberAt = (at: number): number => input.charCodeAt(at) << 8 | input.charCodeAt(at + 1);
  const size = FIXED_SIZE + numberAt(14);
  const versionAndCommand = input.charCodeAt(12);
  if (versionAndCommand >> 4 !== VERSION || size > MAX_BINARY_SIZE) throw new BrokenProxyHeader(input);
  if (input.length < size) return undefined;

  const width = (versionAndCommand & 15) === PROXY_COMMAND && ADDRESS_SIZES.get(input.charCodeAt(13));
  if (!width) return { size, ends: undefined };
  const portsAt = FIXED_SIZE + 2 * width;
  if (size < portsAt + 4) throw new BrokenProxyHeader(input);
  const addressAt = (at: number): string => formatIpBytes(fromByteString(input.slice(at, at + width)));
  const ends = {
    remoteAddress: addressAt(FIXED_SIZE),
    remotePort: numberAt(portsAt),
    localAddress: addressAt(FIXED_SIZE + width),
    localPort: numberAt(portsAt + 2),
  };
  return { size, ends };
}

/** `input` is all that the connection has sent so far. Undefined asks for more. Throws BrokenProxyHeader. */
export function parseProxyHeader(input: string): ProxyHeader | undefined {
  if (TEXT_START.startsWith(input.slice(0, TEXT_START.length))) return parseText(input);
  if (SIGNATURE.startsWith(input.slice(0, SIGNATURE.length))) return parseBinary(input);
  throw new BrokenProxyHeader(input);
}

/** Consumes the header and notes it in `peer`. False if the connection ended first. */
export async function readProxyHeader(input: ClientInput<{ stream: Stream }>, peer: Peer): Promise<boolean> {
  for (let seen = ""; !input.isEmpty || await input.fill();) {
    const piece = input.peekText();
    const header = parseProxyHeader(seen + piece);
    input.start += header ? header.size - seen.length : piece.length;
    seen += piece;
    if (!header) continue;
    peer.proxyProtocol = header.ends;
    return true;
  }
  return false;
}
