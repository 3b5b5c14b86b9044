import assert from "node:assert/strict";
import { Duplex } from "node:stream";
import { connect } from "node:tls";
import { HelloReader } from "../../runtime/http/tls/client_hello.ts";
import { test } from "../support/packages.ts";
import { cut, fc, forAll } from "../support/property.ts";

/** The first record of a real client. */
function helloFor(servername) {
  return new Promise((resolve) => {
    const socket = new Duplex({ read() {}, write: (bytes) => (resolve([...bytes]), client.destroy()) });
    const client = connect({ socket, servername, host: "127.0.0.1" }).on("error", () => {});
  });
}

function nameIn(bytes, readSize) {
  const reader = new HelloReader();
  return cut(bytes, [readSize]).map((piece) => reader.feed(new Uint8Array(piece))).find((name) => name !== undefined);
}

test("a hello gives its name however it is cut into records and reads", async () => {
  const hellos = { "www.example.test": await helloFor("www.example.test"), "": await helloFor(undefined) };
  const size = fc.integer({ min: 1, max: 2000 });
  await forAll(fc.constantFrom(...Object.keys(hellos)), size, size, (name, recordSize, readSize) => {
    const records = cut(hellos[name].slice(5), [recordSize])
      .flatMap((part) => [22, 3, 1, part.length >> 8, part.length & 255, ...part]);
    assert.equal(nameIn(records, readSize), name);
    assert.equal(nameIn(records.slice(0, -1), readSize), undefined);
  });
});

test("a damaged hello ends the wait within 64k", async () => {
  const hello = await helloFor("www.example.test");
  const moreRecords = new Uint8Array(Array(5).fill([22, 3, 1, 64, 0, ...Array(16_384).fill(0)]).flat());
  await forAll(fc.nat(200), fc.nat(255), (at, byte) => {
    const bytes = Buffer.concat([new Uint8Array(hello.with(at, byte)), moreRecords]);
    assert.equal(typeof nameIn(bytes, 8192), "string");
  });
});
