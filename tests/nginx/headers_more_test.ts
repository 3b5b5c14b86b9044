import assert from "node:assert/strict";
import { answerWith, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { serveConfig, startNginxWith, writeConfig } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

const MODULE = "load_module /usr/lib/nginx/modules/ngx_http_headers_more_filter_module.so;";

test("headers-more edits answers as the module does", ["nginx", "libnginx-mod-http-headers-more-filter"], async () => {
  await using sandbox = new Sandbox({ "www/a.html": "page", "www/a.gif": "picture" });
  const headers = ["X-Powered-By: PHP", "X-Debug-A: 1", "X-Debug-B: 2", "X-Twice: 1", "X-Twice: 2"];
  using backend = startBackend(() =>
    answerWith("app", { headers: [...headers, "Content-Type: text/html; charset=utf-8"] })
  );
  const http =
    `more_set_headers "X-Powered-By : Panel" "X-Outer: 1"; more_set_headers -s "404 403" "X-Refused: $status";
    server { %LISTEN%; charset utf-8; more_set_headers -t "text/html text/css" "X-Frame-Options: DENY";
      location /app { proxy_pass http://${backend.address}; more_clear_headers "X-Debug-*" X-Outer;
        more_set_headers "X-Twice: 3"; add_header X-Outer added; }
      location /named { more_set_headers "Server: Mine" "Content-Type: text/x-mine" "X-Outer:$arg_a"; return 200 a; }
      location = /a.gif { more_clear_headers Server ETag "Last-Modified:"; if ($arg_a) { more_set_headers "X-If: 1"; } }
      location /denied { deny all; }
      location /path/ { more_set_headers "X-Path: $uri"; return 204; }
    }`;
  const port = freePort();
  const config = writeConfig(sandbox, "nginx", port, http, `${MODULE} ${IS_ROOT ? "user root;" : ""}`);
  const both = new SideBySide(
    ...await Promise.all([serveConfig(sandbox, http), startNginxWith(sandbox, config, port)]),
  );
  await both.allSame([
    "/a.html",
    "/a.gif",
    "/a.gif?a=1",
    "/none",
    "/denied",
    "/app",
    "/named",
    "/named?a=b",
    "/path/a",
  ]);
  assert.equal((await both.bext.request("/path/%0d%0aX-Evil:1")).header("x-path"), "/path/%0D%0AX-Evil:1");
});
