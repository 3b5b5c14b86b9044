/** Debian's DokuWiki, with nice URLs, behind the vhost in sites/. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { DOKUWIKI, test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";
import { visitor } from "../support/wordpress.ts";
import { httpWith } from "./support.ts";

const DATA_FOLDERS = "attic cache index locks log media media_attic media_meta meta pages tmp".split(" ");

async function install(sandbox) {
  await sandbox.run("cp", ["-RL", DOKUWIKI, sandbox.path("dokuwiki")]);
  for (const name of DATA_FOLDERS) Deno.mkdirSync(sandbox.path(`dokuwiki/data/${name}`), { recursive: true });
  sandbox.write({
    // Debian's own preload reads the defaults from /etc/dokuwiki, and this site's settings from DOKU_CONF.
    "settings.php": `<?php declare(strict_types=1); define('DOKU_CONF', '${sandbox.path("dokuwiki/conf")}/');`,
    "dokuwiki/conf/local.php": `<?php declare(strict_types=1);
      $conf = ['savedir' => '${sandbox.path("dokuwiki/data")}', 'useacl' => 1, 'userewrite' => 1, 'xsendfile' => 3,
        'updatecheck' => 0, 'dnslookups' => 0, 'sitemap' => 0, 'jquerycdn' => 0, 'baseurl' => ''] + $conf;`,
    "dokuwiki/conf/acl.auth.php": "* @ALL 1\nprivate:* @ALL 0\n* @user 8\nprivate:* @user 8\n",
    // The MD5 of "password".
    "dokuwiki/conf/users.auth.php": "ada:5f4dcc3b5aa765d61d8327deb882cf99:Ada:ada@example.test:user\n",
  });
}

function fieldsOf(html, ...names) {
  return Object.fromEntries(names.map((name) => [name, new RegExp(`name="${name}" value="([^"]*)"`).exec(html)[1]]));
}

test("DokuWiki can be read, edited and uploaded to", ["nginx", "php-fpm", "dokuwiki"], async () => {
  await using sandbox = new Sandbox();
  await install(sandbox);
  const extra = `php_admin_value[auto_prepend_file] = ${sandbox.path("settings.php")}
php_admin_value[session.save_path] = ${sandbox.path("dokuwiki/data/tmp")}`;
  const [bext] = await Promise.all([serveConfig(sandbox, httpWith("dokuwiki")), startFpm(sandbox, { extra })]);
  const origin = `http://127.0.0.1:${bext.port}`;
  const [ada, stranger] = [visitor(origin), visitor(origin)];
  const textOf = async (response) => await (await response).text();
  const submit = (path, fields) => ada(path, { method: "POST", body: new URLSearchParams(fields) });

  const start = await textOf(stranger("/"));
  const assets = [...start.matchAll(/(?:href|src)="(\/lib\/[^"]+)"/g)].map(([, url]) => url.replaceAll("&amp;", "&"));
  assert.ok(assets.some((url) => url.includes("css.php")), start);
  for (const url of assets.filter((url) => !url.includes("taskrunner"))) {
    const response = await stranger(url);
    assert.deepEqual([url, response.status, (await response.bytes()).length > 0], [url, 200, true]);
  }

  await textOf(submit("/start", { do: "login", u: "ada", p: "password" }));
  const form = fieldsOf(await textOf(ada("/notes:z%C3%BCrich?do=edit")), "sectok", "changecheck");
  const saved = await submit("/notes:z%C3%BCrich", { ...form, wikitext: "**Grüezi**", "do[save]": "1" });
  assert.deepEqual([saved.status, new URL(saved.headers.get("location")).pathname], [302, "/notes:zuerich"]);
  assert.match(await textOf(stranger("/notes:zuerich")), /<strong>Grüezi<\/strong>/);
  assert.equal(await textOf(stranger("/_export/raw/notes:zuerich")), "**Grüezi**");

  const archive = new Uint8Array(randomBytes(600_000));
  const upload = await ada(`/lib/exe/ajax.php?call=mediaupload&ns=private&qqfile=a.zip&sectok=${form.sectok}`, {
    method: "POST",
    body: archive,
  });
  assert.equal((await upload.json()).success, true);
  // DokuWiki decides, and bext sends the file on its word.
  const download = await ada("/_media/private:a.zip");
  assert.match(download.headers.get("accept-ranges"), /bytes/);
  assert.deepEqual(await download.bytes(), archive);
  const refusals = ["/_media/private:a.zip", "/data/media/private/a.zip", "/conf/users.auth.php"];
  assert.deepEqual(await Promise.all(refusals.map(async (path) => (await stranger(path)).status)), [403, 404, 403]);
});
