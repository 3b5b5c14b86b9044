import assert from "node:assert/strict";
import { detectFramework } from "../../runtime/config/frameworks.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { startFpm } from "../support/servers.ts";
import { serveToml } from "../support/sites.ts";
import { assertAnswers, assertRefused, site } from "./support.ts";

/** Each says which file ran, and for which target. */
const scripts = (...names) =>
  Object.fromEntries(names.map((name) => [name, `<?php echo '${name} ', $_SERVER['REQUEST_URI'];`]));
const texts = (...names) => Object.fromEntries(names.map((name) => [name, name]));
const all = (status, ...targets) => Object.fromEntries(targets.map((target) => [target, status]));

const COPIES = [".bak", "~", ".txt", ".save", "-old", "old", " copy"].map((ending) => `wp-config.php${ending}`)
  .concat(
    "wp-config.bak",
    "wp-config.txt",
    "old-wp-config.php",
    "wp-config",
    ".env.local",
    "prod.env",
    "index.php.orig",
  );

const FILES = {
  ...scripts("wp/index.php", "wp/wp-load.php", "wp/wp-config.php", "wp/wp-login.php", "wp/wp-admin/index.php"),
  ...scripts("wp/wp-admin/admin-ajax.php", "wp/wp-content/uploads/shell.php", "wp/wp-content/uploads/index.php"),
  ...scripts("wp/UPPER.PHP", "wp/page.phtml", "wp/wp-content/uploads/cat.jpg"),
  ...texts("wp/style.css", "wp/.env", "wp/.git/config", "wp/.well-known/security.txt", "wp/wp-content/debug.log"),
  ...texts(...COPIES.map((name) => `wp/${name}`)),
  ...scripts("laravel/public/index.php", "laravel/public/other.php", "laravel/config/app.php"),
  ...texts("laravel/artisan", "laravel/.env", "laravel/storage/logs/laravel.log", "laravel/public/admin/app.css"),
  ...scripts("symfony/public/index.php", "symfony/bin/console"),
  ...scripts("plain/index.php", "plain/tool.php", "plain/admin/x.php", "plain/admin/index.php", "plain/vendor/a/b.php"),
  ...texts("plain/vendor/autoload.php", "plain/a.css", "plain/admin/a.css", "static/index.html"),
  ...scripts("static/left.php", "media/index.php"),
  "paths/index.php": `<?php echo json_encode([$_SERVER['SCRIPT_NAME'], $_SERVER['PATH_INFO'] ?? '',
    $_SERVER['HTTP_X_ORIGINAL_URL'] ?? '', $_SERVER['HTTP_PROXY'] ?? '']);`,
  "counter/index.php": "<?php echo hrtime(true);",
};

const TOML = `
[php]
socket_dirs = ["run"]
[upstreams.pool]
servers = ["unix:run/fpm.sock"]
[policies.nobody]
type = "addresses"
allow = ["192.0.2.1"]
${site("wp", 'root = "wp"')}
${site("laravel", 'root = "laravel"')}
${site("symfony", 'root = "symfony/public"\nphp = "pool"')}
${site("plain", 'root = "plain"')}
${site("counter", 'root = "counter"\ncache = "1h"')}
${
  site(
    "static",
    `root = "static"
    routes = [
      { path = "/blog", root = "wp", strip_prefix = true },
      { path = "/laravel", root = "." },
      { path = "/media", root = "media", strip_prefix = true },
      { path = "/paths", root = "paths", strip_prefix = true, front_controller = true },
    ]`,
  )
}
${site("shut-admin", 'root = "laravel"\nroutes = [{ path = "/admin", policies = ["nobody"] }]')}
${
  site(
    "shut-wp",
    `root = "wp"
    routes = [
      { exact = "/wp-login.php", policies = ["nobody"] },
      { path = "/wp-admin", policies = ["nobody"] },
      { path = "/wp-admin/admin-ajax.php", without_policies = ["nobody"] },
    ]`,
  )
}
${
  site(
    "shut-laravel",
    'root = "laravel"\npolicies = ["nobody"]\nroutes = [{ path = "/open", without_policies = ["nobody"] }]',
  )
}
${
  site(
    "shut-plain",
    `root = "plain"\npolicies = ["nobody"]\nroutes = [{ regex = '\\.css$', without_policies = ["nobody"] }]`,
  )
}
`;

test("PHP sites", ["php-fpm"], async (t) => {
  await using sandbox = new Sandbox({ ...FILES, "run/php-fpm.pid": "" });
  await startFpm(sandbox, { name: "run/fpm" });
  Deno.symlinkSync("fpm.sock", sandbox.path("run/php-fpm.sock"));
  Deno.symlinkSync("gone.sock", sandbox.path("run/old.sock"));
  const server = await serveToml(sandbox, TOML);
  const check = (name, ...rest) => assertAnswers(server.site(`${name}.test`), ...rest);

  await t.step("WordPress gets its front controller, and keeps its secrets", () =>
    check("wp", {
      "/": "wp/index.php /",
      "/about-wp-config/?a=1": "wp/index.php /about-wp-config/?a=1",
      "/wp-admin": 301,
      "/wp-admin/": "wp/wp-admin/index.php /wp-admin/",
      "/style.css": "wp/style.css",
      "/.well-known/security.txt": 200,
      ...all(404, "/wp-config.php", "/wp-config.php/x", "/.env", "/%2egit/config", "/UPPER.PHP", "/page.phtml"),
      ...all(404, "/none.php", "/wp-content/debug.log", ...COPIES.map((name) => encodeURI(`/${name}`))),
      ...all(
        404,
        ...["", "shell.php", "shell.php/a.jpg", "cat.jpg/a.php"].map((name) => `/wp-content/uploads/${name}`),
      ),
    }));

  await t.step("Laravel and Symfony run their front controller alone, from either folder", async () => {
    await check("laravel", {
      "/users/7": "laravel/public/index.php /users/7",
      "/artisan": "laravel/public/index.php /artisan",
      "/storage/logs/laravel.log": "laravel/public/index.php /storage/logs/laravel.log",
      ...all(404, "/other.php", "/.env", "/config/app.php"),
    });
    await check("symfony", { "/": "symfony/public/index.php /", "/a": "symfony/public/index.php /a" }, {
      method: "PUT",
    });
  });

  await t.step("other folders run their scripts, or hide them", async () => {
    await check("plain", { "/tool.php/x": "plain/tool.php /tool.php/x", "/none": 404, "/vendor/a/b.php": 404 });
    await check("static", { "/": "static/index.html", "/left.php": 404, "/media/index.php": 404 });
  });

  await t.step("a route can hold a framework", async () => {
    await check("static", {
      "/blog/post": "wp/index.php /blog/post",
      "/blog/wp-admin/": "wp/wp-admin/index.php /blog/wp-admin/",
      "/blog/style.css": "wp/style.css",
      "/laravel/users": "laravel/public/index.php /laravel/users",
      ...all(404, "/blog/wp-config.php", "/blog/wp-content/uploads/shell.php", "/laravel/other.php", "/blogs"),
    });
    const ask = server.site("static.test");
    assert.equal((await ask("/blog/wp-admin")).header("location"), "/blog/wp-admin/");
    const headers = { "X-Original-URL": "/admin", Proxy: "x" };
    assert.deepEqual(JSON.parse((await ask("/paths/index.php/a", { headers })).text), [
      "/paths/index.php",
      "/a",
      "",
      "",
    ]);
    assert.equal(JSON.parse((await ask("/paths/b/c")).text)[0], "/paths/index.php");
  });

  await t.step("no spelling leads round a route's policy", async () => {
    await check("shut-admin", {
      ...all(403, "/admin", "/admin/", "/admin/users", "/admin/app.css", "/admin/x.php", "/index.php/admin/users"),
      ...all(403, "//admin", "/%61dmin", "/x/../admin", "/admin%2fusers", "/./admin", "/admin?x"),
      ...all(404, "/index.phpadmin", "/ADMIN", "/%2561dmin"),
      "/administrator": "laravel/public/index.php /administrator",
      "/admin/../x?a=/../": "laravel/public/index.php /x?a=/../",
      "/%61dmin/%2e%2e/x": "laravel/public/index.php /x",
      "/a%2Fb//C": "laravel/public/index.php /a%2Fb//C",
    });
    await check("shut-wp", {
      ...all(403, "/wp-login.php", "/wp-login.php/x", "/wp-admin/index.php"),
      "/wp-admin/admin-ajax.php": 200,
      "/wp-admin/index.php/admin-ajax.php": 404,
    });
  });

  await t.step("a route that lifts a policy does so for its own paths alone", async () => {
    await check("shut-laravel", { "/open/a": "laravel/public/index.php /open/a", "/": 403, "/index.php": 403 });
    await check("shut-plain", { "/a.css": 200, "/tool.php": 403, "/tool.php/a.css": 404, "/index.php/a.css": 404 });
  });

  await t.step("cache keeps PHP's answers to anonymous visitors", async () => {
    const ask = server.site("counter.test");
    const { text } = await ask("/");
    await server.until("a hit", async () => (await ask("/")).text === text);
    assert.notEqual((await ask("/", { headers: { Cookie: "a=b" } })).text, text);
  });
});

test("the PHP socket is found only if there is one", async () => {
  await using sandbox = new Sandbox({ "www/index.php": "", "run/a.pid": "" });
  const toml = `[php]\nsocket_dirs = ["run"]\n${site("a", 'root = "www"')}`;
  await assertRefused(sandbox, { [toml]: "6: this folder needs PHP, but no PHP-FPM socket is in run; start" });
  using _a = Deno.listen({ transport: "unix", path: sandbox.path("run/a.sock") });
  using _b = Deno.listen({ transport: "unix", path: sandbox.path("run/b.sock") });
  await assertRefused(sandbox, {
    [toml]: "6: this folder needs PHP, but there are several PHP-FPM sockets: run/a.sock, run/b.sock; choose",
    [`${toml}php = "pol"`]: '7: there is no upstream "pol"',
  });
});

test("a folder's kind is told from its files", async () => {
  await using sandbox = new Sandbox({
    ...FILES,
    ...texts("bedrock/composer.json", "bedrock/web/index.php", "bedrock/web/wp-config.php", "half/artisan"),
    ...texts("slim/composer.json", "slim/public/index.php"),
  });
  const expected = {
    "wp": "wordpress wp",
    "bedrock": "wordpress bedrock/web",
    "laravel": "laravel laravel/public",
    "laravel/public": "laravel laravel/public",
    "half": "laravel half/public",
    "symfony": "symfony symfony/public",
    "slim": "php slim/public",
    "plain": "php plain",
    "static": "static static",
    "none": "static none",
  };
  for (const [folder, description] of Object.entries(expected)) {
    const { kind, documentRoot } = detectFramework(sandbox.path(folder));
    assert.equal(`${kind} ${documentRoot.slice(sandbox.dir.length + 1)}`, description);
  }
});
