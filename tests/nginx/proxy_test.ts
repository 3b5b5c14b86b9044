import assert from "node:assert/strict";
import { answerWith, bodyOf, echo, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

const chunked = (target, ...chunks) =>
  `POST ${target} HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n` +
  [...chunks, ""].map((chunk) => `${chunk.length.toString(16)}\r\n${chunk}\r\n`).join("");

test("an upstream gets the same request as from nginx", ["nginx"], async (t) => {
  await using sandbox = new Sandbox();
  using backend = startBackend(echo);
  using _socket = startBackend(echo, { path: sandbox.path("echo.sock") });
  const url = `http://${backend.address}`;
  const both = await SideBySide.start(
    sandbox,
    `upstream Named { server ${backend.address}; }
     map $http_upgrade $connection_upgrade { default upgrade; "" close; }
     server { %LISTEN%;
       location /bare/ { proxy_pass ${url}; }
       location /swap/ { proxy_pass ${url}/new/; }
       location /glue { proxy_pass ${url}/; }
       location = /exact { proxy_pass ${url}/other?fixed=1; }
       location /named/ { proxy_pass http://named; }
       location /unix/ { proxy_pass http://unix:%DIR%/echo.sock:/sock/; }
       location /unix-bare/ { proxy_pass http://unix:%DIR%/echo.sock; }
       location ~ ^/regex/(.*) { proxy_pass ${url}/got/$1$is_args$args; }
       location /variable/ { set $to ${backend.address}; proxy_pass http://$to; }
       location /variable-query/ { set $to named; proxy_pass http://$to?only; }
       location /break/ { rewrite ^/break(/.*) $1?added break; proxy_pass ${url}/ignored/; }
       location /same/ { rewrite ^(.*)$ $1 break; proxy_pass ${url}; }
       location /last/ { rewrite ^/last(/.*) /swap$1 last; }
       location /args/ { set $args changed; proxy_pass ${url}; }
       location /try/ { try_files $uri @app; }
       location /fallback/ { try_files $uri /bare/index?from=$arg_a; }
       location @app { proxy_pass ${url}; }
       location /if/ { proxy_pass ${url}/outer/; if ($arg_set) { set $a 1; } if ($arg_own) { proxy_pass http://named; } }
       location /mixed/ { fastcgi_pass unix:%DIR%/none.sock; if ($arg_own) { proxy_pass ${url}; } }
       location /except/ { proxy_pass ${url}/read/; limit_except GET { proxy_pass http://named; } }
       location /headers/ { proxy_pass ${url}; proxy_http_version 1.1;
         proxy_set_header Host $host; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
         proxy_set_header Cookie ""; proxy_set_header X-Empty $arg_none; proxy_set_header X-To $proxy_host/$proxy_port;
         proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $connection_upgrade;
         location /headers/inherits/ { proxy_pass ${url}; }
         location /headers/own/ { proxy_pass ${url}; proxy_set_header X-Own 1; } }
       location /no-headers/ { proxy_pass ${url}; proxy_pass_request_headers off; }
       location /no-body/ { proxy_pass ${url}; proxy_pass_request_body off; proxy_set_header Content-Length ""; }
       location /set-body/ { proxy_pass ${url}; proxy_method $arg_method; proxy_set_body "a=$arg_a"; }
       location /stream/ { proxy_pass ${url}; proxy_request_buffering off; }
       location /stream-1.1/ { proxy_pass ${url}; proxy_request_buffering off; proxy_http_version 1.1; }
     }`,
  );

  await t.step("URIs", () =>
    both.allSame([
      ...["bare", "swap", "glue", "named", "unix", "unix-bare", "variable", "break", "same", "last", "args", "try"]
        .flatMap((name) =>
          ["/", "/a/../b//c?x=%20&y", "/%7e%20%3f%25%c3%a9+", '/"|\xe9', "/?"].map((s) => `/${name}${s}`)
        ),
      ...[
        "/swap",
        "/swap?a",
        "/gluey",
        "/exact",
        "/exact?a=1",
        "/regex/a/b?c",
        "/variable-query/a?b",
        "/fallback/?a=1",
      ],
      ...["/if/a", "/if/a?set=1", "/if/a?own=1", "/mixed/?own=1", "/except/a", ["/except/a", { method: "DELETE" }]],
      "http://elsewhere/bare/a?b",
    ]));

  await t.step("headers", () => {
    const headers = {
      "X-Forwarded-For": "192.0.2.1",
      Cookie: ["a=1", "b=2"],
      "x-lower": "\xe9",
      X_Dropped: "1",
      TE: "trailers",
      "Keep-Alive": "5",
      Upgrade: "h2c",
    };
    const places = ["bare", "headers", "headers/inherits", "headers/own", "no-headers"];
    return both.allSame(places.flatMap((place) => [`/${place}/`, [`/${place}/`, { headers }]]));
  });

  await t.step("bodies", () =>
    both.allSame([
      ...["bare", "no-body", "stream", "stream-1.1"].flatMap((place) =>
        ["", "short", "long ".repeat(60_000)].map((body) => [`/${place}/`, { method: "POST", body }])
      ),
      ...["bare", "stream", "stream-1.1"].map((place) => [chunked(`/${place}/`, "one", "two"), "raw"]),
      [chunked("/stream-1.1/", "a".repeat(70_000), "b".repeat(70_000)), "raw"],
      "/set-body/?method=PUT&a=1",
      ["/set-body/?method=POST", { method: "POST", body: "replaced" }],
      ["/bare/", { method: "HEAD" }],
    ]));
});

test("an upstream's answer reaches the client as through nginx", ["nginx"], async (t) => {
  await using sandbox = new Sandbox({ "www/private/file.txt": "a private file", "www/sorry.html": "sorry" });
  // The request's body is the answer to give.
  using backend = startBackend(bodyOf);
  const url = `http://${backend.address}`;
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%;
       add_header X-Seen "$upstream_status $upstream_http_x_a $upstream_cookie_id" always;
       location / { proxy_pass ${url}; }
       location /time { proxy_pass ${url}; add_header X-Time $upstream_response_time; }
       location /unbuffered { proxy_pass ${url}; proxy_buffering off; }
       location /hide { proxy_pass ${url}; proxy_hide_header X-A; proxy_pass_header Server; proxy_pass_header Date; proxy_pass_header X-Accel-Expires; }
       location /ranges { proxy_pass ${url}; proxy_force_ranges on; }
       location /app/ { proxy_pass ${url}/inner/; }
       location /off/ { proxy_pass ${url}/inner/; proxy_redirect off; }
       location /rules/ { proxy_pass ${url}/inner/; proxy_redirect http://old/ http://$host/new/;
         proxy_redirect ~*^http://(\\w+)\\.example/(.*) /$1/$2; proxy_redirect default; }
       location /cookies { proxy_pass ${url};
         proxy_cookie_domain .inner.example outer.example; proxy_cookie_domain ~^(\\w+)\\.lan$ $1.example;
         proxy_cookie_path /inner/ /; proxy_cookie_path ~*^/user/([^/]+) /u/$1;
         proxy_cookie_flags id secure httponly samesite=lax; proxy_cookie_flags ~^open nosecure nosamesite $arg_flag;
         location /cookies/off { proxy_pass ${url}; proxy_cookie_domain off; proxy_cookie_flags off; } }
       location /private/ { internal; add_header X-Kept $upstream_http_x_a; }
       location @named { return 200 "$request_method $uri"; add_header X-Kept $upstream_http_x_a; }
       location /no-accel { proxy_pass ${url}; proxy_ignore_headers X-Accel-Redirect; }
       location /intercept { proxy_pass ${url}; proxy_intercept_errors on; error_page 401 404 /sorry.html; error_page 302 = @named; }
       location = /sorry.html { add_header X-Was $upstream_status always; }
     }`,
  );
  const giving = (target, body, headers) => [target, { body, headers }];
  const withHeaders = (target, status, ...headers) => giving(target, answerWith("text", { status, headers }));

  await t.step("framing and headers", () => {
    const headers = ["Server: inner", "Date: never", "X-Pad: 1", "X-A: 1", "X-Accel-Expires: 5", "Set-Cookie: ID=7; a"];
    return both.allSame([
      ...["/", "/unbuffered"].flatMap((target) =>
        [
          "HTTP/1.0 200 Fine\r\nContent-Type: text/x\r\n\r\nuntil the close",
          "HTTP/1.1 200 OK\nContent-Length: 4\nX-A:   padded  \n\nmore than announced",
          "HTTP/1.1 404 Not Found\r\nTransfer-Encoding: chunked\r\n\r\n3;x=y\r\none\r\n3\r\ntwo\r\n0\r\nT: 1\r\n\r\n",
          "HTTP/1.1 204 No Content\r\n\r\n",
          'HTTP/1.1 304 Not Modified\r\nETag: "a"\r\n\r\n',
          answerWith("x".repeat(900_000), { status: "299 Odd" }),
        ].map((answer) => giving(target, answer))
      ),
      ...["/", "/hide", "/time"].map((target) => withHeaders(target, "200 OK", ...headers)),
      giving("/", answerWith("text", { headers: ['ETag: "a"'] }), { "If-None-Match": '"a"', Range: "bytes=1-2" }),
      ...["bytes=1-2", "bytes=-70000", "bytes=0-1,5-6", "bytes=900000-"].map((Range) =>
        giving("/ranges", answerWith("0123456789".repeat(9000)), { Range })
      ),
    ]);
  });

  await t.step("redirects", () => {
    const urls = [`${url}/inner/a?b`, `${url}/other`, "http://old/a", "http://Shop.EXAMPLE/a", "/inner/relative"];
    return both.allSame(
      ["/", "/app/", "/off/", "/rules/"].flatMap((target) =>
        urls.map((to) => withHeaders(target, "302 Found", `Location: ${to}`, `Refresh: 3; URL=${to}`))
      ),
    );
  });

  await t.step("cookies", () => {
    const cookies = [
      "a=1;Domain=.INNER.example;path=/inner/x",
      "a=1;  domain=db.lan; Path=/USER/ann/x; HttpOnly",
      "a=1;Domain=www.inner.example;Path=/inner",
      "ID=2",
      "id=2; secure; SameSite=None",
      "opened=3; Secure; SameSite=Strict; Max-Age=5",
      "no value; Path=/inner/",
    ].map((cookie) => `Set-Cookie: ${cookie}`);
    const targets = ["/cookies", "/cookies?flag=httponly", "/cookies/off"];
    return both.allSame(targets.map((target) => withHeaders(target, "200 OK", ...cookies)));
  });

  await t.step("X-Accel-Redirect and intercepted errors", async () => {
    const kept = ["Content-Type: text/x", "Set-Cookie: a=1", "Content-Disposition: attachment", "X-A: lost"];
    await both.allSame([
      ...["/private/file.txt?a", "/private/%66ile.txt", "/private/none", "@named"].map((to) =>
        withHeaders("/", "200 OK", `X-Accel-Redirect: ${to}`, ...kept)
      ),
      withHeaders("/no-accel", "200 OK", "X-Accel-Redirect: /private/file.txt"),
      ...["401 Unauthorized", "404 Not Found", "302 Found", "500 Oops"].map((status) =>
        withHeaders("/intercept", status, "WWW-Authenticate: Basic", "X-A: 1")
      ),
    ]);
    const climbing = withHeaders("/", "200 OK", "X-Accel-Redirect: /private/../sorry.html");
    assert.equal((await both.bext.request(...climbing)).status, 404);
  });
});
