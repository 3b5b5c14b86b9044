/** Real clients, over TLS and without. */
import assert from "node:assert/strict";
import { makeCertificate } from "../support/certificates.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";

const LARGE = Array.from({ length: 300_000 }, (_, line) => `line ${line}\n`).join("");

test("curl, nghttp and h2load speak HTTP/2 to it", ["curl", "nghttp2-client", "openssl"], async (t) => {
  await using sandbox = new Sandbox({ "www/small.txt": "small", "www/large.txt": LARGE });
  const { cert, key } = makeCertificate(sandbox.dir, "site", { names: ["new.test", "old.test"] });
  const [secure, legacy] = [freePort(), freePort()];
  const bext = await serveConfig(
    sandbox,
    `ssl_certificate ${cert}; ssl_certificate_key ${key}; client_max_body_size 5m;
    log_format short "$uri $status $request_completion"; access_log %DIR%/log short;
    server {
      %LISTEN%; listen 127.0.0.1:${secure} ssl; server_name new.test; http2 on; http2_max_concurrent_streams 16;
      location = /protocol { return 200 "$http2 $server_protocol $scheme $ssl_alpn_protocol"; }
      location /put/ { dav_methods PUT; create_full_put_path on; }
      location /tiny/ { dav_methods PUT; client_max_body_size 1k; }
    }
    server { listen 127.0.0.1:${secure} ssl; server_name old.test; return 200 "$server_protocol"; }
    server { listen 127.0.0.1:${legacy} ssl http2; return 200 "$server_protocol"; }`,
  );
  const run = async (program, ...args) => (await sandbox.run(program, args)).output;
  const curl = (name, port, path, ...args) =>
    run(
      "curl",
      "-qsS",
      "--noproxy",
      "*",
      "--cacert",
      cert,
      "--resolve",
      `${name}:${port}:127.0.0.1`,
      ...args,
      `https://${name}:${port}${path}`,
    );

  await t.step("each server decides what ALPN offers", async () => {
    assert.equal(await curl("new.test", secure, "/protocol"), "h2 HTTP/2.0 https h2");
    assert.equal(await curl("new.test", secure, "/protocol", "--http1.1"), " HTTP/1.1 https http/1.1");
    assert.equal(await curl("old.test", secure, "/"), "HTTP/1.1");
    assert.equal(await curl("old.test", legacy, "/"), "HTTP/2.0");
    assert.match(await curl("new.test", secure, "/", "-H", "Host: old.test"), /421 Misdirected/);
    assert.equal(await run("nghttp", `http://127.0.0.1:${bext.port}/protocol`), "h2c HTTP/2.0 http ");
  });

  await t.step("large bodies go both ways, and a refused one gets its answer", async () => {
    assert.equal(await curl("new.test", secure, "/put/copy", "-T", "www/large.txt", "-w", "%{http_code}"), "201");
    assert.ok(await curl("new.test", secure, "/put/copy") === LARGE);
    assert.ok(await run("nghttp", "--window-bits=14", `http://127.0.0.1:${bext.port}/put/copy`) === LARGE);
    assert.match(await curl("new.test", secure, "/tiny/copy", "-T", "www/large.txt"), /<title>413 /);
  });

  await t.step("as many streams as it allows are all answered and logged", async () => {
    for (const origin of [`https://127.0.0.1:${secure}`, `http://127.0.0.1:${bext.port}`]) {
      assert.match(await run("h2load", "-n300", "-c2", "-m16", `${origin}/small.txt`), /300 succeeded[^]* 300 2xx/);
    }
    await bext.until("the log", () => sandbox.read("log").match(/^\/small.txt 200 OK$/gm)?.length === 600);
  });
});
