import assert from "node:assert/strict";
import { makeCertificate } from "../support/certificates.ts";
import { Client, formatRequest } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { serveConfig, writeConfig } from "../support/servers.ts";
import { curl, pairLines, TOOLS } from "./support.ts";

test("a TLS connection carries pipelined requests and tunnels, and obeys a reload", TOOLS, async () => {
  await using sandbox = new Sandbox();
  const root = makeCertificate(sandbox.dir, "root", { isCa: true });
  const pair = makeCertificate(sandbox.dir, "127.0.0.1", { issuer: root });
  const caCerts = [sandbox.read("root.crt")];
  const keys = { cert: sandbox.read("127.0.0.1.crt"), key: sandbox.read("127.0.0.1.key") };
  using backend = Deno.listenTls({ hostname: "127.0.0.1", port: freePort(), ...keys });
  const site = (more) =>
    `server { %LISTEN% ssl; ${pairLines(pair)} ${more}
      location / { return 200 $connection_requests; }
      location /tunnel { proxy_pass https://127.0.0.1:${backend.addr.port}; proxy_http_version 1.1;
        proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade; } }`;
  const bext = await serveConfig(sandbox, site(""));
  const connect = async () => new Client(await Deno.connectTls({ hostname: "127.0.0.1", port: bext.port, caCerts }));

  using kept = await connect();
  await kept.send(formatRequest("/").toString().repeat(200));
  for (let count = 1; count <= 200; count++) assert.equal((await kept.answer()).text, `${count}`);

  using near = await connect();
  await near.send(formatRequest("/tunnel", { headers: { Connection: "upgrade", Upgrade: "echo" } }));
  using far = new Client(await backend.accept());
  await far.takeUntil("\r\n\r\n");
  await far.send("HTTP/1.1 101 Switching Protocols\r\nUpgrade: echo\r\nConnection: upgrade\r\n\r\n");
  assert.equal((await near.head()).status, 101);
  const text = "0123456789".repeat(50_000);
  const [up, down] = await Promise.all([
    far.take(text.length),
    near.take(text.length),
    near.send(text),
    far.send(text),
  ]);
  assert.ok(`${up}` === text && `${down}` === text);

  writeConfig(sandbox, "bext", bext.port, site(`ssl_verify_client on; ssl_client_certificate ${root.cert};`));
  bext.signal("SIGHUP");
  await bext.until("the reload", async () => (await curl(bext, "https://a/")).startsWith("400 No required"));
  assert.equal((await kept.request("/")).status, 421);
});
