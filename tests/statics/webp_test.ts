import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { crc32, deflateSync } from "node:zlib";
import { convertibleKind } from "../../runtime/modules/static/webp/image.ts";
import { test } from "../support/packages.ts";
import { byteString, fc, forAll } from "../support/property.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { serveToml } from "../support/sites.ts";

const word = (value) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");

function chunk(name, data) {
  const body = Buffer.concat([Buffer.from(name), data]);
  return Buffer.concat([word(data.length), body, word(crc32(body))]);
}

/** Grey and not compressed, so that its WebP is smaller. */
function png(side, { claimedSide = side, chunks = [] } = {}) {
  return Buffer.concat([
    Buffer.from("89504e470d0a1a0a", "hex"),
    chunk("IHDR", Buffer.concat([word(claimedSide), word(claimedSide), Buffer.from([8, 0, 0, 0, 0])])),
    ...chunks,
    chunk("IDAT", deflateSync(Buffer.alloc(side * (side + 1)), { level: 0 })),
    chunk("IEND", Buffer.alloc(0)),
  ]);
}

const jpegHead = (orientation) =>
  Buffer.from(
    `ffd8ffe1001e4578696600004d4d002a0000000800010112000300000001000${orientation}0000ffc00008080010001001ffda`,
    "hex",
  );
const WEBP = { headers: { Accept: "image/avif,image/webp,*/*;q=0.8" } };
const widthOf = ({ bytes }) => (bytes.readUInt16LE(21) & 0x3fff) + 1;
const site = (name, webp) => `[[sites]]\ndomains = ["${name}"]\n%LISTEN%\nroot = "www"\nwebp = ${webp}\n`;

test("only images that would keep their look are converted", async () => {
  assert.deepEqual([png(8), jpegHead(1)].map(convertibleKind), ["png", "jpeg"]);
  const unfit = [png(8, { claimedSide: 9000 }), png(8, { chunks: [chunk("acTL", word(0))] }), jpegHead(6), word(0)];
  for (const bytes of unfit) assert.equal(convertibleKind(bytes), undefined);
  await forAll(fc.constantFrom(png(2), jpegHead(1)), fc.nat(40), byteString(), (start, length, rest) => {
    const kind = convertibleKind(Buffer.concat([start.subarray(0, length), Buffer.from(rest, "latin1")]));
    assert.ok([undefined, "png", "jpeg"].includes(kind));
  });
});

test("WebP", ["webp"], async (t) => {
  const several = Object.fromEntries([1, 2, 3, 4, 5].map((n) => [`www/${n}.png`, png(40 + n)]));
  await using sandbox = new Sandbox({
    "www/a.jpg": "jpeg",
    "www/a.jpg.webp": "sidecar",
    "www/-o $(x).png": png(64),
    "www/cut.png": png(64).subarray(0, 100),
    ...several,
  });
  const toml = site("a.test", "true") + site("b.test", '{ dir = "small", max_size = "12k" }');
  const server = await serveToml(sandbox, toml, { workers: 2 });
  const [a, b] = ["a.test", "b.test"].map(server.site);
  const converted = (get, path) =>
    until(`${path} as WebP`, async () => {
      const answer = await get(path, WEBP);
      assert.deepEqual([answer.status, answer.all("vary")], [200, ["Accept"]]);
      return answer.header("content-type") === "image/webp" && answer;
    });

  await t.step("a sidecar goes only to those who ask for it", async () => {
    assert.equal((await converted(a, "/a.jpg")).text, "sidecar");
    for (const Accept of ["*/*", "image/*", "image/webp;q=0", undefined]) {
      const answer = await a("/a.jpg", { headers: { Accept } });
      assert.deepEqual([answer.text, answer.all("vary")], ["jpeg", ["Accept"]]);
    }
  });

  await t.step("an image is converted once, and again when it changes", async () => {
    const path = "/-o%20$(x).png";
    await Promise.all([1, 2, 3, 4].map(() => a(path, WEBP)));
    assert.equal(widthOf(await converted(a, path)), 64);
    assert.equal([...Deno.readDirSync(sandbox.path(".bext/webp"))].length, 1);
    sandbox.write({ "www/-o $(x).png": png(48) });
    assert.equal(widthOf(await converted(a, path)), 48);
  });

  await t.step("a damaged image is tried once, and sent as it is", async () => {
    await a("/cut.png", WEBP);
    await server.printed(/cwebp failed on .*cut\.png/);
    assert.equal((await a("/cut.png", WEBP)).bytes.length, 100);
  });

  await t.step("the folder keeps to its size", async () => {
    for (const name of Object.keys(several)) await converted(b, name.slice(3));
    assert.ok([...Deno.readDirSync(sandbox.path("small"))].length <= 3);
    assert.equal(server.output.match(/cwebp failed/g).length, 1);
  });
});

test("a cwebp that hangs is ended, and requests do not wait for it", async () => {
  await using sandbox = new Sandbox({ "www/a.png": png(64), "bin/cwebp": "#!/bin/sh\nexec sleep 600\n" });
  Deno.chmodSync(sandbox.path("bin/cwebp"), 0o755);
  const env = { PATH: `${sandbox.path("bin")}:${Deno.env.get("PATH")}` };
  const server = await serveToml(sandbox, site("a.test", '{ timeout = "50ms" }'), { env });
  assert.equal((await server.site("a.test")("/a.png", WEBP)).header("content-type"), "image/png");
  await server.printed(/cwebp took too long/);
});
