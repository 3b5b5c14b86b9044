import ipaddr from "ipaddr.js";

export const SIGNATURE = "\r\n\r\n\0\r\nQUIT\n";

const twoBytes = (number) => [number >> 8, number & 255];

/** A version 2 header, as a byte string. */
export function binaryHeader({ remoteAddress, localAddress, remotePort, localPort }, extensions = "") {
  const addresses = [remoteAddress, localAddress].flatMap((address) => ipaddr.parse(address).toByteArray());
  const body = String.fromCharCode(...addresses, ...twoBytes(remotePort), ...twoBytes(localPort)) + extensions;
  return SIGNATURE + String.fromCharCode(0x21, addresses.length === 8 ? 0x11 : 0x21, ...twoBytes(body.length)) + body;
}
