import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { formatRequest, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { runBext, serveConfig, writeConfig } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

const ALL = "dav_methods PUT DELETE MKCOL COPY MOVE;";

/** Each file's mode and content, and each directory, by path. */
function tree(folder, prefix = "") {
  return Object.fromEntries([...Deno.readDirSync(folder)].flatMap(({ name, isDirectory, isSymlink }) => {
    const path = `${folder}/${name}`;
    if (isSymlink) return [[prefix + name, "link"]];
    if (isDirectory) return [[prefix + name, "directory"], ...Object.entries(tree(path, `${prefix}${name}/`))];
    return [[prefix + name, `${(Deno.statSync(path).mode & 0o777).toString(8)} ${Deno.readTextFileSync(path)}`]];
  }));
}

const put = (target, body, headers) => [target, { method: "PUT", body, headers }];
const ask = (method, target, headers) => [target, { method, headers }];
const send = (method) => (from, to, headers) => ask(method, from, { Destination: to, ...headers });
const [copy, move] = [send("COPY"), send("MOVE")];

test("WebDAV answers and writes as nginx does", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "bext/seed": "seed", "nginx/seed": "seed" });
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; root %DIR%/%NAME%; ${ALL} client_max_body_size 100k;
      location /full/ { create_full_put_path on; dav_access group:rw all:r; min_delete_depth 3; }
      location /alias/ { alias %DIR%/%NAME%/dir/; dav_access user:r; }
      location /put/ { dav_methods PUT; }
      location /off/ { dav_methods off; }
    }`,
  );
  const steps = [
    ...[put("/a", "one"), put("/a", "two"), put("/b%20%D1%8F%3F", ""), put("/large", "x".repeat(90_000))],
    ...[put("/a/", "x"), put("/no/a", "x"), put("/a", "x", { "Content-Range": "bytes 0-0/9" }), put("/off/a", "x")],
    ...[put("/a", "x".repeat(200_000)), put("/dated", "x", { Date: "Mon, 01 Jan 2001 00:00:00 GMT" }), "/dated"],
    ...["/dir/", "/dir/", "/dir/sub/", "/plain", "/no/sub/", "/a/sub/"].map((path) => ask("MKCOL", path)),
    ...[put("/dir", "x"), put("/dir/sub/c", "c"), put("/alias/d", "d"), put("/full/x/y/z", "z"), put("/full/w", "w")],
    ...["/c", "http://localhost:81/e?query", "/dir", "/dir/", "/no/c"].map((to) => copy("/dated", to)),
    ...[undefined, "c", "http://other/c", "https://localhost/c", "http://localhost"].map((to) => copy("/a", to)),
    ...["/../c", "/dir/%2e%2e/%2e%2e/c", "/c%00"].map((to) => copy("/a", to)),
    ...["F", "t", "yes"].map((Overwrite) => copy("/a", "/c", { Overwrite })),
    ...["0", "1", "infinity"].flatMap((Depth) => [copy("/a", "/f", { Depth }), move("/f", "/g", { Depth })]),
    ...[copy("/none", "/h"), copy("/dir", "/h"), copy("/dir/", "/h"), copy("/dir/", "/no/h/"), "/e"],
    ...[copy("/dir/", "/h/"), put("/h/extra", "x"), copy("/dir/", "/h/"), move("/h/", "/i/"), move("/i/", "/dir/")],
    ...[move("/g", "/made/for/g"), move("/alias/d", "/alias/e"), move("/seed", "/a")],
    ...["/none", "/dir", "/a/", "/full/w", "/full/x/", "/full/x/y/", "/put/a", "/c"].map((path) => ask("DELETE", path)),
    ...[ask("DELETE", "/dir/", { Depth: "0" }), ask("DELETE", "/a", { Depth: "1" }), ask("DELETE", "/dir/")],
    ...[["/a", { method: "DELETE", body: "x" }], ask("PROPFIND", "/a"), ask("OPTIONS", "/a")],
  ];
  for (const step of steps) {
    await both.allSame([step]);
    assert.deepEqual(tree(sandbox.path("bext")), tree(sandbox.path("nginx")), JSON.stringify(step).slice(0, 200));
  }
  assert.equal(sandbox.read("bext/made/for/g"), "two");
  assert.equal(Deno.statSync(sandbox.path("bext/full/x")).mode & 0o777, 0o775);
});

test("WebDAV loses nothing and stays in its root", async (t) => {
  await using sandbox = new Sandbox({ "www/files/dir/sub/a": "a", "www/files/old": "old", "outside/secret": "secret" });
  Deno.symlinkSync(sandbox.path("outside"), sandbox.path("www/files/dir/link"));
  Deno.symlinkSync("dir", sandbox.path("www/files/same"));
  const http = `server { %LISTEN%; ${ALL} client_max_body_size 0;
    location /open { alias %DIR%/www/files/; }
    location /bare { alias %DIR%/www/files; }
    location /strict/ { alias %DIR%/www/files/; disable_symlinks on; create_full_put_path on; }
    location /small/ { alias %DIR%/www/files/; client_max_body_size 1; error_page 413 @retry; }
    location @retry { root %DIR%/www/files; create_full_put_path on; }
    location ~ ^/one/(.*) { alias %DIR%/www/files/$1; }
  }`;
  const bext = await serveConfig(sandbox, http);
  const statusOf = async (step) => (await bext.request(...step)).status;
  const everything = () => [tree(sandbox.path("www")), tree(sandbox.path("outside"))];
  const before = everything();

  await t.step("refusals change nothing", async () => {
    const refused = [
      ...[put("/strict/dir/link/x", "x"), put("/strict/dir/link/y/x", "x"), ask("DELETE", "/strict/dir/link/secret")],
      ...[copy("/strict/dir/link/secret", "/strict/x"), move("/strict/old", "/strict/dir/link/x")],
      ...[put("/bare-other", "x"), copy("/bare/old", "/bare-other")],
      ...["/x", "/", "/open../x", "/open/../../x", "/open/%2e%2e%2fx", "/open/%ff"].map((to) => copy("/open/old", to)),
      ...[put("/open../x", "x"), ask("DELETE", "/open../"), copy("/one/old", "/one/new"), put("/small/old", "large")],
      ...["/open/dir/", "/open/dir/sub/in/", "/open/same/sub/", "/open/"].map((to) => move("/open/dir/", to)),
      ...[copy("/open/old", "/open/./old"), move("/open/dir/sub/", "/open/dir/"), ask("DELETE", "/open/dir/link/")],
    ];
    for (const step of refused) {
      assert.ok(await statusOf(step) >= 400, JSON.stringify(step));
      assert.deepEqual(everything(), before, JSON.stringify(step));
    }
  });

  await t.step("neither does an upload that breaks off, nor bext explain", async () => {
    using client = await bext.connect();
    await client.send(formatRequest(...put("/open/old", "x".repeat(100_000))).subarray(0, -1));
    await client.connection.closeWrite();
    await client.rest();
    const port = freePort();
    const config = writeConfig(sandbox, "explained", port, http);
    const url = `http://127.0.0.1:${port}/open/old`;
    const { output } = await runBext(sandbox, "explain", url, "-X", "DELETE", "--nginx-config", config);
    assert.match(output, /files\/+old/);
    assert.deepEqual(everything(), before);
  });

  await t.step("links inside a tree are neither copied nor followed", async () => {
    assert.equal(await statusOf(put("/strict/made/file", "x")), 201);
    assert.equal(await statusOf(copy("/open/dir/", "/open/copy/")), 201);
    assert.deepEqual(Object.keys(tree(sandbox.path("www/files/copy"))), ["sub", "sub/a"]);
    assert.equal(await statusOf(ask("DELETE", "/open/dir/")), 204);
    assert.equal(sandbox.read("outside/secret"), "secret");
  });

  await t.step("a pipelined request sees the write before it", async () => {
    using client = await bext.connect();
    const steps = [["/open/new"], put("/open/new", "new"), ["/open/new"], ask("DELETE", "/open/new"), ["/open/new"]];
    await client.send(Buffer.concat(steps.map((step) => formatRequest(...step))));
    for (const status of [404, 201, 200, 204, 404]) assert.equal((await client.answer()).status, status);
  });

  await t.step("readers see one whole upload or another", async () => {
    const bodies = ["a", "b", "c", "d"].map((letter) => letter.repeat(1_200_000));
    await statusOf(put("/open/raced", bodies[0]));
    await times(4, async (i) => {
      for (let round = 0; round < 2; round++) {
        assert.equal(await statusOf(put("/open/raced", bodies[i])), 204);
        assert.ok(bodies.includes((await bext.request("/open/raced")).text));
      }
    });
  });
});
