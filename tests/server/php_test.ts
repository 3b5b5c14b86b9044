import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { formatRequest, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import {
  connectToEachWorker,
  serveConfig,
  serveProject,
  startFpm,
  startNginx,
  WORKER_ROUTE,
} from "../support/servers.ts";

const php = (code) => `<?php declare(strict_types=1); ${code}`;
const waitFor = (condition) => `for ($i = 0; $i < 2000 && !(${condition}); $i++) { usleep(5000); clearstatcache(); }`;

const SCRIPTS = {
  ...WORKER_ROUTE,
  "www/quick.php": php(`echo 'quick';`),
  "www/nap.php": php(`usleep(30000); echo 'rested';`),
  "www/gated.php": php(
    `touch("../entered"); ${waitFor("file_exists('../gate')")} echo file_exists('../gate') ? 'opened' : 'stuck';`,
  ),
  // Answers only once three requests of its round are running at the same time.
  "www/meet.php": php(`$at = "../meet-{$_GET['round']}"; file_put_contents($at, 'x', FILE_APPEND);
    ${waitFor("filesize($at) >= 3")} echo filesize($at) >= 3 ? 'met' : 'alone';`),
  "www/early.php": php(`echo 'early'; fastcgi_finish_request(); echo str_repeat('LEAK', 9000); flush();
    ${waitFor("file_exists('../gate')")} touch('../background-done');`),
  "www/count.php": php(`file_put_contents('../count', 'x', FILE_APPEND); echo 'counted';`),
  "www/big.php": php(`for ($i = 0; $i < 40; $i++) echo str_repeat(chr(65 + $i), 1 << 20); touch('../big-done');`),
  "www/input.php": php(`echo $_SERVER['CONTENT_LENGTH'], ' ', md5(file_get_contents('php://input'));`),
  "www/server.php": php(`echo json_encode($_SERVER);`),
  "www/warn.php": php(`error_log("first\\nsecond"); echo 'warned';`),
  "www/die.php": php(`if (isset($_GET['late'])) { echo str_repeat('x', 20000); flush(); } posix_kill(getmypid(), 9);`),
  "www/stream.php": php(
    `while (ob_get_level()) ob_end_flush(); echo 'first'; flush(); ${waitFor("file_exists('../gate')")} echo 'last';`,
  ),
};

const site = (extra = "") =>
  `server { %LISTEN%; client_max_body_size 0; ${extra}
    location / { fastcgi_pass unix:%DIR%/fpm.sock; fastcgi_param SCRIPT_FILENAME $request_filename; fastcgi_param SCRIPT_NAME $uri;
      fastcgi_param REQUEST_METHOD $request_method; fastcgi_param QUERY_STRING $args; fastcgi_param CONTENT_LENGTH $content_length; }
  }`;
const exists = (sandbox, name) => [...Deno.readDirSync(sandbox.dir)].some((entry) => entry.name === name);

/** Asks until each client's worker holds a kept connection, as far as the children go round. */
async function warmUp(clients) {
  for (let i = 0; i < 5; i++) await Promise.all(clients.map((client) => client.request("/quick.php")));
}

test("two workers on three PHP-FPM children", ["php-fpm"], async (t) => {
  await using sandbox = new Sandbox(SCRIPTS);
  await startFpm(sandbox, { children: 3 });
  // A starved request would wait for ever; the timeout makes that a 504.
  const bext = await serveConfig(sandbox, site("bext_app %DIR%; fastcgi_read_timeout 5s;"), { workers: 2 });
  const clients = await connectToEachWorker(bext, 2);

  for (const size of [4, 8, 12]) {
    await t.step(`bursts of ${size} all finish, and use every child`, async () => {
      for (
        const [path, expected] of [["/quick.php", "quick"], ["/nap.php", "rested"], [`/meet.php?round=${size}`, "met"]]
      ) {
        await warmUp(clients);
        const answers = await times(size, () => bext.request(path));
        assert.deepEqual(answers.map(({ text }) => text), Array(size).fill(expected));
      }
    });
  }

  await t.step("steady load with POSTs among it starves nobody", async () => {
    await times(24, async (index) => {
      using client = await bext.connect();
      for (let i = 0; i < 60; i++) {
        assert.equal((await client.request("/quick.php", { method: index % 8 ? "GET" : "POST" })).text, "quick");
      }
    });
  });

  await t.step("work after fastcgi_finish_request() neither holds up nor leaks into the next request", async () => {
    const [client] = clients;
    for (let round = 0; round < 2; round++) {
      assert.equal((await client.request("/early.php")).text, "early");
      await warmUp([client]);
      assert.equal((await client.request("/quick.php")).text, "quick");
    }
    assert.equal(exists(sandbox, "background-done"), false);
    sandbox.write({ gate: "" });
  });
  for (const client of clients) client[Symbol.dispose]();
});

test("connections are reused, unless fastcgi_keep_conn is off", ["php-fpm"], async () => {
  await using sandbox = new Sandbox(SCRIPTS);
  await startFpm(sandbox, { name: "real" });
  let connections = 0;
  const relay = Deno.listen({ transport: "unix", path: sandbox.path("fpm.sock") });
  (async () => {
    for await (const near of relay) {
      connections++;
      const far = await Deno.connect({ transport: "unix", path: sandbox.path("real.sock") });
      Promise.allSettled([near.readable.pipeTo(far.writable), far.readable.pipeTo(near.writable)]);
    }
  })();
  const connectionsFor = async (setting, name) => {
    const bext = await serveConfig(sandbox, site(setting), { name });
    using client = await bext.connect();
    connections = 0;
    for (let i = 0; i < 200; i++) assert.equal((await client.request("/quick.php")).text, "quick");
    return connections;
  };
  assert.ok(await connectionsFor("", "pooled") < 100);
  assert.equal(await connectionsFor("fastcgi_keep_conn off;", "unpooled"), 200);
  relay.close();
});

test(
  "another program gets its turn on the only child, whether bext is idle or busy",
  ["php-fpm", "nginx"],
  async () => {
    await using sandbox = new Sandbox(SCRIPTS);
    await startFpm(sandbox, { children: 1 });
    const config = site("fastcgi_read_timeout 5s;");
    const [bext, nginx] = await Promise.all([serveConfig(sandbox, config), startNginx(sandbox, config)]);
    using client = await bext.connect();
    await warmUp([client]);
    assert.equal((await nginx.request("/quick.php")).text, "quick");
    let answer;
    await warmUp([client]);
    nginx.request("/quick.php").then((result) => answer = result);
    while (!answer) await client.request("/quick.php");
    assert.equal(answer.text, "quick");
  },
);

test("children that retire under kept connections fail no request and repeat no POST", ["php-fpm"], async () => {
  await using sandbox = new Sandbox(SCRIPTS);
  await startFpm(sandbox, { children: 2, extra: "pm.max_requests = 3" });
  const bext = await serveConfig(sandbox, site("fastcgi_keep_conn on;"));
  await times(4, async () => {
    using client = await bext.connect();
    for (let i = 0; i < 20; i++) {
      await warmUp([client]);
      assert.equal((await client.request("/quick.php")).text, "quick");
      assert.equal((await client.request("/count.php", { method: "POST" })).text, "counted");
    }
  });
  assert.equal(sandbox.read("count").length, 80);
  assert.doesNotMatch(bext.output, /\[error\]/);
});

test("a slow client never holds the only child", ["php-fpm"], async (t) => {
  await using sandbox = new Sandbox(SCRIPTS);
  await startFpm(sandbox, { children: 1, extra: "php_admin_value[post_max_size] = 0" });
  const bext = await serveConfig(sandbox, site("fastcgi_read_timeout 10s;"));

  await t.step("while it downloads", async () => {
    using slow = await bext.connect();
    await slow.send(formatRequest("/big.php"));
    await until("the script to end", () => exists(sandbox, "big-done"));
    assert.equal((await bext.request("/quick.php")).text, "quick");
    const { bytes } = await slow.answer();
    assert.equal(bytes.length, 40 << 20);
    assert.ok(bytes.every((byte, at) => byte === 65 + (at >> 20)));
  });

  await t.step("while it uploads, in chunks, what arrives with a length", async () => {
    using slow = await bext.connect();
    const piece = Array.from({ length: 100_000 }, (_, i) => i).join("");
    const chunk = `${piece.length.toString(16)}\r\n${piece}\r\n`;
    await slow.send(`POST /input.php HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n${chunk.repeat(5)}`);
    assert.equal((await bext.request("/quick.php")).text, "quick");
    await slow.send(`${chunk}0\r\n\r\n`);
    assert.equal(
      (await slow.answer()).text,
      `${6 * piece.length} ${createHash("md5").update(piece.repeat(6)).digest("hex")}`,
    );
    assert.deepEqual([...Deno.readDirSync(sandbox.path("bext-client_body"))], []);
  });

  await t.step("flushed output reaches it before the script ends", async () => {
    using client = await bext.connect();
    await client.send(formatRequest("/stream.php"));
    const answer = await client.head();
    assert.equal(String(await client.chunk()), "first");
    sandbox.write({ gate: "" });
    assert.equal((await client.body(answer)).text, "last");
  });
});

test("failures get 502 or 504, and the log names the cause", ["php-fpm"], async () => {
  await using sandbox = new Sandbox(SCRIPTS);
  const bext = await serveConfig(sandbox, site("fastcgi_read_timeout 500ms;"));
  const expect = async (path, status, logged) => {
    assert.equal((await bext.request(path)).status, status);
    await bext.printed(logged);
  };
  await expect(
    "/quick.php",
    502,
    /connect\(\) to unix:\S+fpm.sock failed \(2: No such file or directory\): the socket is missing/,
  );
  const fpm = await startFpm(sandbox);
  await expect("/warn.php", 200, /FastCGI sent in stderr: "PHP message: first \| second".*request: "GET \/warn.php/);
  await expect("/gated.php", 504, /upstream timed out while reading response header/);
  await expect("/die.php", 502, /upstream prematurely closed connection while reading response header/);
  await assert.rejects(bext.request("/die.php?late"), /closed in the middle/);

  const { json } = await bext.request("http://chosen.test/server.php", {
    headers: { Proxy: "http://evil", Cookie: ["a=1", "b=2"] },
  });
  assert.deepEqual([json.HTTP_PROXY, json.HTTP_COOKIE, json.HTTP_HOST], [undefined, "a=1; b=2", "chosen.test"]);
  sandbox.write({ gate: "" });
  await fpm.stop();
});

test("a socket that the serving user may not use is named as the cause", ["php-fpm", "root"], async () => {
  await using sandbox = new Sandbox(SCRIPTS);
  await startFpm(sandbox, { extra: "listen.mode = 0600" });
  const bext = await serveConfig(sandbox, site(), { main: "user www-data;" });
  assert.equal((await bext.request("/quick.php")).status, 502);
  await bext.printed(/failed \(13: Permission denied\): user 33 may not use the socket/);
});

test("a client that leaves is logged as 499", ["php-fpm"], async () => {
  await using sandbox = new Sandbox(SCRIPTS);
  await startFpm(sandbox);
  const bext = await serveConfig(sandbox, `access_log %DIR%/access.log; ${site()}`);
  {
    using client = await bext.connect();
    await client.send(formatRequest("/gated.php"));
    await until("the script", () => exists(sandbox, "entered"));
  }
  await until("the log", () => sandbox.read("access.log").includes('"GET /gated.php HTTP/1.1" 499'));
});

test("[php] fpm runs the scripts in public/, beside the app", ["php-fpm"], async () => {
  const report = php(
    `echo $_SERVER['SCRIPT_NAME'], '|', $_SERVER['PATH_INFO'] ?? '', '|', $_SERVER['REQUEST_URI'], '|', $_POST['a'] ?? '';`,
  );
  await using sandbox = new Sandbox({
    "bext.config.toml": `[php]\nfpm = "unix:fpm.sock"`,
    "app/pages/modern.ts": `export default "typescript";`,
    "app/pages/404.ts": `export default "lost";`,
    ...Object.fromEntries(
      ["a.php", "blog/index.php", ".hidden/a.php", "upload.jpg", "b.PHP"].map((name) => [`public/${name}`, report]),
    ),
  });
  await startFpm(sandbox);
  const bext = await serveProject(sandbox);
  const textsOf = (paths) => Promise.all(paths.split(" ").map(async (path) => (await bext.request(path)).text));
  assert.deepEqual(await textsOf("/a.php?q /a.php/more /blog/ /modern"), [
    "/a.php||/a.php?q|",
    "/a.php|/more|/a.php/more|",
    "/blog/index.php||/blog/|",
    "typescript",
  ]);
  assert.deepEqual(await textsOf("/pretty /none.php /.hidden/a.php /upload.jpg/x.php /b.PHP"), Array(5).fill("lost"));
  sandbox.write({ "public/index.php": report });
  assert.deepEqual(await textsOf("/pretty?q / /modern"), ["/index.php||/pretty?q|", "/index.php||/|", "typescript"]);
  const form = { method: "POST", headers: { "Content-Type": "application/x-www-form-urlencoded" }, body: "a=posted" };
  assert.equal((await bext.request("/save", form)).text, "/index.php||/save|posted");
});

test("[php] document_root serves its own scripts and assets, after public/", ["php-fpm"], async () => {
  await using sandbox = new Sandbox({
    "bext.config.toml": `[php]\nfpm = "unix:fpm.sock"\ndocument_root = "./legacy"\nindex = "main.php"`,
    "legacy/main.php": php(`echo 'legacy';`),
    "legacy/old.css": "old",
    "public/new.css": "new",
    "public/stray.php": php(`echo 'stray';`),
  });
  await startFpm(sandbox);
  const bext = await serveProject(sandbox);
  for (
    const [path, text] of Object.entries({ "/": "legacy", "/any": "legacy", "/old.css": "old", "/new.css": "new" })
  ) {
    assert.equal((await bext.request(path)).text, text);
  }
  assert.equal((await bext.request("/stray.php")).status, 404);
});
