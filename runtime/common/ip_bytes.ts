import ipaddr from "ipaddr.js";

/** The usual text of an address of 4 or 16 bytes. */
export function formatIpBytes(bytes: Uint8Array): string {
  const address = ipaddr.fromByteArray([...bytes]);
  const isMapped = address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress();
  return isMapped ? `::ffff:${address.toIPv4Address()}` : address.toString();
}
