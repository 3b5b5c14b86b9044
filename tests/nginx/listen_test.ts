import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { Client, formatRequest, request, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { binaryHeader, SIGNATURE } from "../support/proxy_protocol.ts";
import { freePort, Sandbox, sleep } from "../support/sandbox.ts";
import { runBext, serveConfig, writeConfig } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

async function overUnix(path, target, options) {
  using client = new Client(await Deno.connect({ transport: "unix", path }));
  return await client.request(target, options);
}

test("the PROXY protocol is read as nginx reads it", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; return 200 "$remote_addr $pipe $request_length
       $proxy_protocol_addr $proxy_protocol_port $proxy_protocol_server_addr $proxy_protocol_server_port"; }
     server { %LISTEN% proxy_protocol; server_name other; }`,
  );
  const ends = { remoteAddress: "192.0.2.7", remotePort: 4000, localAddress: "192.0.2.8", localPort: 443 };
  const headers = [
    ...["TCP4 192.0.2.7 192.0.2.8 4000 443", "TCP6 2001:DB8::7 ::1 0 65535", "UNKNOWN", "UNKNOWN a b"],
    ...[
      "TCP4 192.0.2.7 192.0.2.8 4000",
      "TCP4 192.0.2.7 192.0.2.8 1 65536",
      "TCP5 1.1.1.1 1.1.1.1 1 1",
      "TCP4 x y 1 1",
    ],
  ].map((text) => `PROXY ${text}\r\n`).concat(
    binaryHeader(ends),
    binaryHeader(ends, "\x04\0\x02ab"),
    binaryHeader({ ...ends, remoteAddress: "2001:db8:0:0:1::7", localAddress: "::ffff:192.0.2.8" }),
    ...["\x20\0\0\0", "\x21\x31\0\x01a", "\x11\x11\0\0", "\x21\x11\0\x01a"].map((rest) => SIGNATURE + rest),
    "",
  );
  const get = formatRequest("/").toString("latin1");
  await both.allSame(headers.map((header) => [header + get, "raw"]));
  await both.bext.printed(/broken header: "GET \/ HTTP\/1.1" while reading PROXY protocol/);

  using client = await both.bext.connect();
  for (const piece of binaryHeader(ends, "x".repeat(3000)).match(/^[^]{5}|[^]{1,1500}/g)) {
    await client.send(piece);
    await sleep(10);
  }
  for (const _ of [1, 2]) assert.match((await client.request("/")).text, /192.0.2.7 4000 192.0.2.8 443/);
});

test("a Unix socket and a host name serve as in nginx", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/big": "x".repeat(3_000_000), "www/dir/a": "" });
  const both = await SideBySide.start(
    sandbox,
    `server { listen localhost:%PORT%; listen unix:%DIR%/%NAME%.sock;
       location = / { return 200 "$remote_addr|$remote_port|$server_addr|$server_port"; }
       location /denied { deny unix:; } }`,
  );
  assert.equal((await both.same("/denied")).status, 404);
  for (const target of ["/", "/big", "/dir", "/denied"]) {
    const [ours, theirs] = await Promise.all(["bext", "nginx"].map(async (name) => {
      const answer = await overUnix(sandbox.path(`${name}.sock`), target);
      return [answer.status, answer.header("location"), answer.text.replace(`${name}.sock`, "")];
    }));
    assert.deepEqual(ours, theirs);
  }
  assert.equal(Deno.statSync(sandbox.path("bext.sock")).mode, Deno.statSync(sandbox.path("nginx.sock")).mode);
});

test("a Unix socket outlives reloads and a crash, and takes over no live socket or other file", async () => {
  await using sandbox = new Sandbox({ "file.sock": "precious" });
  const site = (text, name = "site") => `server { %LISTEN%; listen unix:%DIR%/${name}.sock; return 200 ${text}; }`;
  const path = sandbox.path("site.sock");
  await (await serveConfig(sandbox, site("crashed"))).stop("SIGKILL");
  assert.ok(existsSync(path));
  const port = freePort();
  const server = await serveConfig(sandbox, site("first"), { workers: 2, port });

  for (const name of ["site", "file"]) {
    const config = writeConfig(sandbox, "rival", freePort(), site("rival", name));
    const rival = await runBext(sandbox, "serve", "--nginx-config", config);
    assert.match(rival.output, /rival.conf:\d+: cannot listen on unix:.*Address already in use/);
  }
  assert.equal(sandbox.read("file.sock"), "precious");

  writeConfig(sandbox, "bext", port, site("second"));
  server.signal("SIGHUP");
  await server.until("the reload", async () => {
    const texts = await times(8, async () => (await overUnix(path, "/")).text);
    assert.ok(texts.every((text) => text === "first" || text === "second"));
    return !texts.includes("first");
  });

  writeConfig(sandbox, "bext", port, site("third", "moved"));
  server.signal("SIGHUP");
  await server.until("the old socket to go", () => !existsSync(path));
  assert.equal((await overUnix(sandbox.path("moved.sock"), "/")).text, "third");
  await server.stop();
  assert.ok(!existsSync(sandbox.path("moved.sock")));
});

test("listen takes a range of ports", async () => {
  await using sandbox = new Sandbox();
  const first = freePort();
  await serveConfig(sandbox, `server { listen 127.0.0.1:${first}-${first + 1}; return 200 $server_port; }`);
  for (const port of [first, first + 1]) assert.equal((await request(port, "/")).text, `${port}`);
});
