/** Slips that would otherwise pass unnoticed, or show one visitor's page to another. */
import assert from "node:assert/strict";
import { createApp } from "bext";
import { sleep } from "../../runtime/common/async.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveProject } from "../support/servers.ts";

test("a request header that middleware sets never reaches a cached page", async () => {
  const page = `export default (c) => c.req.header("x-user") + " " + c.req.header("accept");`;
  await using sandbox = new Sandbox({
    "app/middleware.ts": `export default (c, next) => {
      c.req.raw.headers.set("X-User", c.req.header("cookie") ?? "nobody");
      return next();
    };`,
    "app/pages/shared.ts": page,
    "app/pages/own.ts": `export const revalidate = 0; ${page}`,
  });
  const app = await createApp(sandbox.dir);
  const headers = { Cookie: "ann", Accept: "a/b", "X-User": "forged" };
  assert.equal(await (await app.request("/shared", { headers })).text(), "undefined a/b");
  await app.request("/shared?head", { method: "HEAD", headers });
  assert.equal(await (await app.request("/shared?head")).text(), "undefined a/b");
  assert.equal(await (await app.request("/own", { headers })).text(), "ann a/b");
});

test("a guard or tags that would be passed over are refused", async () => {
  await using guarded = new Sandbox({ "app/middleware.mjs": "export default (c) => c.text('no', 403);" });
  await assert.rejects(createApp(guarded.dir), /middleware\.mjs would not be run/);
  await using tagged = new Sandbox({ "app/pages/a.ts": `export const cacheTag = "a"; export default "a";` });
  await assert.rejects(createApp(tagged.dir), /a\.ts: "cacheTag" tags nothing; name it "cacheTags"/);
});

test("on the embedded PHP", async (t) => {
  const page = (property) => `<?php return new class { ${property}; function render() { return "a"; } };`;
  const slips = [
    ["pages/hidden", page("private $revalidate = 0"), /hidden\.php: \$revalidate must be public/],
    ["pages/static", page("public static $cache_tag = 'a'"), /static\.php: \$cache_tag must be public, and not static/],
    ["pages/tags", page("public $cache_tags = ['a']"), /tags\.php: "cache_tags" tags nothing; name it "cache_tag"/],
    ["pages/marked", "\ufeff<?php\r\ndeclare(strict_types=1);\r\nreturn 'a';", /byte order mark.*marked\.php:2/],
    ["api/map", "<?php return ['GET' => fn () => 1];", /map\.php returned an array of functions/],
  ];
  await using sandbox = new Sandbox({
    ...Object.fromEntries(slips.map(([name, code]) => [`app/${name}.php`, code])),
    "app/api/fine.php": "<?php return ['fine' => true];",
    "bext.config.toml": '[php]\nengine = "embedded"\nworkers = 1',
  });
  const bext = await serveProject(sandbox);

  await t.step("a slip fails with its cause", async () => {
    for (const [name, , message] of slips) {
      assert.equal((await bext.request(`/${name.replace("pages/", "")}`)).status, 500);
      await bext.printed(message);
    }
  });

  await t.step({
    name: "SIGUSR1 opens no debugger",
    ignore: Deno.build.os !== "linux",
    async fn() {
      await bext.request("/api/fine");
      const tasks = `/proc/${bext.pid}/task`;
      const instances = [...Deno.readDirSync(tasks)]
        .flatMap(({ name }) => Deno.readTextFileSync(`${tasks}/${name}/children`).match(/\d+/g) ?? [])
        .filter((pid) => Deno.readTextFileSync(`/proc/${pid}/cmdline`).includes("main.ts"));
      assert.equal(instances.length, 1);
      // Deno starts to listen for the signal half a second after it starts.
      await sleep(500);
      Deno.kill(Number(instances[0]), "SIGUSR1");
      await sleep(200);
      assert.deepEqual((await bext.request("/api/fine")).json, { fine: true });
      assert.doesNotMatch(bext.output, /debugger|inspector/i);
    },
  });
});
