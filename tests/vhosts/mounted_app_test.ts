import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";

const site = (name, inServer, inLocation) =>
  `server {
    %LISTEN%; server_name ${name}; index index.php; ${inServer}
    location / { try_files $uri $uri/ /index.php?$args; }
    location /staff/ { deny all; }
    location /members/ {
      ${inLocation} auth_basic Members; auth_basic_user_file %DIR%/users;
      limit_except GET { deny all; }
      try_files $uri /index.php?$args;
    }
    location ~ \\.php$ { fastcgi_param REQUEST_METHOD $request_method; fastcgi_param SCRIPT_FILENAME $request_filename; fastcgi_pass unix:%DIR%/fpm.sock; }
  }`;

test("a WordPress-style site gains pages, behind its own access rules", ["php-fpm"], async () => {
  const page = (text) => `export default "${text}";`;
  await using sandbox = new Sandbox({
    "users": "ada:{PLAIN}secret\n",
    "www/index.php": "<?php echo 'php';",
    "www/taken": "file",
    "app/pages/prices.ts": page("prices"),
    "app/pages/taken.ts": page("taken"),
    "app/pages/staff/rota.ts": page("rota"),
    "app/pages/members/news.ts": page("news"),
    "app/pages/404.ts": page("the app's 404"),
  });
  const mount = "bext_app %DIR%;";
  const [bext] = await Promise.all([
    serveConfig(sandbox, site("whole", mount, "") + site("part", "", mount)),
    startFpm(sandbox),
  ]);
  const ask = async (Host, path, { method, ...headers } = {}) => {
    const { status, text } = await bext.request(path, { method, headers: { Host, ...headers } });
    return status === 200 ? text : status;
  };
  const ada = { Authorization: `Basic ${btoa("ada:secret")}` };
  for (const [host, prices] of [["whole", "prices"], ["part", "php"]]) {
    const expected = [
      ["/prices", {}, prices],
      ["/", {}, "php"],
      ["/2026/hello/", {}, "php"],
      ["/taken", {}, "file"],
      ["/staff/rota", {}, 403],
      ["/members/news", ada, "news"],
      ["/members/other", ada, "php"],
      ["/members/news", { ...ada, method: "POST" }, 403],
      // By now the page is cached, and other spellings of its path must not reach it either.
      ...["/members/news", "//members/news", "/members%2Fnews", "/x/../members/news"].map((path) => [path, {}, 401]),
      ...["/Members/news", "/members%252Fnews", "/members%5Cnews", "/x/%252e%252e/members/news"].map((
        p,
      ) => [p, {}, "php"]),
    ];
    for (const [path, options, answer] of expected) {
      assert.deepEqual([host, path, await ask(host, path, options)], [host, path, answer]);
    }
  }
});
