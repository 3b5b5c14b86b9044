import assert from "node:assert/strict";
import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { BrokenProxyHeader, parseProxyHeader } from "../../runtime/http/proxy_protocol.ts";
import { byteString, fc, forAll, madeOf } from "../support/property.ts";
import { binaryHeader, SIGNATURE } from "../support/proxy_protocol.ts";

const port = fc.integer({ min: 0, max: 65535 });
const address = (length) =>
  fc.uint8Array({ minLength: length, maxLength: length }).map((bytes) => ipaddr.fromByteArray([...bytes]).toString());
const anyEnds = fc.constantFrom(4, 16).chain((length) =>
  fc.record({ remoteAddress: address(length), remotePort: port, localAddress: address(length), localPort: port })
).map((ends) => ({ ...ends }));

function textHeader({ remoteAddress, localAddress, remotePort, localPort }) {
  return `PROXY TCP${isIP(remoteAddress)} ${remoteAddress} ${localAddress} ${remotePort} ${localPort}\r\n`;
}

Deno.test("a PROXY header gives back its ends, takes nothing after it, and is awaited when cut short", async () => {
  await forAll(anyEnds, fc.boolean(), byteString(), byteString(), (ends, isText, extensions, request) => {
    const header = isText ? textHeader(ends) : binaryHeader(ends, extensions);
    assert.deepEqual(parseProxyHeader(header + request), { size: header.length, ends });
    for (let size = 0; size < header.length; size++) assert.equal(parseProxyHeader(header.slice(0, size)), undefined);
  });
});

Deno.test("noise after a PROXY signature is refused or gives real addresses", async () => {
  const words = ["TCP4 ", "TCP6 ", "UNKNOWN", "1.2.3.4 ", "::1 ", "1.2.3 ", "80", "99999", " ", "\r\n", "\n", "x"];
  const noise = fc.oneof(
    madeOf(words).map((text) => `PROXY ${text}`),
    fc.tuple(fc.constantFrom("\x11", "\x21", "\x31"), byteString(60))
      .map(([family, rest]) => `${SIGNATURE}\x21${family}\0${rest}`),
    byteString(),
  );
  await forAll(noise, (input) => {
    let header;
    try {
      header = parseProxyHeader(input);
    } catch (error) {
      return assert.ok(error instanceof BrokenProxyHeader);
    }
    assert.ok(!header || header.size <= input.length);
    if (header?.ends) assert.ok(isIP(header.ends.remoteAddress) && header.ends.remotePort <= 65535);
  });
});

Deno.test("a PROXY header cannot grow without end", () => {
  assert.throws(() => parseProxyHeader("PROXY UNKNOWN ".padEnd(107, "x")), BrokenProxyHeader);
  assert.throws(() => parseProxyHeader(`${SIGNATURE}\x21\x11\xff\xff`), BrokenProxyHeader);
});
