import assert from "node:assert/strict";
import { answerWith, bodyOf, startBackend, startNameServer } from "../support/backend.ts";
import { request, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, until } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

const repeated = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Answers with its name. `?name=500` sets the status, `?name=drop` hangs up, and `?name=bad` breaks the head. */
function startNamed(name, options) {
  return startBackend(async (head, peer) => {
    await bodyOf(head, peer);
    const order = new URL(head.target, "http://x").searchParams.get(name) ?? "200";
    if (order === "bad") return "HTTP/1.1 200 OK\r\nBad Name: 1\r\n\r\n";
    if (order !== "drop") return answerWith(name, { status: `${order} Said` });
  }, options);
}

test("servers are chosen and retried as by nginx", ["nginx"], async (t) => {
  await using sandbox = new Sandbox();
  using a = startNamed("a"), b = startNamed("b"), c = startNamed("c");
  using _d = startNamed("d", { path: sandbox.path("d.sock") });
  const [A, B, C, D, DEAD] = [a.address, b.address, c.address, "unix:%DIR%/d.sock", `127.0.0.1:${freePort()}`]
    .map((address) => `server ${address}`);
  const weighted = `${A} weight=5; ${B}; ${C} weight=2; ${D};`;
  const flawed = `${A} weight=3; ${B} down; ${DEAD} max_fails=0; ${C};`;
  const patient = `${A} max_fails=0; ${B} max_fails=0; ${C} max_fails=0;`;
  const groups = {
    weighted,
    flawed,
    idle: `least_conn; ${weighted}`,
    backup: `${A} fail_timeout=1h; ${B} backup fail_timeout=1h; ${C} backup fail_timeout=1h;`,
    counted: `${A} weight=4 max_fails=2 fail_timeout=1h; ${B};`,
    lone: `${A};`,
    down: `${A} down;`,
    ...Object.fromEntries(
      Object.entries({ hash: "hash $arg_key", ring: "hash $arg_key consistent", ip: "ip_hash" }).flatMap((
        [name, method],
      ) => [
        [name, `${method}; ${weighted}`],
        [`${name}-flawed`, `${method}; ${flawed}`],
      ]),
    ),
    ...Object.fromEntries(["default", "statuses", "twice", "posts", "off"].map((name) => [name, patient])),
  };
  const retries = {
    statuses: "proxy_next_upstream invalid_header http_500 http_404;",
    twice: "proxy_next_upstream_tries 2;",
    posts: "proxy_next_upstream error non_idempotent;",
    off: "proxy_next_upstream off;",
  };
  const names = Object.keys(groups);
  const both = await SideBySide.start(
    sandbox,
    `${names.map((name) => `upstream ${name} { zone ${name} 64k; ${groups[name]} }`).join("\n")}
     server { %LISTEN%; set_real_ip_from 127.0.0.1; real_ip_header X-Real-IP;
       add_header X-Tried "$upstream_addr | $upstream_status" always;
       ${names.map((name) => `location = /${name} { proxy_pass http://${name}; ${retries[name] ?? ""} }`).join("\n")}
       location /chain { proxy_pass http://${a.address}; proxy_intercept_errors on; error_page 404 = /weighted; }
     }`,
  );

  await t.step(
    "by weight",
    () => both.allSame(["/weighted", "/flawed", "/idle"].flatMap((target) => repeated(12, () => target))),
  );

  await t.step("by a key", () =>
    both.allSame(
      ["hash", "hash-flawed", "ring", "ring-flawed"].flatMap((name) =>
        repeated(30, (key) => `/${name}?key=${key > 0 ? `\xe9${key * 7919}` : ""}`)
      ),
    ));

  await t.step("by the client's address", () => {
    const addresses = repeated(10, (i) => [`10.${i * 11}.${i * 23}.${i}`, `2001:db8::${i}:7`]).flat();
    return both.allSame(
      ["/ip", "/ip-flawed"].flatMap((target) => addresses.map((ip) => [target, { headers: { "X-Real-IP": ip } }])),
    );
  });

  await t.step("failures rest a server, and backups stand in", () =>
    both.allSame([
      ...["", "?a=drop", "", "", "?b=drop&c=drop", ""].map((query) => `/backup${query}`),
      ...repeated(8, (i) => i === 0 || i === 3 || i === 4 ? "/counted?a=drop" : "/counted"),
      ...["/lone?a=drop", "/lone", "/down", "/chain?a=404"],
    ]));

  await t.step("proxy_next_upstream", () =>
    both.allSame(
      ["default", ...Object.keys(retries)].flatMap((name) =>
        ["drop", "bad", "500", "404", "503"].flatMap((order) => [
          `/${name}?a=${order}&b=${order}`,
          `/${name}?a=${order}&b=${order}&c=${order}`,
          [`/${name}?a=${order}&b=${order}`, { method: "POST", body: "once" }],
        ])
      ),
    ));
});

test("FastCGI servers are balanced as by nginx", ["nginx", "php-fpm"], async () => {
  await using sandbox = new Sandbox({ "www/a.php": "<?php echo getenv('POOL');" });
  await Promise.all(["x", "y"].map((name) => startFpm(sandbox, { name, children: 2, extra: `env[POOL] = ${name}` })));
  const both = await SideBySide.start(
    sandbox,
    `upstream php { hash $args consistent; keepalive 2;
       server unix:%DIR%/x.sock; server unix:%DIR%/y.sock weight=2; server unix:%DIR%/none.sock max_fails=0; }
     server { %LISTEN%; add_header X-Tried $upstream_addr;
       location / { fastcgi_pass php; fastcgi_param SCRIPT_FILENAME %DIR%/www/a.php; fastcgi_param REQUEST_METHOD GET; } }`,
  );
  await both.allSame(repeated(20, (key) => `/?${key}`));
});

test("connections are kept as by nginx", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  // Tells how many requests the connection has carried.
  using backend = startBackend(async (head, peer) => {
    await bodyOf(head, peer);
    const headers = [`X-Use: ${peer.uses = (peer.uses ?? 0) + 1}`];
    if (head.target.endsWith("close")) headers.push("Connection: close");
    return answerWith(head.method === "HEAD" ? "" : "text", { headers });
  }, { keepsAlive: true });
  const both = await SideBySide.start(
    sandbox,
    `upstream kept { server ${backend.address}; keepalive 2; keepalive_requests 4; }
     server { %LISTEN%; proxy_http_version 1.1; proxy_set_header Connection "";
       location / { proxy_pass http://kept; }
       location /direct { proxy_pass http://${backend.address}; } }`,
  );
  await both.allSame([
    ...["/", ["/", { method: "POST", body: "a" }], ["/", { method: "HEAD" }], "/", "/"],
    ...["/close", "/", "/direct", "/direct"],
  ]);
});

test("the log shows each try's sizes as nginx's does", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  using a = startNamed("a"), b = startNamed("b");
  const both = await SideBySide.start(
    sandbox,
    `upstream pair { server ${a.address} max_fails=0; server ${b.address} backup; }
     log_format sizes "$upstream_status|$upstream_bytes_sent|$upstream_bytes_received|$upstream_response_length";
     access_log %DIR%/%NAME%.log sizes; server { %LISTEN%; location / { proxy_pass http://pair; } }`,
  );
  await both.allSame(["/", "/?a=drop", ["/", { method: "POST", body: "text" }]]);
  const logOf = (name) => until("the log", () => /^(.*\n){3}$/.exec(sandbox.read(`${name}.log`))?.[0]);
  assert.equal(await logOf("bext"), await logOf("nginx"));
});

test("a server may be given by a name that the system knows", async () => {
  await using sandbox = new Sandbox();
  using a = startNamed("a");
  const bext = await serveConfig(
    sandbox,
    `server { %LISTEN%; add_header X-Tried $upstream_addr; location / { proxy_pass http://localhost:${a.port}; } }`,
  );
  // Where localhost is also ::1, nothing listens there.
  for (const answer of await times(4, () => bext.request("/"))) assert.equal(answer.header("x-tried"), a.address);
});

test("random spreads by weight, and leaves out what is down", async () => {
  await using sandbox = new Sandbox();
  using a = startNamed("a"), b = startNamed("b"), c = startNamed("c");
  const servers = `server ${a.address} weight=3; server ${b.address}; server ${c.address} down;`;
  const bext = await serveConfig(
    sandbox,
    `upstream one { random; ${servers} } upstream two { random two least_conn; ${servers} }
     server { %LISTEN%; location / { proxy_pass http://$args; } }`,
  );
  using client = await bext.connect();
  const counts = { one: { a: 0, b: 0, c: 0 }, two: { a: 0, b: 0, c: 0 } };
  for (let i = 0; i < 150; i++) for (const name in counts) counts[name][(await client.request(`/?${name}`)).text]++;
  assert.ok(counts.one.a > counts.one.b && counts.one.b > 0 && counts.two.a > 0 && counts.two.b > 0);
  assert.equal(counts.one.c + counts.two.c, 0);
});

test("names in variables go to the resolver", ["nginx"], async (t) => {
  await using sandbox = new Sandbox();
  using backend = startBackend((head) => answerWith(head.header("host")));
  const here = { type: "A", data: "127.0.0.1" };
  using dns = await startNameServer({
    "app.test": [here],
    "compose_web_1": [here],
    "web.default.svc.cluster.local": [here],
    "alias.test": [{ type: "CNAME", data: "app.test" }],
    "large.test": { overTcp: [here] },
    "brief.test": [{ ...here, ttl: 0 }],
    "shared.test": [here],
    "half.test": [here, { type: "A", data: "127.0.0.2" }],
    "silent.test": "silent",
  });
  const pass = `proxy_pass http://$arg_to:${backend.port}`;
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%;
       location / { resolver ${dns.address}; ${pass}; }
       location /hasty { resolver ${dns.address} ipv6=off; resolver_timeout 200ms; ${pass}; }
       location /second { resolver 127.0.0.1:${freePort()} ${dns.address} valid=1h ipv6=off; ${pass}; }
       location /none { ${pass}; } }`,
  );

  await t.step("with nginx's results", async () => {
    const names = [
      "app.test",
      "APP.test",
      "compose_web_1",
      "web.default.svc.cluster.local",
      "alias.test",
      "large.test",
    ];
    for (const name of [...names, "half.test", "half.test", "127.0.0.1"]) {
      assert.equal((await both.same(`/?to=${name}`)).status, 200);
    }
    await both.allSame(["/?to=unknown.test", "/hasty?to=silent.test", "/none?to=app.test", "/none?to=127.0.0.1", "/"]);
    for (const cause of [/unknown.test could not be resolved/, /timed out/, /no resolver defined/]) {
      await both.bext.printed(cause);
    }
  });

  await t.step("an answer is shared, and kept as long as it or valid= says", async () => {
    const questions = async (target, count = 1) => {
      dns.asked.length = 0;
      for (const { status } of await times(count, () => request(both.bext.port, target))) assert.equal(status, 200);
      return dns.asked.filter((question) => question.startsWith("A ")).length;
    };
    assert.deepEqual([await questions("/?to=shared.test", 5), await questions("/?to=shared.test")], [1, 0]);
    assert.deepEqual([await questions("/?to=brief.test"), await questions("/?to=brief.test")], [1, 1]);
    assert.deepEqual([await questions("/second?to=brief.test"), await questions("/second?to=brief.test")], [1, 0]);
  });
});
