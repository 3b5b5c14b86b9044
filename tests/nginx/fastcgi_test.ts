import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { startFpm } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

const SCRIPTS = {
  "www/env.php": `<?php declare(strict_types=1);
    $env = array_diff_key($_SERVER, array_flip(['REMOTE_PORT', 'REQUEST_TIME', 'REQUEST_TIME_FLOAT']));
    ksort($env); print_r([$env, $_GET, $_POST, $_COOKIE, md5(file_get_contents('php://input'))]);`,
  "www/answer.php": `<?php declare(strict_types=1);
    foreach ($_GET['h'] ?? [] as $header) header($header, false);
    echo str_repeat('0123456789', (int) ($_GET['n'] ?? 3));`,
  "www/dir/index.php": `<?php echo $_SERVER['SCRIPT_NAME'];`,
  "www/private/file.txt": "for members",
  "www/sorry.html": "sorry",
};

const answering = (prefix, headers, n = 3) =>
  `${prefix}/answer.php?n=${n}&${headers.map((header) => `h[]=${encodeURIComponent(header)}`).join("&")}`;

test("PHP-FPM sees and answers the same as behind nginx", ["nginx", "php-fpm"], async (t) => {
  await using sandbox = new Sandbox(SCRIPTS);
  const port = freePort();
  await Promise.all([startFpm(sandbox), startFpm(sandbox, { name: "tcp", port })]);
  const variant = (name, body) =>
    `location ~ ^/${name}(/.*) { include /etc/nginx/fastcgi_params; fastcgi_param SCRIPT_FILENAME %DIR%/www$1; ${body} }`;
  sandbox.write({ "fastcgi.conf": Deno.readTextFileSync("/etc/nginx/fastcgi.conf") });
  const both = await SideBySide.start(
    sandbox,
    `upstream php { server unix:%DIR%/fpm.sock; } upstream failing { server unix:%DIR%/none.sock; server 127.0.0.1:${port} backup; }
    server { %LISTEN%; server_name site.test; index index.php; gzip on; error_page 404 /sorry.html;
      ${
      variant(
        "tcp",
        `fastcgi_pass 127.0.0.1:${port}; fastcgi_param HTTP_X_FIXED ours; fastcgi_param EMPTY "" if_not_empty;`,
      )
    }
      ${
      variant("intercept", "fastcgi_pass php; fastcgi_intercept_errors on; fastcgi_hide_header X-Hidden; expires 1h;")
    }
      ${variant("failover", "fastcgi_pass failing;")}
      ${variant("dead", "fastcgi_pass unix:%DIR%/none.sock;")}
      ${
      variant(
        "variable",
        "set $backend php; fastcgi_pass $backend; fastcgi_pass_request_headers off; fastcgi_buffering off;",
      )
    }
      location ~ \\.php($|/) { include /etc/nginx/snippets/fastcgi-php.conf; fastcgi_pass unix:%DIR%/fpm.sock; }
      location /private/ { internal; }
      location /app/ { try_files $uri /env.php?$args; }
    }`,
  );

  await t.step("CGI variables", () => {
    const form = { "Content-Type": "application/x-www-form-urlencoded" };
    return both.allSame([
      ...[
        "/env.php",
        "/env.php?a=1&b=%20",
        "/env.php/path/in%20fo?q",
        "/app/pretty/link?p=1",
        "/dir/",
        "/none.php",
        "/sorry.html/x.php",
      ],
      ...["/variable/env.php", "/failover/env.php", "/failover/env.php"],
      ["/env.php", {
        headers: {
          Cookie: "a=1; b=2",
          Authorization: `Basic ${btoa("joe:pw")}`,
          X_Under: "dropped",
          "X-Long": "é".repeat(300),
        },
      }],
      ["/tcp/env.php", { headers: { "X-Fixed": "theirs" }, version: "1.0" }],
      ["/env.php", { method: "POST", headers: form, body: "a=1&b=2" }],
      ["/env.php", { method: "PUT", body: "x".repeat(300_000) }],
      ["/env.php", { method: "POST", body: "" }],
      [
        "POST /env.php HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n2\r\nde\r\n0\r\n\r\n",
        "raw",
      ],
      ["POST /env.php HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\nzz\r\n", "raw"],
      ["POST /env.php HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n200000\r\nabc", "raw"],
    ]);
  });

  await t.step("answers", async () => {
    const gzip = { headers: { "Accept-Encoding": "gzip" } };
    await both.allSame([
      ...[0, 3, 100_000].flatMap((n) =>
        [{}, gzip, { method: "HEAD" }, { version: "1.0" }].map((o) => [answering("", [], n), o])
      ),
      ...[["Location: /next"], ["Status: 404 Gone Fishing"], ["Status: 204 No Content"], ["Status: 304 Not Modified"], [
        "Content-Length: 30",
      ], ["Content-Length: 10"]]
        .map((headers) => answering("", headers)),
      answering("", ["Set-Cookie: a=1", "Set-Cookie: b=2", "Connection: close", "X-Accel-Expires: 1", "Server: php"]),
      [answering("", ['ETag: "a"', "Content-Length: 30"]), { headers: { "If-None-Match": '"a"', Range: "bytes=0-1" } }],
      [answering("", ['ETag: "a"', "Content-Length: 1000000"], 100_000), gzip],
      answering("", ["X-Accel-Redirect: /private/file.txt", "Content-Disposition: attachment", "X-Lost: 1"]),
      answering("", ["X-Accel-Redirect: /private/../../fpm.ini"]),
      ...[["Status: 404"], ["Status: 500 Broken"], ["X-Hidden: 1", "Cache-Control: private"]].map((h) =>
        answering("/intercept", h)
      ),
      "/dead/env.php",
    ]);
    assert.deepEqual((await both.same(answering("", ["Set-Cookie: a=1", "Set-Cookie: b=2"]))).all("set-cookie"), [
      "a=1",
      "b=2",
    ]);
  });
});
