import assert from "node:assert/strict";
import { echo, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { startFpm } from "../support/servers.ts";
import { comparable, SideBySide } from "../support/side_by_side.ts";
import { Session } from "./clients.ts";

const LARGE = Array.from({ length: 60_000 }, (_, line) => `line ${line}\n`).join("");

const FILES = {
  "www/index.html": "<h1>home</h1>",
  "www/empty.txt": "",
  "www/large.txt": LARGE,
  "www/folder/index.html": "folder",
  "www/show.php": `<?php declare(strict_types=1);
    header('Set-Cookie: a=1'); header('Set-Cookie: b=2', false); header("X-Bytes: caf\\xe9");
    foreach (['HTTP_HOST', 'HTTP_COOKIE', 'HTTP_X_NAME', 'SERVER_PROTOCOL', 'CONTENT_LENGTH'] as $name) {
      echo $name, '=', bin2hex($_SERVER[$name] ?? ''), "\\n";
    }
    echo md5(file_get_contents('php://input'));`,
};

const site = (backend) => `
  types { text/html html; text/plain txt; } gzip on; gzip_types text/plain;
  server {
    %LISTEN% http2; server_name localhost; client_max_body_size 700k;
    location = /variables { return 200 "$http2|$server_protocol|$request|$http_host|$host|$uri|$args|$http_cookie"; }
    location = /nothing { return 204; }
    location = /dropped { return 444; }
    location = /trailers { add_trailer X-Sum "$status"; return 200 "body"; }
    location = /denied { deny all; }
    location ~ \\.php$ {
      include /etc/nginx/fastcgi.conf; fastcgi_param HTTP_HOST $http_host; fastcgi_pass unix:%DIR%/fpm.sock;
    }
    location /proxy/ { proxy_pass http://${backend.address}; proxy_set_header Host $http_host; }
  }
  server { %LISTEN%; server_name other.test; return 200 "other"; }`;

test("HTTP/2 answers are nginx's", ["nginx", "php-fpm"], async () => {
  await using sandbox = new Sandbox(FILES);
  using backend = startBackend(echo);
  const [{ bext, nginx }] = await Promise.all([SideBySide.start(sandbox, site(backend)), startFpm(sandbox)]);
  using ours = new Session(bext.port);
  using theirs = new Session(nginx.port);
  const etag = (await theirs.request("/index.html")).header("etag");
  const upload = LARGE.slice(0, 600_000);
  const cases = [
    ...["/", "/empty.txt", "/large.txt", "/folder", "/none", "/nothing", "/dropped", "/trailers", "/denied"],
    ...["/a/../variables?x=%20", "//variables", "/%76ariables", "/../x", "/%00", "/%zz", "/x/%2e%2e/denied"],
    ["/large.txt", { method: "HEAD" }],
    ["/large.txt", { headers: { "accept-encoding": "gzip" } }],
    ["/large.txt", { headers: { range: "bytes=5-9,100000-300000" } }],
    ["/index.html", { headers: { "if-none-match": etag } }],
    ["/index.html", { method: "POST", body: "unread" }],
    ["/", { method: "TRACE" }],
    ["/", { headers: { ":authority": "Other.Test.:81" } }],
    ["/", { headers: { ":authority": "a..b" } }],
    ["/variables", { headers: { ":authority": "LocalHost:81", cookie: ["a=1", "b=2"] } }],
    ["/show.php", { headers: { cookie: ["a=1", "b=2", "c=3"], "x-name": "caf\xe9", x_name: "dropped" } }],
    ["/show.php", { method: "POST", body: upload }],
    ["/show.php", { method: "POST", body: upload, headers: { "content-length": upload.length } }],
    ["/show.php", { method: "POST", body: "" }],
    ["/show.php", { method: "POST", body: LARGE + LARGE }],
    ["/show.php", { method: "POST", body: LARGE + LARGE, headers: { "content-length": 2 * LARGE.length } }],
    ["/proxy/a%20b?c", { headers: { te: "trailers", "x-name": "1", cookie: ["a=1", "b=2"] } }],
    ["/proxy/", { method: "PUT", body: "without a length" }],
  ];
  for (const asked of cases) {
    const [a, b] = await Promise.all([ours, theirs].map(async (session) => {
      const answer = await session.request(...[asked].flat());
      const { trailers, resetWith } = answer;
      return { ...comparable(answer, [bext.port, nginx.port]), trailers, resetWith };
    }));
    assert.deepEqual(a, b, `${JSON.stringify(asked).slice(0, 200)}: ${JSON.stringify([a, b]).slice(0, 1500)}`);
  }
});
