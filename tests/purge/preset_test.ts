import assert from "node:assert/strict";
import { answerWith, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { fc, SEEDED } from "../support/property.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";

/** Shows what PHP made of the request. */
const SCRIPT = `<?php
  if (isset($_GET['send'])) header($_GET['send']);
  echo json_encode(['id' => uniqid(), 'uri' => $_SERVER['REQUEST_URI'], 'get' => $_GET, 'cookies' => $_COOKIE,
    'copy' => $_SERVER['COPY'] ?? '']);`;

test("bext_cache wordpress keeps what is personal out of the cache", ["php-fpm", "nginx"], async (t) => {
  await using sandbox = new Sandbox({ "www/index.php": SCRIPT, "www/other.php": SCRIPT, "www/wp-login.php": SCRIPT });
  using backend = startBackend(() => answerWith("another application"));
  await startFpm(sandbox);
  const php = `include /etc/nginx/fastcgi.conf; fastcgi_param COPY $copy; fastcgi_pass unix:%DIR%/fpm.sock;`;
  const bext = await serveConfig(
    sandbox,
    `fastcgi_cache_path %DIR%/pages keys_zone=pages:1m; log_format uri $request_uri; access_log %DIR%/access.log uri;
    server { %LISTEN%; index index.php; merge_slashes off; set $copy "";
      bext_cache wordpress; fastcgi_cache pages; fastcgi_cache_purge PURGE from 127.0.0.1;
      fastcgi_ignore_headers Set-Cookie Cache-Control Expires;
      location / { try_files $uri $uri/ /index.php?$args; }
      location /copied/ { set $copy $request_uri; rewrite ^ /index.php break; ${php} }
      location /off/ { bext_cache off; fastcgi_cache off; rewrite ^ /index.php break; ${php} }
      location /app/ { proxy_pass http://${backend.address}; }
      location ~ \\.php$ { ${php} }
    }`,
  );
  const state = async (target, options) => (await bext.request(target, options)).header("x-bext-cache");
  const twice = async (target, options) => `${await state(target, options)} ${await state(target, options)}`;

  await t.step("personal requests neither read nor store", async () => {
    const cookies = [
      ...["wordpress_logged_in_1", "wordpress_sec_1", "wordpress_0a", "wp-postpass_1", "comment_author_email_1"],
      ...["woocommerce_items_in_cart", "wp_woocommerce_session_1", "edd_items_in_cart", "wordpress_logged_in_1[0]"],
    ];
    const personal = [
      ...cookies.map((name) => ({ headers: { Cookie: ["a=1", `b=2;${name}=x`] } })),
      { headers: { Authorization: "Basic YTpi" } },
      { headers: { "X-WP-Nonce": "1" } },
      { method: "POST", body: "" },
      { method: "OPTIONS" },
    ];
    for (const expected of ["MISS HIT", "HIT HIT"]) {
      for (const options of personal) assert.equal(await state("/post/", options), "BYPASS", JSON.stringify(options));
      assert.equal(await twice("/post/"), expected);
    }
    const harmless = { headers: { Cookie: "wordpress_test_cookie=1; _ga=1; from=wordpress_logged_in" } };
    assert.deepEqual([await state("/post/", harmless), await state("/post/", { method: "HEAD" })], ["HIT", "HIT"]);
  });

  await t.step("nor do private addresses, however they are spelt", async () => {
    const targets = [
      ...["/wp-admin/", "//wp-admin//x", "/blog/wp%2Dadmin/x", "/wp-login.php", "/other.php", "/wp-json", "/WP-JSON/x"],
      ...["/index.php/wp%252Djson/x", "/a/../wp-json/", "/?rest_route=/", "/?a=1;rest_route[]=/", "/?p=1&preview=true"],
      ...["/?customize_changeset_uuid=1", "/?_wpnonce=1", "/?doing_wp_cron", "/?add-to-cart=1", "/?rest_route%00x=/"],
    ];
    for (const target of targets) assert.equal(await twice(target), "BYPASS BYPASS", target);
    assert.equal(await twice("/wp-admin-tips/"), "MISS HIT");
  });

  await t.step("whatever PHP takes for a private name is one", async () => {
    const spellings = (name) =>
      fc.tuple(
        fc.constantFrom("", "+", "%20"),
        ...[...name].map((char) =>
          char === "_"
            ? fc.constantFrom("_", ".", "[", "+", "%20", "%2E")
            : fc.constantFrom(char, char, char, `%${char.charCodeAt(0).toString(16)}`)
        ),
      ).map((parts) => parts.join(""));
    const isBypassed = fc.asyncProperty(
      spellings("rest_route"),
      fc.constantFrom("_", ".", " ", "["),
      async (name, joint) => {
        const byQuery = await bext.request(`/?${name}=1`);
        assert.deepEqual([byQuery.json.get, byQuery.header("x-bext-cache")], [{ rest_route: "1" }, "BYPASS"]);
        const byCookie = await bext.request("/", { headers: { Cookie: `a=1;\t comment${joint}author_1=x` } });
        assert.deepEqual([byCookie.json.cookies.comment_author_1, byCookie.header("x-bext-cache")], ["x", "BYPASS"]);
      },
    );
    await fc.assert(isBypassed, { ...SEEDED, numRuns: 60 });
  });

  await t.step("an answer can forbid storing, even where its headers are to be ignored", async () => {
    for (
      const header of ["Set-Cookie: a=1", "Cache-Control: no-cache", "Content-Type: application/json", "Status: 404"]
    ) {
      assert.equal(await twice(`/?send=${encodeURIComponent(header)}`), "MISS MISS", header);
    }
  });

  await t.step("tracking parameters reach neither the key nor other visitors", async () => {
    const first = await bext.request("/t/?utm_source=ann&page=2&gclid=ann");
    assert.deepEqual([first.json.uri, first.json.get], ["/t/?page=2", { page: "2" }]);
    for (const query of ["page=2", "fbclid=bob&page=2"]) {
      assert.equal((await bext.request(`/t/?${query}`)).text, first.text);
    }
    assert.equal(await state("/t/?page=3"), "MISS");
    await bext.until("the log", () => sandbox.read("access.log").includes("/t/?utm_source=ann&page=2&gclid=ann\n"));

    assert.equal((await bext.request("/copied/?utm_source=ann")).json.copy, "/copied/?utm_source=ann");
    assert.equal((await bext.request("/copied/")).json.copy, "/copied/");
  });

  await t.step("what WordPress builds addresses from is in the key", async () => {
    for (const headers of [{ Host: "localhost:81" }, { "X-Forwarded-Proto": "http" }]) {
      assert.equal(await twice("/post/", { headers }), "MISS HIT");
    }
  });

  await t.step("other applications are left alone", async () => {
    for (const target of ["/app/", "/off/"]) assert.equal(await state(target), undefined);
  });

  await t.step("PURGE goes by URL, as Proxy Cache Purge needs", async () => {
    await state("/");
    const purge = (target, headers) => bext.request(target, { method: "PURGE", headers });
    assert.equal((await purge("/", { Host: "localhost:6081" })).status, 200);
    assert.deepEqual([await state("/"), await state("/post/")], ["MISS", "HIT"]);
    await purge("/.*", { "X-Purge-Method": "regex" });
    assert.equal(await state("/post/"), "MISS");
  });
});
