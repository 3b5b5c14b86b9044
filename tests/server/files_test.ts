import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { Sandbox, sleep } from "../support/sandbox.ts";
import { serveConfig, serveProject } from "../support/servers.ts";

test("a file that is served from memory is never out of date", async () => {
  await using sandbox = new Sandbox({ "public/a.txt": "0".repeat(500), "public/b.txt": "b".repeat(500) });
  const bext = await serveProject(sandbox);
  using client = await bext.connect();
  const path = sandbox.path("public/a.txt");
  const firstByte = async () => {
    const [plain, zipped] = [
      await client.request("/a.txt"),
      await client.request("/a.txt", { headers: { "Accept-Encoding": "gzip" } }),
    ];
    assert.deepEqual([zipped.header("content-encoding"), zipped.text], ["gzip", plain.text]);
    return plain.text[0];
  };

  // By then the copy in memory is trusted for as long as the file's metadata stays the same.
  await sleep(2100);
  assert.equal(await firstByte(), "0");
  const { mtime } = Deno.statSync(path);
  for (const digit of "123456789") {
    Deno.writeTextFileSync(path, digit.repeat(500));
    Deno.utimeSync(path, mtime, mtime);
    assert.equal(await firstByte(), digit);
  }
  Deno.renameSync(sandbox.path("public/b.txt"), path);
  assert.equal(await firstByte(), "b");
  Deno.removeSync(path);
  assert.equal((await client.request("/a.txt")).status, 404);
  sandbox.write({ "public/a.txt": "c".repeat(500) });
  assert.equal(await firstByte(), "c");
});

test("public/ never gives away dotfiles, PHP source or what lies outside it", async () => {
  const hidden = [
    ".env",
    ".git/config",
    "a/.hidden/b.txt",
    ".well-known/.key",
    ".well-known-not/a",
    "index.php",
    "a/B.PHP",
    "a.phtml",
  ]
    .concat(["a.php5", "a.phar", "wp-config.php.bak", "wp-config.php~", "db.inc", "lib.php/index.html"]);
  await using sandbox = new Sandbox({
    ...Object.fromEntries(hidden.map((name) => [`public/${name}`, "SECRET"])),
    "secret.txt": "SECRET",
    "public-private/secret.txt": "SECRET",
    "public/.well-known/security.txt": "open",
    "public/docs/index.html": "open",
    "public/graphpaper.phpstorm.css": "open",
    "public/é 1.js": "open",
  });
  const bext = await serveProject(sandbox);
  const disguises = [
    "/%2eenv",
    "//.env",
    "/docs/../.env",
    "/.well-known/../.env",
    "/index.ph%70",
    "/index.php/",
    "/index.php/.",
    "/",
    "/a/",
  ];
  for (
    const path of [
      ...hidden.map((name) => `/${name}`),
      ...disguises,
      "/..%5csecret.txt",
      "/%252e%252e/secret.txt",
      "/%ff",
    ]
  ) {
    assert.deepEqual([path, (await bext.request(path)).status], [path, 404]);
  }
  for (
    const path of [
      "/../secret.txt",
      "/%2e%2e/secret.txt",
      "/docs/..%2f..%2fpublic-private/secret.txt",
      "/index.php%00.txt",
    ]
  ) {
    assert.deepEqual([path, (await bext.request(path)).status], [path, 400]);
  }
  for (const path of ["/.well-known/security.txt", "/docs/", "/graphpaper.phpstorm.css", "/%C3%A9%201.js"]) {
    assert.deepEqual([path, (await bext.request(path)).text], [path, "open"]);
  }
  assert.equal((await bext.request("/docs?a")).header("location"), "/docs/?a");
  assert.equal((await bext.request("/%C3%A9%201.js")).header("content-type"), "text/javascript; charset=utf-8");
});

test("configurations that let a request out of its root or into a header under nginx do not here", async () => {
  await using sandbox = new Sandbox({ "www/img/a.txt": "open", "www/secret.txt": "SECRET", "www/img/sub/b.txt": "" });
  const bext = await serveConfig(
    sandbox,
    `server { %LISTEN%; root %DIR%/www/img;
      location /slash { alias %DIR%/www/img/; }
      location ~ ^/regex(.*) { alias %DIR%/www/img/$1; }
      location /try { try_files /$arg_f =404; }
      location /rewrite { rewrite ^ /$arg_f break; }
      location /written/ { alias %DIR%/www/img/sub/../; }
      location /go { return 302 https://example.test$uri; }
      location /missing { }
    }`,
  );
  for (
    const path of ["/slash../secret.txt", "/regex../secret.txt", "/try?f=../secret.txt", "/rewrite?f=../secret.txt"]
  ) {
    assert.deepEqual([path, (await bext.request(path)).status], [path, 404]);
  }
  for (const path of ["/slash/a.txt", "/regex/a.txt", "/try?f=a.txt", "/rewrite?f=a.txt", "/written/a.txt"]) {
    assert.deepEqual([path, (await bext.request(path)).text], [path, "open"]);
  }
  const redirect = await bext.request("/go%0d%0aSet-Cookie:%20a=1");
  assert.deepEqual([redirect.header("location"), redirect.all("set-cookie")], [
    "https://example.test/go%0D%0ASet-Cookie: a=1",
    [],
  ]);
  await bext.request("/missing%0aforged");
  await bext.printed(/missing \| forged" failed \(2: No such file or directory\)/);
});

test("a large file is streamed, and one that shrinks meanwhile is not passed off as whole", async () => {
  await using sandbox = new Sandbox({ "public/huge.bin": "" });
  Deno.truncateSync(sandbox.path("public/huge.bin"), 6 * 1024 ** 3);
  const bext = await serveProject(sandbox);
  const tail = await bext.request("/huge.bin", { headers: { Range: "bytes=-2" } });
  assert.deepEqual([tail.header("content-range"), [...tail.bytes]], ["bytes 6442450942-6442450943/6442450944", [0, 0]]);

  using client = await bext.connect();
  await client.send("GET /huge.bin HTTP/1.1\r\nHost: a\r\n\r\n");
  const answer = await client.head();
  Deno.truncateSync(sandbox.path("public/huge.bin"), 0);
  await assert.rejects(client.body(answer), /closed in the middle/);
});
