import assert from "node:assert/strict";
import { preflight } from "../../runtime/migrate/preflight/mod.ts";
import { readSource } from "../../runtime/migrate/source.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { startFpm, startNginx, writeConfig } from "../support/servers.ts";

const FILES = {
  "www/index.html": "home",
  "www/img/a.txt": "a",
  "www/admin/a.css": "secret",
  "www/admin/a.php": "<?php echo 'sec', 'ret';",
  "www/sample.jpg": "<?php echo 'r', 'an';",
  "blog/wp-load.php": "",
  "blog/wp-content/uploads/a.php": "<?php echo 'r', 'an';",
  "git/.git/HEAD": "secret",
  "env/.env": "secret",
  "sql/shop.sql.gz": "secret",
  "source/index.php": "<?php // secret",
  "users": "me:{PLAIN}pw\n",
};
const PASS = "fastcgi_param SCRIPT_FILENAME $document_root$fastcgi_script_name; fastcgi_param REQUEST_METHOD GET; " +
  "fastcgi_pass unix:%DIR%/fpm.sock;";
const CHECKED = `try_files $fastcgi_script_name =404; ${PASS}`;
const PHP = `location ~ \\.php$ { ${CHECKED} }`;
const PHP_WITH_PATHS = `location ~ \\.php(/|$) { fastcgi_split_path_info ^(.+\\.php)(/.*)$; ${CHECKED} }`;
const SIGN_IN = "auth_basic x; auth_basic_user_file %DIR%/users;";
const NO_DOTS = "location ~ /\\.(?!well-known/) { deny all; }";
const BREAK = "%0d%0aX-Planted:1";

const says = (text) => (answer) => answer.text.includes(text);
const lacks = (text) => (answer) => answer.status === 200 && !answer.text.includes(text);
const planted = (answer) => answer.header("x-planted") !== undefined;

/** Each: the check, a server with the hazard, the same mended, a request, and how its answer shows the hazard. */
const CASES = [
  [
    "alias-traversal",
    "location /img { alias %DIR%/www/img/; }",
    "location /img/ { alias %DIR%/www/img/; }",
    "/img../index.html",
    says("home"),
  ],
  [
    "alias-traversal",
    "location /api { proxy_pass http://APP/v1/; }",
    "location /api/ { proxy_pass http://APP/v1/; }",
    "/api../x",
    says("/v1/../x"),
  ],
  [
    "php-in-uploads",
    `root %DIR%/blog; ${PHP}`,
    `root %DIR%/blog; location ~* ^/wp-content/uploads/.*\\.php { deny all; } ${PHP}`,
    "/wp-content/uploads/a.php",
    says("ran"),
  ],
  // The rule is there, but too late to count.
  [
    "php-in-uploads",
    `root %DIR%/blog; ${PHP} location ~ /uploads/.*\\.php$ { deny all; }`,
    `root %DIR%/blog; ${PHP} location ^~ /wp-content/uploads/ { }`,
    "/wp-content/uploads/a.php",
    says("ran"),
  ],
  [
    "php-in-uploads",
    `root %DIR%/blog; location ~ /uploads/.*\\.php$ { deny all; } ${PHP_WITH_PATHS}`,
    `root %DIR%/blog; location ~ /uploads/.*\\.php { return 404; } ${PHP_WITH_PATHS}`,
    "/wp-content/uploads/a.php/x",
    says("ran"),
  ],
  ["php-unchecked", `location ~ \\.php$ { ${PASS} }`, PHP, "/sample.jpg/x.php", says("ran")],
  [
    "php-unchecked",
    `location ~ \\.php$ { ${PASS} }`,
    `location ~ \\.php$ { if (!-f $request_filename) { return 404; } ${PASS} }`,
    "/sample.jpg/x.php",
    says("ran"),
  ],
  [
    "dropped-headers",
    "add_header X-Frame-Options DENY; location / { add_header X-A 1; }",
    "add_header X-Frame-Options DENY; location / { add_header X-A 1; add_header x-frame-options DENY; }",
    "/",
    (answer) => !answer.header("x-frame-options"),
  ],
  [
    "dropped-headers",
    "proxy_set_header X-Kept 1; location / { proxy_set_header X-A 1; proxy_pass http://APP; }",
    "proxy_set_header X-Kept 1; location / { proxy_pass http://APP; } location /b { proxy_set_header X-A 1; }",
    "/",
    lacks("kept=1"),
  ],
  [
    "header-injection",
    "return 301 https://a.test$uri;",
    "return 301 https://a.test$request_uri;",
    `/${BREAK}`,
    planted,
  ],
  [
    "header-injection",
    "rewrite ^ https://a.test$uri permanent;",
    "rewrite ^/(.*)$ https://a.test/$1 permanent;",
    `/${BREAK}`,
    planted,
  ],
  [
    "header-injection",
    "location ~ ^/a/([^/]+)$ { return 302 /b/$1; }",
    "location ~ ^/a/([^/\\s]+)$ { return 302 /b/$1; }",
    `/a/${BREAK}`,
    planted,
  ],
  [
    "header-injection",
    "location / { proxy_pass http://APP$uri; }",
    "location / { proxy_pass http://APP$request_uri; }",
    "/%20HTTP/1.0%0d%0aX-Kept:1%0d%0aX:",
    says("kept=1"),
  ],
  ["exposed-file", "root %DIR%/git;", `root %DIR%/git; ${NO_DOTS}`, "/.git/HEAD", says("secret")],
  [
    "exposed-file",
    "root %DIR%/env; location ~ /\\.ht { deny all; }",
    `root %DIR%/env; ${SIGN_IN}`,
    "/.env",
    says("secret"),
  ],
  [
    "exposed-file",
    `root %DIR%/sql; ${NO_DOTS}`,
    "root %DIR%/sql; location / { proxy_pass http://APP; }",
    "/shop.sql.gz",
    says("secret"),
  ],
  ["exposed-file", "root %DIR%/source;", `root %DIR%/source; ${PHP}`, "/index.php", says("secret")],
  ["open-proxy", "location / { proxy_pass http://$http_x_to; }", "location / { proxy_pass http://$known; }", ["/", {
    "X-To": "APP",
  }], says("kept=")],
  [
    "open-proxy",
    "location ~ ^/to/(.*)$ { proxy_pass http://$1/; }",
    "location ~ ^/to/(.*)$ { internal; proxy_pass http://$1/; }",
    "/to/APP",
    says("kept="),
  ],
  [
    "regex-escapes-guard",
    `location /admin/ { ${SIGN_IN} } ${PHP}`,
    `location /admin/ { ${SIGN_IN} ${PHP} } ${PHP}`,
    "/admin/a.php",
    says("secret"),
  ],
  [
    "regex-escapes-guard",
    "location /admin { deny all; } location ~* \\.(jpe?g|css)$ { expires 1d; }",
    "location ^~ /admin { deny all; } location ~* \\.(jpe?g|css)$ { expires 1d; }",
    "/admin/a.css",
    says("secret"),
  ],
  [
    "return-before-access",
    "location / { deny all; return 200 secret; }",
    "location / { deny all; try_files /nonexistent @a; } location @a { return 200 secret; }",
    "/",
    says("secret"),
  ],
  [
    "auth-without-users",
    "location / { auth_basic x; }",
    "auth_basic x; location / { auth_basic_user_file %DIR%/users; }",
    "/",
    says("home"),
  ],
  [
    "allow-without-deny",
    "location / { allow 10.0.0.0/8; }",
    "location / { allow 10.0.0.0/8; deny all; }",
    "/",
    says("home"),
  ],
  [
    "open-dav",
    "location / { dav_methods MKCOL; }",
    "location / { dav_methods MKCOL; limit_except GET { deny all; } }",
    ["/made/", {}, "MKCOL"],
    (answer) => answer.status === 201,
  ],
  [
    "spoofed-address",
    "set_real_ip_from 0.0.0.0/0; allow 10.0.0.1; deny all;",
    "set_real_ip_from 10.9.0.0/16; allow 10.0.0.1; deny all;",
    ["/", { "X-Real-IP": "10.0.0.1" }],
    says("home"),
  ],
  [
    "reflected-origin",
    "add_header Access-Control-Allow-Origin $http_origin; add_header Access-Control-Allow-Credentials true;",
    "add_header Access-Control-Allow-Origin https://a.test; add_header Access-Control-Allow-Credentials true;",
    ["/", { Origin: "https://b.test" }],
    (answer) => answer.header("access-control-allow-origin") === "https://b.test",
  ],
];

function serversOf(app) {
  const servers = CASES.flatMap(([, bad, mended], at) =>
    Object.entries({ bad, mended }).map(([name, body]) => `server { %LISTEN%; server_name ${name}${at}.test; ${body} }`)
  );
  return `map $http_x_to $known { default ""; shop APP; }\n${servers.join("\n")}`.replaceAll("APP", app);
}

async function checksBySite(sandbox, http) {
  const report = await preflight(readSource(writeConfig(sandbox, "bext", 8000, http)), { connect: false });
  const checksOf = ({ problems }) => problems.map((number) => report.problems[number - 1].check);
  return { report, checks: Object.fromEntries(report.sites.map((site) => [site.domains[0], checksOf(site)])) };
}

test("each hazard is found alone, is gone when mended, and blocks nothing", async () => {
  await using sandbox = new Sandbox(FILES);
  const { report, checks } = await checksBySite(sandbox, serversOf("127.0.0.1:9"));
  const expected = CASES.flatMap(([check], at) => [[`bad${at}.test`, [check]], [`mended${at}.test`, []]]);
  assert.deepEqual(checks, Object.fromEntries(expected));
  assert.equal(report.verdict, "warnings");
});

test("each hazard is real in nginx, and its mend works there", ["nginx", "php-fpm"], async () => {
  await using sandbox = new Sandbox(FILES);
  using app = startBackend((head) => answerWith(`${head.target} kept=${head.header("x-kept")}`));
  await startFpm(sandbox, { children: 1, extra: "security.limit_extensions =" });
  const nginx = await startNginx(sandbox, serversOf(app.address));
  for (const [at, [check, , , request, shows]] of CASES.entries()) {
    const [target, headers, method] = JSON.parse(JSON.stringify([request].flat()).replaceAll("APP", app.address));
    const ask = (name) => nginx.request(target, { method, headers: { Host: `${name}${at}.test`, ...headers } });
    assert.deepEqual([shows(await ask("bad")), shows(await ask("mended"))], [true, false], `${check}, case ${at}`);
  }
});

test("hazards are looked for under the name that is served, and $host is open only in a default server", async () => {
  await using sandbox = new Sandbox(FILES);
  const { checks } = await checksBySite(
    sandbox,
    `
    server { %LISTEN%; server_name first.test; location / { proxy_pass http://$host:3000; } }
    server { %LISTEN%; server_name second.test; location / { proxy_pass http://$host:3000; } }
    server { %LISTEN%; server_name a.test www.a.test; root %DIR%/git;
      if ($host != www.a.test) { return 301 http://www.a.test$request_uri; } }
    server { %LISTEN%; server_name asked.test; root %DIR%/git; auth_request /who;
      location = /who { proxy_pass http://127.0.0.1:9; } }
    server { %LISTEN%; server_name symfony.test; location / { try_files $uri /index.php$is_args$args; }
      location ~ ^/index\\.php(/|$) { ${PASS} internal; } location ~ \\.php$ { return 404; } }`,
  );
  assert.deepEqual(checks, {
    "first.test": ["open-proxy"],
    "second.test": [],
    "a.test": ["exposed-file"],
    "asked.test": [],
    "symfony.test": [],
  });
});
