import assert from "node:assert/strict";
import { answerWith, startBackend } from "../support/backend.ts";
import { loadNginx } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { runBext, serveConfig, writeConfig } from "../support/servers.ts";

const ZONE = "proxy_cache_path %DIR%/pages keys_zone=pages:1m;";

test("pages are purged over HTTP, where that is configured", async (t) => {
  await using sandbox = new Sandbox({ "www/home/index.php": "" });
  using backend = startBackend(({ method }) => answerWith(method));
  const pass = `proxy_pass http://${backend.address};`;
  const bext = await serveConfig(
    sandbox,
    `${ZONE} map $request_method $is_purge { PURGE $http_x_allowed; default 0; }
    server { %LISTEN%; index index.php; add_header X-Cache $upstream_cache_status;
      proxy_cache pages; proxy_cache_valid 1h; proxy_cache_key $scheme$request_method$host$request_uri;
      location / { ${pass} }
      location /home/ { try_files $uri $uri/ =404; }
      location = /home/index.php { ${pass} proxy_cache_purge on; }
      location /own/ { ${pass} proxy_cache_purge PURGE from 192.0.2.1 127.0.0.0/8; }
      location /far/ { ${pass} proxy_cache_purge PURGE from 192.0.2.1 ::1; }
      location /guarded/ { ${pass} proxy_cache_purge on; limit_except GET { deny all; } }
      location /plus/ { ${pass} proxy_cache_purge $is_purge; }
      location /all/ { ${pass} proxy_cache_purge FLUSH purge_all from all; cache_purge_response_type json; }
      location ~ ^/purge(/.*) { allow 127.0.0.1; deny all; proxy_cache_purge pages "\${scheme}GET$host$1$is_args$args"; }
      location ~ ^/locked(/.*) { deny all; proxy_cache_purge pages "\${scheme}GET$host$1"; }
    }`,
    { workers: 2 },
  );
  const states = async (...paths) => {
    const found = [];
    for (const path of paths) found.push((await bext.request(path)).header("x-cache"));
    return found.join(" ");
  };
  const purge = async (path, headers) => (await bext.request(path, { method: "PURGE", headers })).status;

  await t.step("it is closed unless configured, and to those whom a rule keeps out", async () => {
    await states("/a", "/far/a", "/guarded/a", "/plus/a");
    assert.equal((await bext.request("/a", { method: "PURGE" })).text, "PURGE");
    assert.equal((await bext.request("/plus/a", { method: "PURGE" })).text, "PURGE");
    assert.deepEqual([await purge("/far/a"), await purge("/guarded/a"), await purge("/locked/a")], [403, 403, 403]);
    assert.equal(await states("/a", "/far/a", "/guarded/a", "/plus/a"), "HIT HIT HIT HIT");
  });

  await t.step("a purge location, as Nginx Helper uses it", async () => {
    await states("/a?q=1", "/b/1", "/b/2");
    const done = await bext.request("/purge/a");
    assert.deepEqual([done.status, done.header("content-type")], [200, "text/html"]);
    assert.equal((await bext.request("/purge/a")).status, 404);
    assert.equal(await states("/a", "/a?q=1", "/b/1"), "MISS HIT HIT");
    assert.equal((await bext.request("/purge/b/*")).status, 200);
    assert.equal(await states("/b/1", "/b/2", "/a"), "MISS MISS HIT");
  });

  await t.step("PURGE at a page's own address, though the key holds the method", async () => {
    await states("/own/a", "/own/b/1", "/own/c/1", "/home/");
    assert.deepEqual([await purge("/own/a"), await purge("/own/a"), await purge("/home/")], [200, 404, 200]);
    assert.equal(await states("/own/a", "/own/b/1", "/home/"), "MISS HIT MISS");
    await purge("/own/b/*");
    assert.equal(await states("/own/b/1", "/own/c/1"), "MISS HIT");
    await purge("/own/c/.*", { "X-Purge-Method": "regex" });
    assert.equal(await states("/own/c/1", "/own/a"), "MISS HIT");
  });

  await t.step("a condition, as in nginx Plus", async () => {
    assert.equal(await purge("/plus/*", { "X-Allowed": "1" }), 204);
    assert.equal(await states("/plus/a", "/a"), "MISS HIT");
  });

  await t.step("explain shows a purge and does none", async () => {
    const config = ["--nginx-config", sandbox.path("bext.conf")];
    const { output } = await runBext(sandbox, "explain", "http://localhost/own/a", "-X", "PURGE", ...config);
    assert.match(output, /write the cache.*\n\s+purge: \/own\/a/);
    assert.equal(await states("/own/a"), "HIT");
  });

  await t.step("purge_all", async () => {
    assert.deepEqual((await bext.request("/all/", { method: "FLUSH" })).json, { Status: "Successful purge" });
    assert.equal(await states("/a", "/own/a"), "MISS MISS");
  });
});

test("a purge rule that could be misread is refused", async () => {
  await using sandbox = new Sandbox();
  const pass = "proxy_pass http://127.0.0.1:1;";
  const mistakes = [
    ["proxy_cache_purge other $uri;", /no cache zone "other"/],
    [`${pass} proxy_cache_purge PURGE 127.0.0.1;`, /PURGE from ADDRESS/],
    [`${pass} proxy_cache_purge PURGE from;`, /"from" and then addresses/],
    [`${pass} proxy_cache_purge PURGE form 127.0.0.1;`, /"from" and then addresses/],
    [`${pass} proxy_cache_purge PURGE from localhost;`, /localhost/],
    [`${pass} proxy_cache_purge $arg_purge from 127.0.0.1;`, /a variable/],
    [`${pass} proxy_cache_purge pages;`, /a zone and a key/],
  ];
  for (const [body, cause] of mistakes) {
    const file = writeConfig(sandbox, "bext", 8080, `${ZONE} server { %LISTEN%; location / { ${body} } }`);
    assert.throws(() => loadNginx(file), cause, body);
  }
});
