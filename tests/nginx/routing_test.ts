import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

test("servers are chosen by address and name", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  const server = (names, flags = "") =>
    `server { %LISTEN% ${flags}; server_name ${names}; return 200 "$server_name|$host|$1"; }`;
  const both = await SideBySide.start(
    sandbox,
    `${server("first.test")} ${server("fallback.test", "default_server")} ${server("a.test B.test")} ${
      server("*.a.test")
    }
    ${server("*.deep.a.test")} ${server(".dot.test")} ${server("www.*")} ${server("www.long.*")} ${
      server("a.test again.test")
    }
    ${server("~^(\\w+)\\.re\\.test$")} ${server("~^RE")} ${server('""')}
    server { %LISTEN%; server_name ~^(?<who>.+)\\.named\\.test$; return 200 $who; }
    server { listen 127.0.0.2:%PORT%; return 200 "other address"; }`,
  );
  const hosts =
    "first.test unknown A.TEST b.test:81 a.test. x.a.test x.y.a.test x.deep.a.test dot.test x.dot.test xdot.test " +
    "www.x www.long.x www.a.test www again.test joe.re.test regex me.named.test";
  await both.allSame([
    ...hosts.split(" ").map((Host) => ["/", { headers: { Host } }]),
    ["/", { version: "1.0", headers: { Host: null } }],
    ["http://b.test/", { headers: { Host: "first.test" } }],
  ]);
  if (Deno.build.os === "linux") {
    assert.equal((await both.bext.request("/", { address: "127.0.0.2" })).text, "other address");
  }
});

test("locations are chosen in nginx's order", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  const at = (selector, inner = "") =>
    `location ${selector} { ${inner} return 200 '${selector.replace(/[$\\"]/g, "")} $1'; }`;
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; ${at("= /")} ${at("/")} ${at("/docs")} ${at("/docs/")} ${at("=/docs/a.gif")} ${
      at("^~ /images/")
    }
      ${at("/images/open/")} ${at("~* \\.(gif|jpg)$")} ${at("~ \\.gif$")} ${at("~\\.Case$")} ${at('~ "^/n{2,3}$"')} ${
      at("/é")
    }
      ${
      at(
        "/outer/",
        at("/outer/inner/", at("~ \\.txt$")) + at("~ \\.(jpg)$") + at("= /outer/x.gif") + at("^~ /outer/stop/"),
      )
    }
      ${at("~ ^/re/", at("~ \\.(css)$"))} ${at("~ (?i)^/PCRE/(?P<id>\\d++)\\z")}
      location /many/ { ${Array.from({ length: 20 }, (_, i) => at(`/many/${"x".repeat(i % 5)}${i}`)).join(" ")} }
      location /secret/ { internal; return 200 secret; }
      location /via { rewrite ^ /secret/x; }
      location /pass/ { fastcgi_pass unix:%DIR%/none.sock; }
    }`,
  );
  await both.allSame(
    ("/ /x /docs /docsy /docs/x /docs/a.gif /docs/b.gif /docs/b.JPG /images/a.gif /images/open/a.gif /images/open/a /a.Case /a.case " +
      "/nn /nnnn /%C3%A9t%C3%A9 /outer/ /outer/a.jpg /outer/a.gif /outer/x.gif /outer/inner/a /outer/inner/a.txt /outer/inner/a.jpg " +
      "/outer/stop/a.jpg /outer/stop/a.gif /re/a /re/a.css /pcre/12 /pcre/12%0a /a.gif%0a /many/x1 /many/x11y /many/x /many/0 /secret/x /via /pass /pass?a=b /@named")
      .split(" "),
  );
});

test("root, alias, index and try_files find the same files", ["nginx"], async () => {
  await using sandbox = new Sandbox({
    "www/index.html": "home",
    "www/a b/é.txt": "spaces",
    "www/empty/.keep": "",
    "www/absolute/present/.keep": "",
    "www/second/two.html": "second index",
    "www/spa/app.html": "spa",
    "www/spa/real.js": "script",
    "www/spa/folder/index.html": "folder",
    "other/file.txt": "other",
    "other/sub/index.html": "other index",
    "other/fallback.txt": "fallback",
    "sites/a.test/byhost/x": "by host",
  });
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; add_header X-Uri $uri always; add_header X-File $request_filename always;
      location /second/ { index one.html; index two.html; }
      location /absolute/ { index none.html /index.html; root %DIR%/www/; }
      location /alias/ { alias %DIR%/other/; location ~ \\.txt$ { add_header X-Nested yes; } }
      location /bare { alias %DIR%/other; }
      location = /one { alias %DIR%/other/file.txt; }
      location ~ ^/re/(.*)$ { alias %DIR%/other/$1; }
      location ~ ^/retry/ { alias %DIR%/other; try_files /nothing /file.txt =404; }
      location /tried/ { alias %DIR%/other/; try_files $uri $uri/ fallback.txt =404; }
      location /spa/ { try_files $uri $uri/ /spa/app.html; }
      location /code/ { try_files $uri =410; }
      location /named/ { try_files $uri @named; }
      location /args/ { try_files $uri /show?from=$uri; }
      location /noargs/ { try_files $uri /show; }
      location /loop/ { try_files $uri /loop/again; }
      location /lost/ { try_files $uri @lost; }
      location /byhost/ { root %DIR%/sites/$host; }
      location /relative/ { root www; }
      location /broken/ { alias %DIR%/other/; rewrite ^ /file.txt break; }
      location = /show { return 200 "$uri?$args"; }
      location @named { return 200 "named $uri?$args"; }
    }`,
  );
  await both.allSame([
    ...("/ /?q /a%20b /a%20b?q=1 /a%20b/%C3%A9.txt /empty/ /empty /none/ /none /index.html/ /index.html/x /second/ /absolute/present/ /absolute/none/ " +
      "/alias/file.txt /alias/sub /alias/sub/ /alias/none /bare/file.txt /bare /one /re/file.txt /re/none /retry/x /tried/file.txt " +
      "/tried/sub/ /tried/sub /tried/none /spa/real.js /spa/route/1 /spa/folder /spa/folder/ /code/x /named/x?a /args/x?a /noargs/x?a " +
      "/loop/x /lost/x /relative/x").split(" "),
    `/${"n".repeat(300)}`,
    ["/byhost/x", { headers: { Host: "a.test" } }],
    ...["POST", "PUT", "DELETE", "OPTIONS", "HEAD"].flatMap((method) =>
      ["/", "/none", "/empty/"].map((path) => [path, { method }])
    ),
  ]);
  assert.equal((await both.bext.request("/broken/x")).status, 500);
});

test("error_page works in all its forms", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/404.html": "not here" });
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; error_page 404 400 413 /404.html; client_max_body_size 10;
      location /ok/ { error_page 404 =200 /404.html; }
      location /own/ { error_page 404 405 = /show?from=$uri; }
      location /named/ { error_page 404 405 = @named; }
      location /away/ { error_page 404 http://example.test/; }
      location /moved/ { error_page 404 =301 http://example.test/; }
      location /twice/ { error_page 404 /twice/none; }
      location /deep/ { recursive_error_pages on; error_page 403 /nothing; return 403; }
      location /cycle/ { recursive_error_pages on; error_page 404 /cycle/x; }
      location /redirect/ { error_page 302 /404.html; return 302 /elsewhere; }
      location /quiet/ { server_tokens off; return 503; }
      location = /show { return 201 "$request_method $args"; }
      location @named { return 202 "$request_method $uri"; }
      ${
      [204, 401, 402, 410, 418, 429, 444, 500, 504, 599].map((code) => `location = /${code} { return ${code}; }`).join(
        "\n",
      )
    }
    }`,
  );
  await both.allSame([
    ...[
      "/none",
      "/ok/",
      "/own/x",
      "/named/x",
      "/away/",
      "/moved/",
      "/twice/",
      "/deep/",
      "/cycle/",
      "/redirect/",
      "/quiet/",
    ],
    ...["/204", "/401", "/402", "/410", "/418", "/429", "/444", "/500", "/504", "/599"],
    ["/own/x", { method: "PUT" }],
    ["/named/x", { method: "PUT" }],
    ["/none", { method: "HEAD" }],
    ["/none", { method: "POST", body: "far too long a body" }],
    ["/none", { headers: { Range: "bytes=0-1", "If-None-Match": "*" } }],
    ["/401", { headers: { "User-Agent": "Mozilla/5.0 Chrome/120.0" } }],
  ]);
});

test("allow and deny take the first matching rule", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/file": "open" });
  const rules = [
    "allow 127.0.0.1; deny all;",
    "deny 127.0.0.0/8; allow all;",
    "deny 127.0.0.2; deny 10.0.0.0/8; deny ::1; deny unix:;",
    "allow ::/0; deny all;",
    "allow 127.0.0.2/31; deny 0.0.0.0/0;",
    "satisfy any; deny all;",
    "",
    "deny all; return 200 'return comes before access';",
    "deny all; if ($uri) { set $a 1; }",
    "deny all; error_page 403 /0;",
    "allow all; limit_except POST { deny all; }",
    "allow all; limit_except GET { deny all; }",
  ];
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; deny all; ${
      rules.map((rule, i) => `location /${i} { ${rule} try_files /file =404; }`).join("\n")
    } }`,
  );
  await both.allSame([...rules.keys(), "unmatched"].map((i) => `/${i}`));
  assert.deepEqual([(await both.same("/0")).status, (await both.same("/1")).status], [200, 403]);
});

test("rewrite, if, set, return and map run as in nginx", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/file.txt": "file", "www/dir/x": "" });
  const both = await SideBySide.start(
    sandbox,
    `map $arg_k $kind { default other; "" none; A letter; ~^n(?<n>\\d+)$ "number $n"; ~*^X(.) "x $1"; }
    map $host $site { hostnames; *.a.test sub; .b.test b; www.* www; }
    server { %LISTEN%; rewrite ^/server/(.*) /show/$1; if ($arg_stop) { return 409; }
      location /show { return 200 "$uri?$args $kind $site $cookie_b $arg_Q $remote_user"; }
      location /last/ { rewrite ^/last/(.*) /show/$1?new=$1 last; return 500; }
      location /drop/ { rewrite ^ /show? last; }
      location /chain/ { rewrite ^/chain/(.*) /step/$1; rewrite ^/step/(.*) /show/$1; }
      location /break/ { rewrite ^/break(.*) $1 break; return 500; }
      location /temp/ { rewrite ^/temp/(.*) /new/$1 redirect; }
      location /perm/ { rewrite ^/perm/(.*) https://example.test/$1?a=$1 permanent; }
      location /loop { rewrite ^ /loop last; }
      location /url { return https://example.test$request_uri; }
      location /relative { absolute_redirect off; return 307 /new; }
      location /noport { port_in_redirect off; return 308 /new; }
      location /setargs { set $args "a=\${arg_a}2"; return 200 "$args $is_args"; }
      location /if { set $r ""; add_header X-Outer 1;
        if ($arg_a) { set $r "\${r}a"; } if ($arg_a = "x y") { set $r "\${r}b"; } if ($arg_a != 1) { set $r "\${r}c"; }
        if ($arg_a ~* ^(Z+)$) { set $r "\${r}d$1"; } if ($arg_a !~ z) { set $r "\${r}e"; }
        if (-f $document_root/$arg_a) { set $r "\${r}f"; } if (!-d $document_root/$arg_a) { set $r "\${r}g"; }
        if ( -e "$document_root/$arg_a" ) { add_header X-Inner 1; }
        return 200 $r;
      }
      location /file.txt { try_files /none =410; if ($arg_a) { break; } }
    }`,
  );
  await both.allSame([
    ...[
      "/server/a?b",
      "/x?stop=1",
      "/last/a?b=c",
      "/last/a%20b%26c",
      "/last/a+b",
      "/drop/?a",
      "/chain/a",
      "/break/file.txt",
    ],
    ...[
      "/temp/a?b",
      "/temp/a%20b",
      "/temp/a%3Fb",
      "/temp/%C3%A9",
      "/perm/a%26b?c",
      "/loop",
      "/url?a",
      "/relative",
      "/noport",
    ],
    ...["/setargs?a=1", "/file.txt", "/file.txt?a=1", "/show?k=a", "/show?k=n42", "/show?k=xY", "/show?k=z&xq=1&q=2"],
    ...["", "0", "1", "zz", "file.txt", "dir"].map((a) => `/if?a=${a}`),
    ...["x.a.test", "a.test", "b.test", "www.c"].map((Host) => ["/show", { headers: { Host } }]),
    ["/show", { headers: { Cookie: "ab=1; B=2; c=3", Authorization: `Basic ${btoa("joe:secret")}` } }],
  ]);
});
