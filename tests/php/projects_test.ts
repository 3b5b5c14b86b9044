/** Plain scripts, the choice of engine, and the other ways to serve PHP routes. */
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { ROOT, Sandbox } from "../support/sandbox.ts";
import { runBext, serveConfig, serveProject, startBext } from "../support/servers.ts";

const SAPI_ROUTE = { "app/api/sapi.php": "<?php return fn () => PHP_SAPI;" };
const WITHOUT_PHP = { env: { PATH: "/nonexistent" } };

test("without fpm, plain scripts run on the embedded PHP", async () => {
  const report = `<?php echo json_encode([basename(__DIR__), $_SERVER['SCRIPT_NAME'], $_SERVER['PATH_INFO'] ?? null,
    $_SERVER['REQUEST_URI'], $_GET, $_POST]);`;
  await using sandbox = new Sandbox({
    "bext.config.toml": "[php]",
    "public/index.php": report,
    "public/blog/index.php": report,
    "public/style.css": "a {}",
    "public/gone.php": "<?php header('Status: 410 Gone'); setcookie('a', '1'); echo $undefined, 'gone';",
    "app/pages/tagged.ts": 'export const cacheTags = ["news"]; export default "news";',
    "public/purge.php": "<?php header('Bext-Invalidate: news');",
    "public/fatal.php": "<?php missing();",
    "public/flood.php": "<?php for (;;) echo str_repeat('x', 1 << 20);",
    "public/count.php": `<?php $db = new PDO('sqlite:../count.sqlite');
      $db->exec('BEGIN IMMEDIATE; CREATE TABLE IF NOT EXISTS hits (at)');
      $count = $db->query('SELECT count(*) FROM hits')->fetchColumn(); usleep(20000);
      $db->exec('INSERT INTO hits VALUES (1); COMMIT'); echo $count;`,
  });
  const bext = await serveProject(sandbox, 2);
  const seen = async (target, options) => JSON.parse((await bext.request(target, options)).text);
  assert.deepEqual(await seen("/pretty/url?a=1"), ["public", "/index.php", null, "/pretty/url?a=1", { a: "1" }, []]);
  assert.deepEqual(await seen("/blog/"), ["blog", "/blog/index.php", null, "/blog/", [], []]);
  const form = { method: "POST", body: "b=%C3%A9", headers: { "Content-Type": "application/x-www-form-urlencoded" } };
  assert.deepEqual(await seen("/index.php/x", form), ["public", "/index.php", "/x", "/index.php/x", [], { b: "é" }]);
  const gone = await bext.request("/gone.php");
  assert.deepEqual([gone.status, gone.header("set-cookie"), gone.text], [410, "a=1", "gone"]);
  await bext.request("/tagged");
  assert.equal((await bext.request("/purge.php")).header("bext-invalidate"), undefined);
  assert.equal((await bext.request("/tagged")).header("x-bext-cache"), "MISS");
  const statuses = {
    "/style.css": 200,
    "/absent.php": 404,
    "/style.css/a.php": 404,
    "/fatal.php": 500,
    "/flood.php": 500,
  };
  for (const [path, status] of Object.entries(statuses)) assert.equal((await bext.request(path)).status, status, path);
  await bext.printed(/undefined function missing\(\)/);

  // Two instances share the database, so each count comes once only if their locks are real.
  const counts = await times(12, async () => Number((await bext.request("/count.php")).text));
  assert.deepEqual(counts.sort((a, b) => a - b), [...Array(12).keys()]);
});

test("the shop's PHP pages work on a machine with no PHP", async () => {
  await using sandbox = new Sandbox();
  for (const name of ["app", "public"]) cpSync(`${ROOT}/${name}`, sandbox.path(name), { recursive: true });
  const bext = await startBext(sandbox, ["serve", "--host", "127.0.0.1", "--port", "0"], WITHOUT_PHP);
  assert.match((await bext.request("/care")).text, /<title>Care · Kiln<\/title>.*PHP 8\.4\./s);
  assert.match((await bext.request("/delivery?pieces=5")).text, /At home<td>2 days<td>€9\.80/);
  assert.equal(JSON.parse((await bext.request("/api/delivery?pieces=4")).text).quotes[0].price, 490);
  assert.equal((await bext.request("/api/delivery?pieces[]=1")).status, 422);
});

test("createApp and nginx.conf serve PHP routes too", ["php-cli"], async () => {
  await using sandbox = new Sandbox({
    ...SAPI_ROUTE,
    "try.ts": `import { createApp } from "${ROOT}/runtime/mod.ts";
      console.log(await (await (await createApp()).request("/api/sapi")).text());`,
  });
  const program = await sandbox.run(Deno.execPath(), ["run", "-A", "-c", `${ROOT}/deno.json`, "try.ts"]);
  assert.deepEqual([program.code, program.output], [0, '"cli"\n']);
  const bext = await serveConfig(sandbox, "bext_php_engine embedded; server { %LISTEN%; bext_app %DIR%; }");
  assert.equal((await bext.request("/api/sapi")).text, '"wasm"');
});

test("bext check names what is wrong with a PHP app", ["php-cli"], async () => {
  const faults = [
    [{ "app/pages/a.php": "<?php\nreturn [;" }, /a\.php:2: syntax error/],
    [{ "app/pages/a.php": new Uint8Array([255, 254, 60, 0]) }, /a\.php: is saved as UTF-16/],
    [{ "app/api/sapi.ts": "" }, /sapi\.php and \S+sapi\.ts have the same name/],
    [{ "app/middleware.php": "" }, /middleware cannot be PHP/],
    [{ "bext.config.toml": "[php]\nenabled = false" }, /sapi\.php: is PHP, which is turned off/],
    [{ "bext.config.toml": '[php]\nworker_script = "boot.php"' }, /boot\.php does not exist/],
    [{ "worker.php": "<?php Bext\\App::run(__DIR__);" }, /but bext routes \S+\/app\s+at \S+worker\.php:1/],
  ];
  await Promise.all(faults.map(async ([files, message]) => {
    await using sandbox = new Sandbox({ ...SAPI_ROUTE, ...files });
    const { code, output } = await runBext(sandbox, "check");
    assert.match(output, message);
    assert.equal(code, 1);
  }));
});

test("a framework that the project has installed is the one that runs", ["php-cli"], async () => {
  await using sandbox = new Sandbox({
    "app/api/where.php": "<?php return fn () => (new ReflectionClass(Bext\\App::class))->getFileName();",
  });
  cpSync(`${ROOT}/php`, sandbox.path("vendor/bext/framework"), { recursive: true });
  const bext = await serveProject(sandbox);
  assert.equal(JSON.parse((await bext.request("/api/where")).text), sandbox.path("vendor/bext/framework/src/App.php"));
});

test("a pool that is down gives 502", async () => {
  await using sandbox = new Sandbox({ ...SAPI_ROUTE, "bext.config.toml": '[php]\nfpm = "unix:absent.sock"' });
  const bext = await serveProject(sandbox);
  assert.equal((await bext.request("/api/sapi")).status, 502);
  await bext.printed(/absent\.sock.*is its service running/);
});
