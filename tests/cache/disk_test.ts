import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { startBackend } from "../support/backend.ts";
import { loadNginx } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { freePort, ROOT, Sandbox, sleep, until } from "../support/sandbox.ts";
import { Client, request } from "../support/client.ts";
import { serveConfig, writeConfig } from "../support/servers.ts";
import { countingBackend, SHOW_STATUS, statusOf, warm } from "./support.ts";

const BIG = randomBytes(3_000_000);
const HALF = BIG.length / 2;

/** Sends `?size=` bytes of BIG, with a length or up to the close. While `pause` is set, it stops half way. */
function bigBackend() {
  const backend = startBackend(async ({ target }, peer) => {
    const query = new URL(target, "http://any").searchParams;
    const body = BIG.subarray(0, Number(query.get("size") ?? BIG.length));
    const length = query.has("unsized") ? "" : `Content-Length: ${body.length}\r\n`;
    await peer.send(`HTTP/1.1 200 OK\r\nAccept-Ranges: bytes\r\nCache-Tag: big\r\n${length}\r\n`);
    await peer.send(body.subarray(0, HALF));
    if (await backend.pause?.promise !== "hang up") await peer.send(body.subarray(HALF));
  });
  return backend;
}

function zoned(zones, backend) {
  const paths = Object.entries(zones).map(([name, options]) =>
    `proxy_cache_path %DIR%/${name} keys_zone=${name}:${options};`
  );
  const locations = Object.keys(zones).map((name) =>
    `location /${name}/ { proxy_cache ${name}; proxy_pass http://${backend.address}; }`
  );
  return `${paths.join(" ")} proxy_cache_valid 1h; server { %LISTEN%; ${SHOW_STATUS} ${locations.join(" ")} }`;
}

function bodyFiles(sandbox, zone) {
  const folder = sandbox.path(`${zone}/bext/cache.sqlite-bodies`);
  return existsSync(folder) ? readdirSync(folder).map((name) => `${folder}/${name}`) : [];
}

async function assertWhole(answering, status) {
  const answer = await answering;
  assert.deepEqual([answer.header("x-cache"), answer.bytes.equals(BIG)], [status, true]);
}

test("large bodies go through files, within the zone's limits", async (t) => {
  await using sandbox = new Sandbox();
  using backend = bigBackend();
  const config = zoned({
    main: "1m",
    small: "1m max_size=2m",
    brief: "1m inactive=1s",
    tight: "1m min_free=1000000g",
    few: "8k",
  }, backend);
  let server = await serveConfig(sandbox, config);
  for (const zone of ["brief", "tight"]) await server.request(`/${zone}/unused`);

  /** Returns when the client has the first half, which the upstream will not add to until `resume` is called. */
  async function halfWay(target) {
    const { resolve } = backend.pause = Promise.withResolvers();
    const client = await server.connect();
    await client.send(`GET ${target} HTTP/1.0\r\n\r\n`);
    await client.head();
    const start = await client.take(HALF);
    backend.pause = undefined;
    return { client, start, resume: resolve };
  }

  await t.step("the client is served while the file grows, and ranges come from it", async () => {
    const { client, start, resume } = await halfWay("/main/a?unsized");
    assert.equal(Deno.statSync(bodyFiles(sandbox, "main")[0]).size, HALF);
    resume();
    assert.ok(Buffer.concat([start, await client.take(Infinity)]).equals(BIG));
    await assertWhole(server.request("/main/a?unsized"), "HIT");
    const part = await server.request("/main/a?unsized", { headers: { Range: "bytes=2000000-2000009" } });
    assert.deepEqual([part.status, part.bytes], [206, BIG.subarray(2_000_000, 2_000_010)]);
  });

  await t.step("a file that was cut short is not served", async () => {
    Deno.truncateSync(bodyFiles(sandbox, "main")[0], 100);
    await assertWhole(server.request("/main/a?unsized"), "MISS");
    assert.equal(bodyFiles(sandbox, "main").length, 1);
  });

  await t.step("it is stored if the client leaves, and not if the upstream does", async () => {
    const left = await halfWay("/main/left");
    left.client[Symbol.dispose]();
    await sleep(50);
    left.resume();
    await until("the upstream to finish", () => backend.peers.size === 0);
    await warm(server, "/main/left");
    const cut = await halfWay("/main/cut");
    cut.resume("hang up");
    assert.equal(await cut.client.rest(), "");
    await assertWhole(server.request("/main/cut"), "MISS");
    await until("one file a page", () => bodyFiles(sandbox, "main").length === 3);
  });

  await t.step("the least recently used page makes room, and one beyond max_size passes through", async () => {
    const [a, b, c] = ["a", "b", "c"].map((name) => `/small/${name}?size=900000`);
    for (const target of [a, b, a, c]) await server.request(target).then(() => sleep(2));
    assert.equal(bodyFiles(sandbox, "small").length, 2);
    for (const target of ["/small/big", "/small/big?unsized"]) await assertWhole(server.request(target), "MISS");
    assert.equal(bodyFiles(sandbox, "small").length, 2);
    assert.deepEqual([await statusOf(server, a), await statusOf(server, b)], ["HIT", "MISS"]);
  });

  await t.step("keys_zone limits the number of pages", async () => {
    using client = await server.connect();
    for (let i = 0; i <= 64; i++) await client.request(`/few/${i}?size=1`);
    assert.deepEqual([await statusOf(client, "/few/1?size=1"), await statusOf(client, "/few/0?size=1")], [
      "HIT",
      "MISS",
    ]);
  });

  await t.step("a page goes when it is unused, or the disk is below min_free", async () => {
    for (const zone of ["brief", "tight"]) {
      assert.ok(existsSync(sandbox.path(`${zone}/bext/cache.sqlite-bodies`)));
      await until(`${zone} to be empty`, () => bodyFiles(sandbox, zone).length === 0);
    }
  });

  await t.step("a crash in mid-write leaves no page and, soon, no file", async () => {
    const { resume } = await halfWay("/main/crash");
    await server.stop("SIGKILL");
    resume();
    assert.equal(bodyFiles(sandbox, "main").length, 4);
    server = await serveConfig(sandbox, config);
    const growing = await halfWay("/main/growing");
    await until("the orphan to go", () => bodyFiles(sandbox, "main").length === 4);
    growing.resume();
    await growing.client.rest();
    for (const target of ["/main/left", "/main/growing"]) await assertWhole(server.request(target), "HIT");
    await assertWhole(server.request("/main/crash"), "MISS");
  });

  await t.step("deleting the folder's content clears the cache, as with nginx", async () => {
    await warm(server, "/few/kept?size=1");
    Deno.removeSync(sandbox.path("few/bext"), { recursive: true });
    await until("a miss", async () => await statusOf(server, "/few/kept?size=1") === "MISS");
    await warm(server, "/few/kept?size=1");
    assert.ok(existsSync(sandbox.path("few/bext/cache.sqlite")));
  });
});

async function serveOnFullDisk(sandbox, port, http) {
  const config = writeConfig(sandbox, "bext", port, http);
  // A limit on the size of files stands in for a full disk. It is 1 or 2 MB, depending on the shell.
  const limited = `trap "" XFSZ; ulimit -f 2000; exec "$@"`;
  const bext = [Deno.execPath(), "run", "-A", `${ROOT}/main.ts`, "serve", "--nginx-config", config, "--workers", "1"];
  const server = sandbox.start("sh", ["-c", limited, "sh", ...bext]);
  await server.printed(/listening on/);
  return server;
}

test("on a full disk, a slow client holds the upstream back and still gets the whole answer", async () => {
  await using sandbox = new Sandbox();
  const body = Buffer.concat(Array(8).fill(BIG));
  using backend = startBackend(async (_, peer) => {
    await peer.send(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n`);
    await peer.send(body);
  });
  const port = freePort();
  await serveOnFullDisk(
    sandbox,
    port,
    `server { %LISTEN%; location / { proxy_pass http://127.0.0.1:${backend.port}; } }`,
  );
  using client = await Client.connect(port);
  await client.send("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await sleep(500);
  assert.ok((await client.answer()).bytes.equals(body));
});

test("a disk that takes no more fails no request, and leaves no file", async () => {
  await using sandbox = new Sandbox();
  using backend = bigBackend();
  const port = freePort();
  const server = await serveOnFullDisk(sandbox, port, zoned({ main: "1m" }, backend));
  for (let i = 0; i < 2; i++) await assertWhole(request(port, "/main/big"), "MISS");
  await server.printed(/cannot write to .*, so the answer is not cached/);
  assert.deepEqual(bodyFiles(sandbox, "main"), []);
  for (let i = 0; i < 12; i++) {
    assert.ok((await request(port, `/main/${i}?size=400000`)).bytes.equals(BIG.subarray(0, 400_000)));
  }
  await server.printed(/cannot use the cache file/);
  assert.equal((await request(port, "/main/11?size=400000")).header("x-cache"), "HIT");
});

test("the serving user can write the cache after root is dropped", ["root"], async () => {
  await using sandbox = new Sandbox({ "main/0/nginx-file": "nginx's" });
  using backend = countingBackend();
  const server = await serveConfig(sandbox, zoned({ main: "1m" }, backend), { main: "user nobody nogroup;" });
  await warm(server, "/main/a");
  assert.notEqual(Deno.statSync(sandbox.path("main/bext/cache.sqlite")).uid, 0);
  assert.equal(sandbox.read("main/0/nginx-file"), "nginx's");
});

test("mistakes in cache directives are refused with their line and mend", async () => {
  await using sandbox = new Sandbox();
  const path = sandbox.path("nginx.conf");
  const mistakes = {
    "proxy_cache_path b levels=1:2;": "add keys_zone=name:10m",
    "proxy_cache_path b keys_zone=two;": 'expected "keys_zone=name:size"',
    "proxy_cache_path b keys_zone=two:1k;": "at least 8k",
    "proxy_cache_path b keys_zone=two:1m levels=3;": 'levels such as "1:2"',
    "proxy_cache_path b keys_zone=two:1m maxsize=1m;": '"max_size="',
    "fastcgi_cache_path b keys_zone=one:1m;": "exists already",
    "scgi_cache_path ./a/ keys_zone=two:1m;": "give each zone its own",
    "uwsgi_cache two;": 'there is no cache zone "two"',
    "proxy_cache_valid 600 1m;": "from 100 to 599",
    "proxy_cache_methods PUT;": '"post"',
  };
  for (const [text, cause] of Object.entries(mistakes)) {
    sandbox.write({ "nginx.conf": `http { proxy_cache_path a keys_zone=one:1m;\n${text}\nserver {} }` });
    assert.throws(
      () => loadNginx(path),
      ({ message }) => message.startsWith(`${path}:2: `) && message.includes(cause),
      text,
    );
  }
});
