/** What the configurations of hosting panels and popular applications do, in their manner. */
import assert from "node:assert/strict";
import { answerWith, echo, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

const basic = (pair) => ({ Authorization: `Basic ${btoa(pair)}` });
const STATUSES = [204, 300, 305, 418, 425, 451, 494, 497, 498, 499, 506, 599, 600];
const FILES = Object.fromEntries(
  [
    ...["index.html", "a.css", "a.js", "a.svg", "a.json", "a.php", ".env", ".git/config", "dump.sql", "a.txt~"],
    ...[".well-known/security.txt", "static/app.css", "media/a.png", "media/customer/a.png", "media/a.php"],
    ...["setup/pub/a.js", "setup/config/a.xml", "errors/404.html", "admin/index.html", "admin/open.css"],
    ...["shop/a.txt", "shop/private/a.txt", "cache/localhost/post/index.html", "a.png", "a.png.webp", "../closed.html"],
    "../private/a.txt",
  ].map((name) => [`www/${name}`, `the file ${name}`]),
);

/** Stands in for a single sign-on portal, and for an application that hands files back to the server. */
function portal(head, peer) {
  if (head.target.startsWith("/verify")) {
    const status = /session=(\d+)/.exec(head.header("cookie"))?.[1] ?? "401";
    const headers = ["Remote-User: ann", "Location: http://login.test/", "Set-Cookie: fresh=1"];
    return answerWith("", { status: `${status} Whatever`, headers });
  }
  if (!head.header("x-answer")) return echo(head, peer);
  return answerWith("from the app", { headers: head.header("x-answer").split("|") });
}

test("common idioms answer as in nginx, refusals included", ["nginx"], async (t) => {
  await using sandbox = new Sandbox({ ...FILES, "users": "ann:{PLAIN}secret\n" });
  using backend = startBackend(portal);
  const app = `http://${backend.address}`;
  const both = await SideBySide.start(
    sandbox,
    String.raw`include /etc/nginx/mime.types;
    map $sent_http_content_type $lifetime { default 1y; "" off; ~*text/html epoch; ~*json 0; ~*image/svg 1w; }
    map $sent_http_content_type $framing { ~*text/html DENY; }
    map $http_accept $webp { default ""; ~*webp .webp; }
    map $request_uri $masked { default $request_uri; ~(?i)^(?<head>.*[?&]api[\-_]key)=[^&]*(?<tail>.*)$ "$head=x$tail"; }
    map $query_string $bad_query { default 0; "~*(<|%3c).*script.*(>|%3e)" 1; "~*(\.\./|etc/passwd)" 2; }
    map $http_origin $origin { ~^https://(www\.)?good\.test$ $http_origin; }
    geo $outsider { default 1; 10.0.0.0/8 0; }
    server { %LISTEN% default_server; charset utf-8; expires $lifetime; add_header X-Frame-Options $framing always;
      set $site %DIR%/www; root $site; error_page 404 403 = /errors/404.html;
      if ($bad_query) { return 403; }
      if ($request_method !~ ^(GET|HEAD|POST|OPTIONS)$ ) { return 405; }
      location ~* /\.(?!well-known\/) { deny all; }
      location ~* (?:#.*#|\.(?:bak|sql|sw[op])|~)$ { deny all; }
      location ~* ^/setup($|/) { location ~ ^/setup/(?!pub/). { deny all; } location ~ ^/setup/pub/ { expires off; } }
      location /static/ { location ~ ^/static/version\d*/ { rewrite ^/static/version\d*/(.*)$ /static/$1 last; }
        location ~* \.css$ { expires +1y; if (!-f $request_filename) { rewrite ^/static/(.*)$ /app?file=$1 last; } } }
      location /media/ { try_files $uri $uri/ /app$is_args$args; location ~* \.png$ { try_files $uri /app; } }
      location /media/customer/ { deny all; }
      location ~* \.php$ { return 410; }
      location ~* ^/a\.png$ { add_header Vary Accept; try_files $uri$webp $uri =404; }
      location /post { set $page $uri; if ($http_cookie ~* "logged_in|author_") { set $page none; }
        try_files /cache/$host$page/index.html /app?$args; }
      location /app { proxy_pass ${app}; proxy_set_header X-Masked $masked; proxy_set_header X-Cookie $cookie_b; }
      location /closed { try_files /../closed.html =404; }
      location /maybe { try_files /../private$arg_file =404; }
      location /climb/ { try_files /../private/$arg_to/users =404; }
      location /own-host { set $proxy_host inner.test; proxy_pass ${app}; }
      location /video { mp4; alias %DIR%/www/a.png; }
      location /shop { alias %DIR%/www/shop; try_files $uri $uri/ @shop; location /shop/private { deny all; } }
      location @shop { rewrite /shop/(.*)$ /app?/$1 last; }
      location ~ /nested { location /nested/prefix { return 200 prefix; } location = /nested/exact { return 200 exact; }
        location ~ /regex { return 200 regex; } return 200 outer; }
      location ~ /guarded { location /guarded/a { deny all; } }
    }
    server { %LISTEN%; server_name panel; set_real_ip_from 127.0.0.1; real_ip_header X-Forwarded-For;
      real_ip_recursive on; disable_symlinks if_not_owner "from=%DIR%/www";
      location / { proxy_pass ${app}; proxy_set_header X-Real-IP $remote_addr;
        location ~* ^.+\.(css|js)$ { expires max; try_files $uri @app; } }
      location @app { proxy_pass ${app}; }
      location /files/ { internal; alias %DIR%/private/; add_header X-Tag $upstream_http_x_tag; charset utf-8; }
      location /koi/ { internal; alias %DIR%/private/; charset koi8-r; }
      location /admin/ { satisfy any; allow 10.0.0.0/8; deny all; auth_basic Staff; auth_basic_user_file %DIR%/users;
        location ~ open { auth_basic off; allow all; } }
      location /office { if ($outsider) { return 403; } return 200 $remote_addr; }
      location /cors { if ($request_method = OPTIONS) { add_header Access-Control-Allow-Origin $origin;
          add_header Content-Type "text/plain; charset=utf-8"; add_header Content-Length 0; return 204; }
        limit_except GET { deny all; } proxy_pass ${app}; }
      location /preflight { add_header Content-Length 0; add_header Content-Type text/plain; return 200; }
      location /health { default_type application/json; add_header Content-Type text/plain; return 200 '{"ok":1}'; }
      location /sso { auth_request /verify; auth_request_set $user $upstream_http_remote_user;
        auth_request_set $login $upstream_http_location; auth_request_set $fresh $upstream_http_set_cookie;
        error_page 401 =302 $login?to=$request_uri; add_header Set-Cookie $fresh;
        proxy_set_header Remote-User $user; proxy_pass ${app}; }
      location = /verify { internal; proxy_pass ${app}; proxy_pass_request_body off; proxy_set_header Content-Length ""; }
      location /grafana/ { rewrite ^/grafana/(.*) /$1 break; proxy_set_header Host $host; proxy_pass ${app}; }
      location /jump { error_page 418 = @app; recursive_error_pages on; if ($arg_go) { return 418; } return 404; }
      location /post-ok { error_page 405 =200 /index.html; } location = /index.html { }
      location /colon { add_header X-Old: 1; proxy_pass ${app}; }
      ${
      STATUSES.map((status) =>
        `location = /${status} { return ${status}; } location = /${status}/text { return ${status} text; }
         location = /${status}/try { try_files /none =${status}; }`
      ).join("\n")
    }
    }`,
  );
  const onPanel = (cases) =>
    both.allSame(cases.map((one) => {
      const [target, headers, options] = [one].flat();
      return [target, { ...options, headers: { Host: "panel", ...headers } }];
    }));

  await t.step("a shop's files, under every spelling of their names", async () => {
    const spellings = (path) => [path, `/${path}`, `/x/..${path}`, `${path}%0a`, `${path}/`, `${path}/.`, `${path};a`];
    await both.allSame(
      Object.keys(FILES).filter((name) => !name.includes("..")).flatMap((name) => spellings(name.slice(3))),
    );
    assert.equal((await both.same("/%2eenv")).text, "the file errors/404.html");
  });

  await t.step("rewrites, maps and fallbacks", () =>
    both.allSame([
      ...["/", "/static/version12/app.css", "/static/version12/no%20ne.css?a", "/media/none?a", "/media/none.png?a"],
      ...["/?q=%3Cscript%3E", "/?f=../a", "/app?a=1&API_key=secret&b", "/post", "/shop", "/shop/none?a", "/closed"],
      ...[
        "/maybe?file=/a.txt",
        "/nested/prefix",
        "/nested/exact",
        "/nested/regex",
        "/guarded/a",
        "/own-host",
        "/video",
      ],
      ["/post", { headers: { Cookie: "logged_in=1" } }],
      ["/a.png", { headers: { Accept: "image/webp" } }],
      ["/", { method: "DELETE" }],
      ...["a=1; b=2", "a=1, b=2", "a=1,b=2,3; c", "ab=1;B = 2", "b="].map((
        Cookie,
      ) => ["/app", { headers: { Cookie } }]),
    ]));

  await t.step("the request cannot add to a written climb", async () => {
    assert.equal((await both.bext.request("/climb/a.txt?to=..")).text, "the file errors/404.html");
  });

  await t.step("who gets in", () =>
    onPanel([
      ...["/admin/", "/admin/open.css", "/office"].flatMap((path) =>
        [
          ...[
            "10.0.0.1",
            "10.0.0.1, 192.0.2.1",
            "10.0.0.1, 127.0.0.1",
            "10.0.0.1, junk",
            "::ffff:10.0.0.1",
            "10.1",
            "",
            "10.0.0.1,",
          ]
            .map((hops) => ({ "X-Forwarded-For": hops })),
          { "X-Forwarded-For": ["10.0.0.1", "192.0.2.1"] },
          { "X_Forwarded_For": "10.0.0.1" },
          ...["ann:secret", "ann:secre", "ann", ":", "Ann:secret"].map(basic),
        ].map((headers) => [path, headers])
      ),
      ...["", "session=200", "session=403", "session=302", "session=500"].flatMap((Cookie) => [
        ["/sso?a", { Cookie, "Remote-User": "root" }],
        ["/sso", { Cookie }, { method: "POST", body: "a=1" }],
      ]),
      ...["/verify", "/files/a.txt", "/a/../files/a.txt"],
      ...["GET", "POST", "OPTIONS"].map((method) => ["/cors", { Origin: "https://good.test" }, { method }]),
    ]));

  await t.step("a panel's proxy", () =>
    onPanel([
      ...["/a.css", "/none.css?a", "/grafana", "/grafana/a%20b%2Fc?d", "/jump", "/jump?go=1", "/health", "/colon"],
      "/preflight",
      ["/post-ok", {}, { method: "POST", body: "a" }],
      ...[
        "X-Accel-Redirect: /files/a.txt|X-Tag: 1|Content-Disposition: attachment|X-Other: 1",
        "X-Accel-Redirect: /files/../users",
        "X-Accel-Redirect: /files/a.txt|X-Accel-Charset: koi8-r",
        "X-Accel-Redirect: /koi/a.txt|X-Accel-Charset: utf-8|Content-Type: text/css",
      ].map((answer) => ["/", { "X-Answer": answer }]),
    ]));

  await t.step("unusual statuses", () =>
    onPanel([
      ...STATUSES
        .flatMap((status) => [`/${status}`, `/${status}/text`, `/${status}/try`]),
    ]));
});

test("a pattern without groups empties the captures, as in nginx", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  const both = await SideBySide.start(
    sandbox,
    `map $uri $mapped { ~. yes; }
     server { %LISTEN%; server_name ~^(local)host$;
       location ~ ^/(if) { if ($uri ~ f) { } return 200 [$1]; }
       location ~ ^/(map) { set $a $mapped; return 200 [$1]; }
       location ~ ^/(nested) { location ~ t { return 200 [$1]; } }
       location ~ ^/(rewrite) { rewrite ^ /to/$1 redirect; }
       location ~ ^/regex { return 200 [$1]; }
       location /prefix { return 200 [$1]; }
     }`,
  );
  await both.allSame(["/if", "/map", "/nested", "/rewrite", "/regex", "/prefix"]);
});
