import assert from "node:assert/strict";
import { existsSync, rmSync } from "node:fs";
import { copyServer } from "../../runtime/build/server_files.ts";
import { installPlugin } from "../../runtime/cli/cache_plugin.ts";
import { zonesOf } from "../../runtime/modules/cache/zone.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { request } from "../support/client.ts";
import { loadNginx } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { runBext, serveConfig, serveProject, writeConfig } from "../support/servers.ts";

test("bext cache purge clears an nginx.conf's pages, also after root was given up", async (t) => {
  await using sandbox = new Sandbox();
  using backend = startBackend(({ target }) => answerWith("page", { headers: [`Cache-Tag: ${target.split("/")[1]}`] }));
  const site = (name) =>
    `server { %LISTEN%; server_name ${name}; bext_cache wordpress; location / { proxy_pass http://${backend.address}; } }`;
  const start = () => serveConfig(sandbox, site("a.test") + site("b.test"), { main: IS_ROOT ? "user nobody;" : "" });
  let bext = await start();
  const { folder } = loadNginx(sandbox.path("bext.conf")).load.shared(zonesOf).get("bext_wordpress");
  const run = (...args) => runBext(sandbox, "cache", "purge", "--nginx-config", "bext.conf", ...args);
  const purge = async (...args) => assert.match((await run(...args)).output, /^bext: purged in/);
  const PAGES = ["a.test/news/1", "a.test/news/1?page=2", "a.test/shop/1", "a.test/help/1", "b.test/news/1"];
  const missed = async () => {
    const found = [];
    for (const page of PAGES) {
      const answer = await bext.request(page.slice(6), { headers: { Host: page.slice(0, 6) } });
      if (answer.header("x-bext-cache") !== "HIT") found.push(page);
    }
    return found;
  };
  try {
    assert.deepEqual(await missed(), PAGES);

    await t.step("by URL and prefix", async () => {
      await purge("--url", "https://a.test/news/1?utm_source=x", "--prefix", "/sh");
      assert.deepEqual(await missed(), ["a.test/news/1", "a.test/shop/1"]);
    });

    await t.step("by tag, for one site", async () => {
      await purge("--tag", "news", "--site", "a.test");
      assert.deepEqual(await missed(), PAGES.slice(0, 2));
    });

    await t.step("mistakes", async () => {
      const [none, unknown] = await Promise.all([run(), run("--all", "--site", "aa.test")]);
      assert.deepEqual([none.code, unknown.code], [1, 1]);
      assert.match(unknown.output, /no site "aa.test".*a\.test/);
      assert.deepEqual(await missed(), []);
    });

    await t.step("while the server is stopped", async () => {
      await bext.stop();
      await purge("--all", "--site", "b.test");
      bext = await start();
      assert.deepEqual(await missed(), ["b.test/news/1"]);
    });
  } finally {
    await bext.stop();
    rmSync(folder, { recursive: true });
  }
});

test("bext cache purge clears a project's pages, even in a server that was held up", async () => {
  const page = (tag) => `export const cacheTags = ["${tag}"]; export default () => crypto.randomUUID();`;
  await using sandbox = new Sandbox({ "app/pages/a.ts": page("products:1"), "app/pages/b.ts": page("faq") });
  const bext = await serveProject(sandbox);
  using client = await bext.connect();
  const [a, b] = [(await client.request("/a")).text, (await client.request("/b")).text];
  bext.signal("SIGSTOP");
  const { code } = await runBext(sandbox, "cache", "purge", "--tag", "products");
  const answer = client.request("/a");
  bext.signal("SIGCONT");
  assert.equal(code, 0);
  assert.notEqual((await answer).text, a);
  assert.equal((await client.request("/b")).text, b);
});

test("the user of an unprivileged server can purge, though a key is root's, and so can root", ["root"], async () => {
  await using sandbox = new Sandbox({ "private/key.pem": "" });
  Deno.chmodSync(sandbox.path("private"), 0o700);
  Deno.chownSync(sandbox.dir, 12345, 12345);
  const code = sandbox.path("code");
  copyServer(code, { withPhp: false });
  const asUser = (...args) => [
    ...["--reuid=12345", "--regid=12345", "--clear-groups", Deno.execPath(), "run", "-A", `${code}/main.ts`],
    ...[...args, "--nginx-config", "bext.conf"],
  ];
  const options = { env: { DENO_DIR: sandbox.path("deno") } };
  using backend = startBackend(() => answerWith("page"));
  const port = freePort();
  const site = `server { %LISTEN%; bext_cache wordpress; location / { proxy_pass http://${backend.address}; } }`;
  writeConfig(sandbox, "bext", port, site, "");
  await sandbox.start("setpriv", asUser("serve", "--workers", "1"), options).printed(/listening/);
  const state = async () => (await request(port, "/")).header("x-bext-cache");
  assert.deepEqual([await state(), await state()], ["MISS", "HIT"]);
  await runBext(sandbox, "cache", "purge", "--all", "--nginx-config", "bext.conf");
  assert.deepEqual([await state(), await state()], ["MISS", "HIT"]);

  const secure =
    "server { listen 127.0.0.1:443 ssl; ssl_certificate private/key.pem; ssl_certificate_key private/key.pem; }";
  writeConfig(sandbox, "bext", port, site + secure, "");
  assert.match((await sandbox.run("setpriv", asUser("cache", "purge", "--all"), options)).output, /purged in 1 site/);
  assert.equal(await state(), "MISS");
});

test("the plugin replaces only a file that bext wrote", async () => {
  await using sandbox = new Sandbox({ "site/wp-content/index.php": "", "other.php": "<?php // other" });
  const name = "site/wp-content/mu-plugins/bext-cache.php";
  const install = () => installPlugin(sandbox.path("site"));
  assert.throws(() => installPlugin(sandbox.dir), /has no wp-content/);
  assert.equal(existsSync(sandbox.path("mu-plugins")), false);
  assert.match(install(), /^installed/);
  assert.match(install(), /up to date/);
  const installed = sandbox.read(name);

  const older = "<?php\n";
  const checksum = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(older))).toHex();
  sandbox.write({ [name]: `${older}// Installed by bext; checksum ${checksum}\n` });
  assert.match(install(), /^updated/);
  assert.equal(sandbox.read(name), installed);

  for (const text of [installed.replace("6000", "7000"), "<?php // mine", ""]) {
    sandbox.write({ [name]: text });
    assert.throws(install, /not as bext wrote it/);
    assert.equal(sandbox.read(name), text);
  }
  Deno.removeSync(sandbox.path(name));
  Deno.symlinkSync(sandbox.path("other.php"), sandbox.path(name));
  assert.throws(install, /not as bext wrote it/);
});
