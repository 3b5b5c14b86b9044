import assert from "node:assert/strict";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { sign } from "hono/jwt";
import { answerWith, echo, startBackend } from "../support/backend.ts";
import { formatRequest } from "../support/client.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";

const TEXT = "hello world\n".repeat(200);
const basic = (user) => ({ Authorization: `Basic ${btoa(user)}` });

const PLUGINS = {
  "mark.ts": `export default ({ name }: { name: string }) => async (c, next) => {
    c.req.raw.headers.append("X-Seen", name);
    await next();
    c.header("X-Marks", name + ":" + c.req.path + ":" + c.res.status, { append: true });
  };`,
  "upper.ts": `export default () => async (c, next) => {
    await next();
    c.res = new Response((await c.res.text()).toUpperCase(), c.res);
  };`,
  "more.ts": `
    import { setCookie } from "hono/cookie";
    const around = (work) => () => async (c, next) => { await next(); return await work(c); };
    export const cookies = () => async (c, next) => { setCookie(c, "early", "1"); await next(); setCookie(c, "late", "1"); };
    export const pipe = around((c) => { c.res = new Response(c.res.body.pipeThrough(new TransformStream()), c.res); });
    export const peek = around(async (c) => { c.header("X-Size", String((await c.res.clone().text()).length)); });
    export const deny = around((c) => c.text("no", 403));
    export const eat = around(async (c) => { await c.res.text(); });
    export const failLate = around(() => { throw new Error("late trouble"); });
    export const fail = () => () => { throw new Error("early trouble"); };
    export const forget = () => () => {};
    export const hang = () => () => new Promise(() => {});
    export const dawdle = () => async (c, next) => { await new Promise((go) => setTimeout(go, 500)); await next(); };
    export const hasty = () => (c, next) => (next(), c.text("no", 403));
    export const linger = around(() => new Promise((go) => setTimeout(go, 20)));
    export const own = () => (c) => c.json({ client: c.env.remoteAddr.hostname });
    export const read = () => async (c, next) => { const text = await c.req.text(); await next(); c.header("X-Read", String(text.length)); };
    export const sniff = () => async (c, next) => { await c.req.raw.body.getReader().read(); await next(); };
    export const swap = () => async (c, next) => { c.req.raw = new Request(c.req.raw, { body: "swapped" }); await next(); };
    export const move = () => async (c, next) => { c.req.raw = new Request(new URL(c.req.query("to"), c.req.url), c.req.raw); await next(); };
    export const who = () => async (c, next) => {
      const user = c.req.header("x-token");
      c.req.raw.headers.set("X-User", user);
      await next();
      c.header("X-For", user);
    };`,
};

Deno.test("plugins", async (t) => {
  await using sandbox = new Sandbox({
    ...PLUGINS,
    "www/a.txt": TEXT,
    "www/a.txt.gz": gzipSync(TEXT),
    "www/sorry.html": "sorry",
    "www/big.bin": "",
    "site/app/api/echo.ts":
      `export const POST = async (c) => ({ body: await c.req.text(), user: c.req.header("x-user") });`,
    "site/app/api/socket.ts": `export const GET = (c) => {
      const { socket, response } = Deno.upgradeWebSocket(c.req.raw);
      socket.onopen = () => socket.send("hi");
      return response;
    };`,
    "site/app/pages/page.ts": `export default (c) => "for " + c.req.header("x-user");`,
  });
  Deno.truncateSync(sandbox.path("www/big.bin"), 2 ** 31);
  using backend = startBackend(async (head, peer) => {
    const path = head.target.split("/").at(-1);
    if (path === "cookies") return answerWith("", { headers: ["Set-Cookie: a=1", "Set-Cookie: b=2", "X-ODD-case: 1"] });
    if (path === "br") {
      return answerWith(brotliCompressSync(TEXT).toString("latin1"), { headers: ["Content-Encoding: br"] });
    }
    if (path === "user") return answerWith(`for ${head.header("x-user")}`);
    if (path === "stall") return void await peer.rest();
    if (path === "drip") {
      await peer.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nfirst\r\n");
      return void await peer.rest();
    }
    if (path !== "socket") return await echo(head, peer);
    await peer.send("HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\r\n");
    await peer.send(await peer.take(4));
  });
  const use = (name, config = {}) =>
    `bext_plugin "${name.replace(/^#/, "./more.ts#")}" '${JSON.stringify(config)}' %DIR%;`;
  const mark = (name) => use("./mark.ts", { name });
  const pass = `proxy_pass http://${backend.address};`;
  const sites = {
    mark: `${mark("site")} error_page 404 /sorry.html; gzip_static on;
      location /inner/ { ${mark("a")} ${mark("b")} ${pass} }
      location /front/ { try_files $uri /inner/index; }
      location /bare/ { bext_plugin off; ${pass} }
      location /closed/ { deny all; ${use("#own")} }
      location /returned { return 200 "text"; }`,
    upper: `${use("./upper.ts")} gzip_static on;`,
    peek: use("#peek"),
    pipe: `${use("#pipe")} location /up/ { proxy_buffering off; ${pass} }`,
    cookies: use("#cookies"),
    own: use("#own"),
    deny: `${use("#deny")} error_page 400 /a.txt;`,
    hasty: `${use("#linger")} ${use("#hasty")}`,
    logged: `${use("#own")} access_log %DIR%/own.log bext_text; bext_request_id X-Id;`,
    read: `${use("#read")} bext_app %DIR%/site; client_max_body_size 200k;
      location /streamed/ { proxy_request_buffering off; proxy_http_version 1.1; ${pass} }`,
    sniff: use("#sniff"),
    swap: use("#swap"),
    move: `${use("#move")} location /closed/ { deny all; }`,
    who: `${use("#who")} bext_app %DIR%/site; location /cached/ { proxy_cache pages; proxy_cache_valid 1h; ${pass} }`,
    ...Object.fromEntries(["fail", "failLate", "forget", "eat", "hang", "dawdle"].map((name) => [
      name.toLowerCase(),
      `${mark("outer")} ${use(`#${name}`)} error_page 500 504 /a.txt; ${
        /hang|dawdle/.test(name) ? "bext_plugin_timeout 50ms;" : ""
      }`,
    ])),
    cors: `${use("hono/cors", { origin: "https://a.test" })} ${
      use("hono/basic-auth", { username: "u", password: "p" })
    }`,
    etag: use("hono/etag"),
    etagged: `${use("hono/etag")} ${use("./upper.ts")}`,
    compress: `${use("hono/compress")} ${use("hono/secure-headers")} ${use("hono/timing")}`,
    limit: use("hono/body-limit", { maxSize: 5 }),
    csrf: use("hono/csrf"),
    jwt: use("hono/jwt", { secret: "s3cret", alg: "HS256" }),
    allow: use("hono/ip-restriction", { allowList: ["127.0.0.0/8"] }),
    block: use("hono/ip-restriction", { denyList: ["127.0.0.1"] }),
    timeout: use("hono/timeout", { duration: 30 }),
  };
  const server = await serveConfig(
    sandbox,
    `proxy_cache_path %DIR%/cache keys_zone=pages:1m; types { text/plain txt; } gzip on; gzip_types text/plain;
    underscores_in_headers on; proxy_set_header Upgrade $http_upgrade;
    ${
      Object.entries(sites).map(([name, body]) =>
        `server { %LISTEN%; server_name ${name}; ${body} ${body.includes("/up/") ? "" : `location /up/ { ${pass} }`} }`
      ).join("\n")
    }`,
  );
  const ask = (Host, target, headers, options) => server.request(target, { headers: { Host, ...headers }, ...options });
  const post = (host, target, body, headers) => ask(host, target, headers, { method: "POST", body });
  const postChunked = async (Host, target, text) => {
    using client = await server.connect();
    await client.send(formatRequest(target, { method: "POST", headers: { Host, "Transfer-Encoding": "chunked" } }));
    await client.send(`${text.length.toString(16)}\r\n${text}\r\n0\r\n\r\n`);
    return await client.answer();
  };

  await t.step("a chain runs in order, and once, through internal redirects and error pages", async () => {
    const inner = await ask("mark", "/inner/x");
    assert.match(inner.text, /x-seen: site, a, b/i);
    assert.equal(inner.header("x-marks"), "b:/inner/x:200, a:/inner/x:200, site:/inner/x:200");
    assert.equal(
      (await ask("mark", "//front/%78")).header("x-marks"),
      "b:/front/x:200, a:/front/x:200, site:/front/x:200",
    );
    const missing = await ask("mark", "/none");
    assert.deepEqual([missing.status, missing.text, missing.header("x-marks")], [404, "sorry", "site:/none:404"]);
    assert.equal((await ask("mark", "/returned")).header("x-marks"), "site:/returned:200");
    assert.equal((await ask("mark", "/bare/")).header("x-marks"), undefined);
  });

  await t.step("a plugin can answer, but not to a request that the access rules refuse", async () => {
    assert.deepEqual((await ask("own", "/x")).json, { client: "127.0.0.1" });
    assert.equal((await ask("own", "/x", {}, { method: "HEAD" })).header("content-length"), "22");
    const closed = await ask("mark", "/closed/");
    assert.deepEqual([closed.status, closed.header("x-marks")], [403, undefined]);
    const denied = await ask("deny", "/a.txt");
    assert.deepEqual([denied.status, denied.text, denied.header("etag")], [403, "no", undefined]);
    assert.equal((await ask("hasty", "/a.txt")).text, "no");
    assert.match((await ask("deny:80:80", "/a.txt")).text, /<h1>400/);
    const id = (await ask("logged", "/x")).header("x-id");
    await server.until(
      "the log",
      () => new RegExp(`request_id=${id} .* uri=/x .*status=200`).test(sandbox.read("own.log")),
    );
    assert.equal((await ask("move", "/x?to=/a.txt")).text, TEXT);
    assert.equal((await ask("move", "/x?to=/closed/")).status, 403);
  });

  await t.step("an unchanged body keeps HEAD, ranges, 304 and its compressed form", async () => {
    for (const host of ["mark", "peek"]) {
      const etag = (await ask(host, "/a.txt")).header("etag");
      assert.equal((await ask(host, "/a.txt", { "If-None-Match": etag })).status, 304);
      const part = await ask(host, "/a.txt", { Range: "bytes=6-10" });
      assert.deepEqual([part.status, part.text], [206, "world"]);
      assert.equal((await ask(host, "/a.txt", {}, { method: "HEAD" })).header("content-length"), `${TEXT.length}`);
    }
    assert.deepEqual((await ask("mark", "/a.txt", { "Accept-Encoding": "gzip" })).bytes, gzipSync(TEXT));
  });

  await t.step("a changed body loses the old one's length and validators, and is seen uncompressed", async () => {
    const changed = await ask("upper", "/a.txt", { Range: "bytes=6-10", "Accept-Encoding": "gzip" });
    assert.deepEqual([changed.status, changed.text, changed.header("etag")], [200, TEXT.toUpperCase(), undefined]);
    assert.equal(changed.header("content-encoding"), "gzip");
    assert.equal((await ask("upper", "/up/br")).text, TEXT.toUpperCase());
    const head = await ask("upper", "/up/user", {}, { method: "HEAD" });
    assert.deepEqual([head.status, head.header("content-length")], [200, undefined]);
  });

  await t.step("bodies stream, and upgrades pass", async () => {
    for (const Host of ["mark", "pipe"]) {
      using client = await server.connect();
      await client.send(formatRequest("/big.bin", { headers: { Host } }));
      assert.equal((await client.head()).status, 200);
      await client.take(3_000_000);
      const [, residentKb] = /VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${server.pid}/status`));
      assert.ok(residentKb < 1_000_000, `${residentKb} KB`);
    }
    {
      using client = await server.connect();
      await client.send(formatRequest("/up/drip", { headers: { Host: "pipe" } }));
      await client.head();
      assert.equal(`${await client.chunk()}`, "first");
    }
    await server.until("the upstream to be let go", () => backend.peers.size === 0);
    using client = await server.connect();
    await client.send(
      formatRequest("/up/socket", { headers: { Host: "mark", Upgrade: "websocket", Connection: "upgrade" } }),
    );
    assert.equal((await client.head()).header("x-marks"), "site:/up/socket:101");
    await client.send("ping");
    assert.equal(`${await client.take(4)}`, "ping");
    using toApp = await server.connect();
    const handshake = { "Sec-WebSocket-Version": 13, "Sec-WebSocket-Key": btoa("0123456789abcdef") };
    const headers = { Host: "who", "X-Token": "ann", Upgrade: "websocket", Connection: "upgrade", ...handshake };
    await toApp.send(formatRequest("/api/socket", { headers }));
    assert.equal((await toApp.head()).header("x-for"), "ann");
    assert.equal((await toApp.take(4)).toString("latin1"), "\x81\x02hi");
  });

  await t.step("every cookie survives, and other headers keep their spelling", async () => {
    const answer = await ask("cookies", "/up/cookies");
    assert.deepEqual(answer.all("set-cookie"), ["a=1", "b=2", "early=1; Path=/", "late=1; Path=/"]);
    assert.ok(answer.headers.some(([name]) => name === "X-ODD-case"));
  });

  await t.step("the content gets the body that a plugin has read, or has put in its place", async () => {
    const body = "0123456789".repeat(15_000);
    for (const [host, target] of [["read", "/up/"], ["read", "/streamed/"], ["sniff", "/up/"]]) {
      assert.ok((await post(host, target, body)).text.endsWith(`\n\n${body}`));
      assert.ok((await postChunked(host, target, body)).text.endsWith(`\n\n${body}`));
    }
    const fromApp = await post("read", "/api/echo", body);
    assert.deepEqual([fromApp.json.body, fromApp.header("x-read")], [body, "150000"]);
    assert.match((await post("swap", "/up/", body)).text, /Content-Length: 7\n.*\nswapped$/s);
    assert.equal((await postChunked("read", "/up/", body + body)).status, 413);
  });

  await t.step("what a plugin adds for one user reaches no other through a cache", async () => {
    const as = (user, target) => ask("who", target, { "X-Token": user, X_User: "forged" });
    for (const user of ["ann", "bob", "ann"]) {
      const [proxied, page] = [await as(user, "/cached/user"), await as(user, "/page")];
      assert.deepEqual([proxied.text, proxied.all("x-for")], [`for ${user}`, [user]]);
      assert.deepEqual([page.text, page.all("x-for")], ["for undefined", [user]]);
    }
    assert.equal(backend.seen.filter((line) => line.includes("/cached/user")).length, 2);
    assert.equal((await as("bob", "/page")).header("x-bext-cache"), "HIT");
    assert.equal((await post("who", "/api/echo", "", { "X-Token": "ann" })).json.user, "ann");
    assert.doesNotMatch((await as("ann", "/up/")).text, /forged/);
  });

  await t.step("a plugin that throws, hangs or forgets costs its request, and shows nothing", async () => {
    for (const [host, status] of Object.entries({ fail: 500, faillate: 500, forget: 500, eat: 500, hang: 504 })) {
      const answer = await ask(host, "/a.txt");
      assert.equal(answer.status, status, host);
      assert.doesNotMatch(answer.text, /hello|trouble/);
    }
    assert.equal((await ask("fail", "/a.txt")).header("x-marks"), "outer:/a.txt:500");
    await server.printed(/plugin ".\/more.ts#failLate" failed: Error: late trouble/);
    await server.printed(/plugin ".\/more.ts#hang" did not finish within 50 ms/);
    assert.equal((await ask("dawdle", "/up/too-late")).status, 504);
    await server.printed(/#dawdle" failed: Error: next\(\) was called after/);
    assert.equal((await ask("timeout", "/up/stall")).status, 504);
    await server.until("the upstream to be let go", () => backend.peers.size === 0);
    assert.ok(!backend.seen.join().includes("too-late"));
  });

  await t.step("Hono's own middleware", async () => {
    const Origin = "https://a.test";
    const refused = await ask("cors", "/a.txt", { Origin });
    assert.deepEqual([refused.status, refused.header("access-control-allow-origin")], [401, Origin]);
    assert.equal(
      (await ask("cors", "/a.txt", { Origin, ...basic("u:p") })).header("access-control-allow-origin"),
      Origin,
    );
    assert.equal((await ask("cors", "/a.txt", { Origin }, { method: "OPTIONS" })).status, 204);
    for (const [host, target] of [["etag", "/up/user"], ["etag", "/a.txt"], ["etagged", "/a.txt"]]) {
      const etag = (await ask(host, target)).header("etag");
      const again = await ask(host, target, { "If-None-Match": etag });
      assert.deepEqual([again.status, again.header("etag")], [304, etag]);
    }
    const packed = await ask("compress", "/a.txt", { "Accept-Encoding": "gzip" });
    assert.deepEqual([packed.all("content-encoding"), packed.text], [["gzip"], TEXT]);
    assert.equal(packed.header("x-frame-options"), "SAMEORIGIN");
    assert.match(packed.header("server-timing"), /^total;dur=/);
    assert.equal((await post("limit", "/up/", "123456")).status, 413);
    assert.equal((await postChunked("limit", "/up/", "123456")).status, 413);
    assert.match((await postChunked("limit", "/up/", "12345")).text, /\n12345$/);
    assert.equal((await post("csrf", "/up/", "a", { Origin })).status, 403);
    assert.equal((await post("csrf", "/up/", "a", { Origin: "http://csrf" })).status, 200);
    const bearer = async (secret) => ({ Authorization: `Bearer ${await sign({ sub: "ann" }, secret)}` });
    assert.equal((await ask("jwt", "/a.txt", await bearer("s3cret"))).status, 200);
    assert.equal((await ask("jwt", "/a.txt", await bearer("wrong"))).status, 401);
    assert.deepEqual([(await ask("allow", "/a.txt")).status, (await ask("block", "/a.txt")).status], [200, 403]);
  });
});
