/** A backend that can tell the two servers apart plants the differences. */
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { answerWith, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { AS_OURSELVES, runVerify, verifyIn } from "./support.ts";

const nonce = () => crypto.getRandomValues(new Uint8Array(18)).toBase64();
const page = (price) => `<script nonce="${nonce()}"></script> at ${performance.now()}: <b>${price}</b> ${nonce()}`;

function answer(head) {
  const { target } = head;
  const isBext = head.header("x-planted") !== undefined;
  if (target.startsWith("/status/")) return answerWith("", { status: isBext ? "404 Not Found" : "200 OK" });
  if (target === "/body") return answerWith(page(isBext ? "12 EUR" : "10 EUR"));
  if (target === "/large") return answerWith("x".repeat(1_500_000) + isBext);
  if (target === "/cookie") {
    return answerWith("", { headers: [`Set-Cookie: s=${nonce()}${isBext ? "" : "; Secure"}`, `X-B: ${isBext}`] });
  }
  if (target === "/varies") return answerWith(page("10 EUR"), { headers: [`Set-Cookie: s=${nonce()}; Secure`] });
  if (target === "/away") return answerWith("", { status: "302 Found", headers: ["Location: /followed"] });
  return answerWith(page("10 EUR"));
}

const logLine = (request) => `192.0.2.1 - - [01/Jan/2026:00:00:00 +0000] "${request} HTTP/1.1" 200 5 "-" "curl"\n`;

test("verify reports planted differences, and nothing else", ["nginx"], async (t) => {
  using backend = startBackend(answer);
  using a = startBackend(() => answerWith("<p>one</p>", { headers: ["X-A: 1"] }));
  using b = startBackend(() => answerWith("<h1>quite another page</h1>"));
  using c = startBackend(() => answerWith("gone", { status: "404 Not Found" }));
  const port = freePort();
  const site = `server {
    listen 127.0.0.1:${port}; server_name shop.test; root www;
    bext_request_header X-Planted yes;
    location /status/ { proxy_pass http://${backend.address}; }
    location = /body { proxy_pass http://${backend.address}; }
    location = /cookie { proxy_pass http://${backend.address}; }
    location = /large { proxy_pass http://${backend.address}; }
    location ~ ^/(varies|away)$ { proxy_pass http://${backend.address}; }
    location /logged/ { proxy_pass http://${backend.address}; }
    location /cached/ {
      proxy_pass http://${backend.address}; proxy_cache pages; proxy_cache_valid 1h;
      add_header X-Cache $upstream_cache_status;
    }
    location /turns/ { proxy_pass http://three; }
    location = /turns/push { proxy_pass http://${backend.address}; proxy_method POST; }
    location = /down { proxy_pass http://127.0.0.1:${freePort()}; }
    location = /moment { expires 1h; add_header X-Id $request_id; return 200 "$pid $msec $server_port $request_time"; }
  }`;
  const requests = ["GET /logged/a", "GET /logged/a", "HEAD /logged/b", "POST /logged/c", "GET /logged/wp-cron.php"]
    .concat("GET /%zz", "GET /../up", `GET /${"long".repeat(3000)}`);
  await using sandbox = new Sandbox({
    "www/folder/index.html": "hello",
    "site.conf": site,
    "access.log.2.gz": gzipSync(requests.map(logLine).join("")),
    "nginx.conf": `${AS_OURSELVES} events {} http {
      proxy_cache_path cache keys_zone=pages:1m;
      upstream three { server ${a.address} weight=2; server ${b.address}; server ${c.address}; }
      include site.conf;
      server { listen 127.0.0.1:${port}; server_name other.test; location / { proxy_pass http://${backend.address}/other/; } }
    }`,
  });
  // A name that is not UTF-8 cannot be opened as it is listed.
  await sandbox.run("sh", ["-c", "echo x > www/$(printf '\\351').txt"]);
  const flags = ["--yes", "--json", "--rate", "10000", "--only", "shop.test", "--access-log", "access.log.2.gz"];
  const { code, output } = await runVerify(sandbox, ...flags);
  const result = JSON.parse(output.slice(output.indexOf("{\n")));
  const at = (text) => site.split("\n").findIndex((line) => line.includes(text)) + 1;

  await t.step("each cause is one entry, with its line", () => {
    assert.deepEqual([code, result.verdict], [2, "different"]);
    const found = result.differences.map(({ kind, headers, count, lines: [{ file, line }] }) => {
      assert.equal(file, sandbox.path("site.conf"));
      return [headers.join() || kind, count, line];
    });
    const expected = [["status", 2, at("/status/")], ["body", 1, at("/body")], ["body", 1, at("/large")]];
    assert.deepEqual(found, [...expected, ["set-cookie,x-b", 1, at("/cookie")]], output);
  });

  await t.step("in a page that varies, it shows the real difference", () => {
    const [{ url, nginx, bext }] = result.differences[1].examples;
    assert.equal(url, `http://shop.test:${port}/body`);
    assert.match(nginx, /10 EUR/);
    assert.match(bext, /12 EUR/);
    assert.ok(result.varying >= 3);
  });

  await t.step("failing alike is not proof", () => {
    const unproven = result.unproven.map(({ line, statuses, worked }) => [line.line, statuses, worked]);
    assert.deepEqual(unproven, [[at("/down"), ["502"], 0]]);
  });

  await t.step("backends get only what was announced", () => {
    assert.match(output, /^These requests reach the real backends: /m);
    const count = (start) => backend.seen.filter((line) => line.startsWith(`${start} `)).length;
    assert.deepEqual(["GET /logged/a", "HEAD /logged/b"].map(count), [3, 2]);
    assert.deepEqual(backend.seen.filter((line) => /^POST|followed|cron|other|logged\/c/.test(line)), []);
    assert.deepEqual(result.skipped.map(({ url }) => new URL(url).pathname), ["/turns/push", "/logged/wp-cron.php"]);
  });
});

test("verify starts nothing unless it can and may", ["nginx"], async () => {
  using backend = startBackend(() => answerWith(""));
  const config = (more) =>
    `events {} http {\nserver { listen ${freePort()}; location / { proxy_pass http://${backend.address}; }\n${more} } }`;
  await using sandbox = new Sandbox({ "nginx.conf": config("") });
  const refused = async (pattern, ...args) => {
    const { code, output } = await runVerify(sandbox, ...args);
    assert.match(output, pattern);
    assert.deepEqual([code, backend.seen, [...Deno.readDirSync(sandbox.path("tmp"))]], [1, [], []]);
  };
  await refused(/reach the real backends.*no terminal.*--yes/s);
  await refused(/"error": "no site has the id or domain \\"\\u009b\\u202e/, "--json", "--only", "\x9b\u202e");
  await assert.rejects(verifyIn(sandbox, { only: ["ffff"] }), /no site has the id or domain "ffff"/);
  await assert.rejects(verifyIn(sandbox, { accessLogs: [sandbox.path("nginx.conf")] }), /has no GET or HEAD line/);
  await assert.rejects(verifyIn(sandbox, { accessLogs: [sandbox.path("none")] }), /cannot read the access log/);
  sandbox.write({ shim: "#!/bin/sh\necho 'nginx version: nginx/1.22.1 (bext 1.0.0)' >&2" });
  Deno.chmodSync(sandbox.path("shim"), 0o755);
  await assert.rejects(verifyIn(sandbox, { nginxBinary: sandbox.path("shim") }), /is not the real nginx/);
  sandbox.write({ "nginx.conf": config("brotli on;") });
  await refused(/the copy of nginx did not start.*unknown directive "brotli" in \S+\/nginx\.conf:3$/ms, "--yes");
});
