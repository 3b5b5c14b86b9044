import { Buffer } from "node:buffer";
import { binaryAddress } from "../config/addresses.ts";

const MAPPED_IPV4 = `${"\0".repeat(10)}\xff\xff`;

/** What counts as one client: an IPv4 address, or an IPv6 address's /64, since one household has all of that. */
export function clientNetwork(address: string): string {
  if (!address.includes(":") || address.startsWith("unix:")) return address;
  const binary = binaryAddress(address.replace(/%.*/, ""));
  const bytes = Buffer.from(binary, "latin1");
  if (binary.startsWith(MAPPED_IPV4)) return bytes.subarray(12).join(".");
  return `${[0, 2, 4, 6].map((at) => bytes.readUInt16BE(at).toString(16)).join(":")}::/64`;
}
