/** Client addresses and ranges of them, as numbers on one line: Unix sockets, then IPv4, then IPv6. */
import ipaddr from "ipaddr.js";
import { toByteString } from "../common/bytes.ts";
import { invalid } from "./values.ts";

export interface AddressRange {
  first: bigint;
  last: bigint;
}

const UNIX = -1n;
export const LAST_IPV4 = 0xffff_ffffn;
const FIRST_IPV6 = LAST_IPV4 + 1n;

export const UNIX_CLIENTS: AddressRange = { first: UNIX, last: UNIX };
export const EVERYONE: AddressRange = { first: UNIX, last: FIRST_IPV6 + (1n << 128n) - 1n };

/** Only the dotted-decimal form: `ipaddr` would also take `10.1` and read `010` as octal. */
export function parseIpv4(text: string): number | undefined {
  const octets = /^(\d+)\.(\d+)\.(\d+)\.(\d+)$/.exec(text);
  if (!octets) return undefined;
  let value = 0;
  for (let i = 1; i <= 4; i++) {
    const octet = Number(octets[i]);
    if (octet > 255) return undefined;
    value = value * 256 + octet;
  }
  return value;
}

function parseIpv6(text: string): ipaddr.IPv6 | undefined {
  // `ipaddr` would read `::1.2.3.4` as `::ffff:1.2.3.4`, so it is given hex digits only.
  const tail = text.slice(text.lastIndexOf(":") + 1);
  const ipv4 = parseIpv4(tail);
  const hex = ipv4 === undefined
    ? text
    : `${text.slice(0, -tail.length)}${(ipv4 >>> 16).toString(16)}:${(ipv4 & 0xffff).toString(16)}`;
  return /^[\da-f:]{2,39}$/i.test(hex) && ipaddr.IPv6.isValid(hex) ? ipaddr.IPv6.parse(hex) : undefined;
}

function bitsOf({ parts }: ipaddr.IPv6): bigint {
  return parts.reduce((value, part) => value << 16n | BigInt(part), 0n);
}

function dotted(ipv4: number): string {
  return [ipv4 >>> 24, ipv4 >>> 16 & 255, ipv4 >>> 8 & 255, ipv4 & 255].join(".");
}

/** An IPv4 address counts as one in its IPv6-mapped form too. */
export function parseAddress(text: string): bigint | undefined {
  const ipv4 = parseIpv4(text);
  if (ipv4 !== undefined) return BigInt(ipv4);
  const ipv6 = parseIpv6(text);
  return ipv6 && (ipv6.isIPv4MappedAddress() ? bitsOf(ipv6) & LAST_IPV4 : FIRST_IPV6 + bitsOf(ipv6));
}

/** The number of an address that a connection reports. Throws if it is none, so that no rule is skipped. */
export function clientNumber(address: string): bigint {
  const number = address.startsWith("unix:") ? UNIX : parseAddress(address.replace(/%.*/, ""));
  if (number === undefined) throw new Error(`the client's address "${address}" cannot be read`);
  return number;
}

/** The address as nginx prints it, or undefined if it is none. */
export function canonicalAddress(text: string): string | undefined {
  const ipv4 = parseIpv4(text);
  if (ipv4 !== undefined) return dotted(ipv4);
  const ipv6 = parseIpv6(text);
  return ipv6?.isIPv4MappedAddress() ? `::ffff:${ipv6.toIPv4Address()}` : ipv6?.toRFC5952String();
}

/** 4 or 16 bytes. Anything but an IP address stays as it is. */
export function binaryAddress(text: string): string {
  const ipv4 = parseIpv4(text);
  if (ipv4 !== undefined) return String.fromCharCode(ipv4 >>> 24, ipv4 >>> 16 & 255, ipv4 >>> 8 & 255, ipv4 & 255);
  const ipv6 = parseIpv6(text);
  return ipv6 ? toByteString(new Uint8Array(ipv6.toByteArray())) : text;
}

/** Reads `address` or `address/bits`. `warn` hears of address bits that the prefix leaves out. */
export function addressRange(text: string, warn?: (cause: string) => void): AddressRange {
  const [, address = "", prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
  const ipv6 = address.includes(":") ? parseIpv6(address) : undefined;
  const bits = ipv6 ? bitsOf(ipv6) : parseIpv4(address);
  const [width, base] = ipv6 ? [128, FIRST_IPV6] : [32, 0n];
  const freeBits = width - Number(prefix ?? width);
  if (bits === undefined || freeBits < 0) invalid(text, "an address, or a range such as 10.0.0.0/8 or 2001:db8::/32");
  const mask = (1n << BigInt(freeBits)) - 1n;
  if (BigInt(bits) & mask) warn?.(`low address bits of ${text} are meaningless`);
  return { first: base + (BigInt(bits) & ~mask), last: base + (BigInt(bits) | mask) };
}
