import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { formatRequest, times } from "../support/client.ts";
import { savedForms } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

const as = (pair, options = {}) => ({
  ...options,
  headers: { Authorization: `Basic ${Buffer.from(pair).toString("base64")}` },
});
const sha1 = (text) => createHash("sha1").update(text).digest();

/** By password. Made with `openssl passwd` and PHP's crypt(). */
const HASHES = {
  "password": [
    "$apr1$saltsalt$yAAkm4libquA.ZWLHbSBq/",
    "$1$saltsalt$qjXMvbEw8oaL.CzflDtaK/",
    "$5$saltsalt$gOjOtoMpVhru2uyjeJSEc/JaLQWOXMNmlOnj6T4AtC.",
    "$5$rounds=1200$a-b_c$QwQvPtOVRsgiO2XOEULCHWIdlKR1tWvg9mB3aNJ2ul8",
    "$2y$04$saltsaltsaltsaltsaltsOh9rCgsOi8IYqmtEm1s6duinLpzU3Bba",
    "$2a$04$saltsaltsaltsaltsaltsOh9rCgsOi8IYqmtEm1s6duinLpzU3Bba",
    "abJnggxhB/yWI",
  ],
  "pässword": [
    "$apr1$saltsalt$553eXAj/BD3irf9w9nutz/",
    "$6$saltsalt$rVIyJtXnL0mXUCLepstXWqeOv9JVyd7nOH8wn0BvOU5lCiAviUJLxXZ5CkPgq6XNTHV22yG4mV0IO9gqPL5WQ.",
    "$2b$04$saltsaltsaltsaltsaltsOwHP3oLZCHa47ngoZAURGLhP2cd4LlbS",
    "abRy4/6THFs9U",
    "{PLAIN}pässword",
    `{SHA}${sha1("pässword").toString("base64")}`,
    `{SSHA}${Buffer.concat([sha1("pässwordsalt"), Buffer.from("salt")]).toString("base64")}`,
  ],
  "0123456789abcdef0123456789abcdef": [
    "$apr1$saltsalt$DQEEk2W038NZK/H3SSLrh0",
    "$5$saltsalt$UhI6q1NR5XzmPrc0H0.FoDb6RTslY9MOjyzQ8QkWoQ6",
  ],
};
const USERS = Object.entries(HASHES).flatMap(([password, hashes]) => hashes.map((hash) => ({ password, hash })));
const GUARD = `auth_basic "Staff"; auth_basic_user_file users;`;

test("auth_basic takes every kind of hash, and refuses as nginx does", ["nginx"], async () => {
  await using sandbox = new Sandbox({
    "www/a": "secret",
    "users": USERS.map(({ hash }, i) => `u${i}:${hash}:a comment\n`).join("") +
      "#off:{PLAIN}p\n\nann:{PLAIN}p\nann:{PLAIN}second\nbare:password\nlocked:!\ncut:$apr1$\nshort:{SHA}Zm9v\nempty:{PLAIN}",
  });
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; ${GUARD} add_header X-User $remote_user always;
      location /open/ { auth_basic off; alias %DIR%/www/; }
      location /realm/ { auth_basic $arg_r; alias %DIR%/www/; }
      location /file/ { auth_basic_user_file $arg_f; alias %DIR%/www/; }
      location /page/ { error_page 401 /open/a; }
      location /early { return 200 early; }
      location /slow { auth_delay 150ms; } }`,
  );
  for (const [i, { password, hash }] of USERS.entries()) {
    const statuses = [];
    // The second success comes from memory, and must not help the wrong password after it.
    for (const tried of [password, password, `x${password}`]) {
      statuses.push((await both.same("/a", as(`u${i}:${tried}`))).status);
    }
    assert.deepEqual(statuses, [200, 200, 401], hash);
  }
  const pairs =
    "ann:p ann:second ann: ann Ann:p :p #off:p bare:password locked:! cut: short:foo empty: empty:x nobody:p";
  const headers = ["basic   YW5uOnA=", "Basic YW5uOnA", "Basic", "Basic ====", "Basic YW5u*OnA=", "Bearer YW5uOnA="];
  await both.allSame([
    ..."/a /open/a /realm/a?r=off /realm/a?r=Other /page/ /early".split(" "),
    ...pairs.split(" ").map((pair) => ["/a", as(pair)]),
    ...headers.map((Authorization) => ["/a", { headers: { Authorization } }]),
    ...["users", "none", "www", "/dev/null"].map((file) => [`/file/a?f=${file}`, as("ann:p")]),
  ]);
  await both.bext.printed(/\[error\].* user "ann": password mismatch, client: 127\.0\.0\.1/);
  await both.bext.printed(/user "nobody" was not found in ".*users", client/);
  await both.bext.printed(/user "bare" has a damaged or unsupported hash/);
  assert.equal((await both.bext.request("/file/a?f=www/../users", as("ann:p"))).status, 403);

  const startedAt = performance.now();
  assert.equal((await both.bext.request("/slow")).status, 401);
  assert.ok(performance.now() - startedAt >= 140);
});

test("a user file works however it was saved, and a change holds at once", async () => {
  await using sandbox = new Sandbox({ "www/a": "secret" });
  const bext = await serveConfig(sandbox, `server { %LISTEN%; ${GUARD} }`);
  const statusOf = async (pair) => (await bext.request("/a", as(pair))).status;
  const text = `josé:{PLAIN}pä\nann:${HASHES.password[0]} \n`;
  for (const [form, bytes] of Object.entries({ ...savedForms(text), latin1: Buffer.from(text, "latin1") })) {
    sandbox.write({ users: bytes });
    assert.deepEqual(await Promise.all(["josé:pä", "ann:password", "josé:pa"].map(statusOf)), [200, 200, 401], form);
  }
  sandbox.write({ users: `ann:${HASHES.pässword[0]}\n` });
  assert.deepEqual(await Promise.all(["ann:password", "ann:pässword", "josé:pä"].map(statusOf)), [401, 200, 401]);
  sandbox.write({ users: "ann:{PLAIN}p\0" });
  assert.equal(await statusOf("ann:p"), 500);
  await bext.printed(/holds NUL bytes/);
});

test("a hash that takes hours stalls nobody else, and its queue is bounded", async () => {
  const endless = HASHES.password[4].replace("$04$", "$28$");
  await using sandbox = new Sandbox({ "www/a": "secret", "users": `slow:${endless}\nann:${HASHES.password[0]}\n` });
  const bext = await serveConfig(sandbox, `server { %LISTEN%; ${GUARD} }`);
  const statuses = [];
  const clients = await times(70, async (i) => {
    const client = await bext.connect();
    await client.send(formatRequest("/a", as(`slow:guess${i}`)));
    client.answer().then((answer) => answer && statuses.push(answer.status));
    return client;
  });
  await bext.until("six refusals", () => statuses.length === 6);
  assert.equal((await bext.request("/a", as("ann:password"))).text, "secret");
  assert.deepEqual(statuses, Array(6).fill(503));
  for (const client of clients) client[Symbol.dispose]();
  await bext.stop("SIGKILL");
});

test("auth_request, satisfy and limit_except decide as in nginx", ["nginx", "php-fpm"], async () => {
  await using sandbox = new Sandbox({
    "www/a": "secret",
    "users": "ann:{PLAIN}p\n",
    "auth.php": `<?php http_response_code((int) ($_SERVER["HTTP_X_STATUS"] ?? 200));
      header("X-Who: ann"); if (isset($_SERVER["HTTP_X_ASK"])) header("WWW-Authenticate: Token", true, 401);
      header("X-Saw: $_SERVER[REQUEST_METHOD] $_SERVER[REQUEST_URI] [" . file_get_contents("php://input") . "]");
      echo "hidden";`,
    "echo.php": `<?php echo $_SERVER["REQUEST_METHOD"], " ", $_SERVER["WHO"], " ", file_get_contents("php://input");`,
  });
  await startFpm(sandbox);
  const php = (script) =>
    `include /etc/nginx/fastcgi_params; fastcgi_param SCRIPT_FILENAME %DIR%/${script}; fastcgi_pass unix:%DIR%/fpm.sock;
     fastcgi_param WHO $who;`;
  const files = "alias %DIR%/www/;";
  const limited = `limit_except GET { ${GUARD} }`;
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; uninitialized_variable_warn off;
      location = /ask { internal; ${php("auth.php")} fastcgi_pass_request_body off; fastcgi_param CONTENT_LENGTH ""; }
      location = /say { internal; deny all;
        ${[204, 401, 403, 404, 444].map((code) => `if ($http_x_status = ${code}) { return ${code}; }`).join(" ")}
        return 302 /login; }
      location /php { auth_request /ask; auth_request_set $who $upstream_http_x_who; ${php("echo.php")}
        auth_request_set $saw "$upstream_status $uri $upstream_http_x_saw"; add_header X-Saw $saw always; }
      location /all/ { auth_request /say; ${files} location /all/off/ { auth_request off; ${files} } }
      location /file/ { auth_request /a; ${files} }
      location /login/ { auth_request /say; error_page 401 = @login; ${files} }
      location @login { return 302 /login?next=$request_uri; }
      location /both/ { allow 127.0.0.1; deny all; ${GUARD} auth_request /say; ${files} }
      location /any/ { satisfy any; deny all; ${GUARD} auth_request /say; ${files} }
      location /near/ { satisfy any; allow 127.0.0.0/8; deny all; ${GUARD} ${files} }
      location /far/ { satisfy any; allow 10.0.0.0/8; auth_request /say; ${files} }
      location /except/files/ { ${limited} ${files} }
      location /except/deny/ { limit_except POST DELETE { deny all; } ${files} }
      location /except/outer/ { deny all; limit_except GET { allow all; } ${files} }
      location /except/php { ${limited} ${php("echo.php")} }
      location /except/proxy { ${limited} proxy_pass http://127.0.0.1:%PORT%/method; }
      location /except/try { ${limited} try_files /none /method; }
      location /except/return { ${limited} return 200 "returned"; }
      location /except/if { ${limited} if ($arg_a) { add_header X-If 1 always; } ${php("echo.php")} }
      location /except/nested/ { ${limited} location /except/nested/in { ${php("echo.php")} } }
      location /except/own { limit_except GET { proxy_pass http://127.0.0.1:%PORT%/method$is_args; } return 200 "get"; }
      location = /remote { internal; proxy_pass http://127.0.0.1:%PORT%/service; proxy_pass_request_body off;
        proxy_set_header Content-Length ""; }
      location /service { ${GUARD} add_header X-Who $remote_user; add_header Set-Cookie s=1; alias %DIR%/www/a; }
      location /proxied { auth_request /remote; auth_request_set $who "$upstream_http_x_who $upstream_cookie_s";
        ${php("echo.php")} }
      location /method { return 200 $request_method; } }`,
  );
  const saying = (status, options = {}) => ({ ...options, headers: { ...options.headers, "X-Status": status } });
  const post = { method: "POST", body: "a=1" };
  const excepted = "files/a deny/a outer/a php proxy own try return if if?a=1 nested/in nested/x".split(" ");
  await both.allSame([
    ...[200, 401, 403, 500].flatMap((status) => [["/php?q", saying(status)], ["/php", saying(status, post)]]),
    ["/php", { headers: { "X-Ask": 1 } }],
    ...["all", "all/off", "file", "login", "both", "any", "near", "far"].flatMap((name) =>
      [204, 302, 401, 403, 404, 444].flatMap((status) =>
        [{}, as("ann:p"), as("ann:no")].map((who) => [`/${name}/a`, saying(status, who)])
      )
    ),
    "/ask",
    ...[{}, post, as("ann:p"), as("ann:p", post), as("ann:no", post)].map((options) => ["/proxied", options]),
    ...excepted.flatMap((path) =>
      [{}, { method: "HEAD" }, post, as("ann:p", post), { method: "DELETE" }].map((
        options,
      ) => [`/except/${path}`, options])
    ),
  ]);
  assert.equal((await both.bext.request("/php", post)).text, "POST ann a=1");
  assert.equal((await both.bext.request("/except/php", post)).status, 401);
});
