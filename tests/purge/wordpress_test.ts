import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { PHP, test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { connectToEachWorker, runBext, serveConfig, startFpm, WORKER_ROUTE } from "../support/servers.ts";
import { installWordPress, prepareWordPress, visitor, WORDPRESS_NEEDS } from "../support/wordpress.ts";

const VHOST = `fastcgi_cache_path %DIR%/pages keys_zone=pages:1m;
  server {
    %LISTEN%; index index.php; bext_app %DIR%; access_log %DIR%/access.log;
    bext_cache wordpress; fastcgi_cache pages;
    location / { try_files $uri $uri/ /index.php?$args; }
    location ~ \\.php$ { include /etc/nginx/fastcgi.conf; fastcgi_pass unix:%DIR%/fpm.sock; }
  }`;

/** Lets the plugin's request to its own site out, and no other. */
const LOOPBACK = `<?php
  add_filter('pre_http_request', fn ($blocked, $request, $url) =>
    $url === admin_url('admin-ajax.php') && !getenv('NO_LOOPBACK') ? false : $blocked, 20, 3);`;

/** Changes a post once its client has gone. */
const SLOW_EDIT = `<?php require 'wp-load.php';
  touch('started'); while (!file_exists('left')) usleep(10000);
  wp_update_post(['ID' => 1, 'post_content' => 'Saved after leaving']);`;

const form = (fields) => ({ method: "POST", body: new URLSearchParams(fields) });

test("real WordPress is cached, and its changes show at once", WORDPRESS_NEEDS, async (t) => {
  await using sandbox = new Sandbox({
    ...WORKER_ROUTE,
    "app/api/clear.ts": `export const POST = async (c) => (await Bext.invalidate(c.req.query("tag")), "done");`,
  });
  await Promise.all([prepareWordPress(sandbox), startFpm(sandbox)]);
  sandbox.write({ "www/wp-content/mu-plugins/loopback.php": LOOPBACK, "www/slow.php": SLOW_EDIT });
  const [bext, installer] = await Promise.all([
    serveConfig(sandbox, VHOST, { workers: 2 }),
    runBext(sandbox, "cache", "install-plugin", "www"),
  ]);
  assert.match(installer.output, /^bext: installed/);
  const Host = `127.0.0.1:${bext.port}`;
  const password = await installWordPress(sandbox, `http://${Host}`);
  const admin = visitor(`http://${Host}`);
  const textOf = async (response) => await (await response).text();
  await textOf(admin("/wp-login.php", form({ log: "admin", pwd: password })));
  const nonce = await textOf(admin("/wp-admin/admin-ajax.php?action=rest-nonce"));
  const rest = async (path, fields, method = "POST") => {
    const response = await admin(`/wp-json/wp/v2/${path}`, {
      ...form(fields),
      method,
      headers: { "X-WP-Nonce": nonce },
    });
    assert.ok(response.ok, path);
    return await response.json();
  };
  const cli = async (code, env) => {
    const setup = `$_SERVER['HTTP_HOST'] = '${Host}'; require 'www/wp-load.php';`;
    assert.equal((await sandbox.run(PHP, ["-r", setup + code], { env })).code, 0);
  };

  const workers = await connectToEachWorker(bext, 2);
  let turn = 0;
  const get = (path) => workers[turn++ % 2].request(path, { headers: { Host } });
  const state = async (path) => (await get(path)).header("x-bext-cache");
  /** Leaves a copy in each worker's memory. */
  const warm = async (...paths) => {
    for (const path of paths) {
      await get(path);
      assert.deepEqual([await state(path), await state(path)], ["HIT", "HIT"], path);
    }
  };
  const shows = async (text, paths, expected = true) => {
    for (const path of paths) {
      for (const _ of workers) assert.equal((await get(path)).text.includes(text), expected, `${text} in ${path}`);
    }
  };

  const category = await rest("categories", { name: "Other" });
  const other = await rest("posts", { title: "Unrelated", status: "publish", categories: category.id });
  const [POST, UNRELATED] = ["/hello-world/", "/unrelated/"];
  const LISTS = ["/", "/feed/", "/category/uncategorized/"];

  await t.step("an edit shows on the post and its lists, and spares the rest", async () => {
    await warm(POST, ...LISTS, UNRELATED, "/category/other/");
    await rest("posts/1", { content: "Edited over REST" });
    await shows("Edited over REST", [POST, ...LISTS]);
    const editor = await textOf(admin("/wp-admin/edit.php"));
    const _inline_edit = /name="_inline_edit" value="(\w+)"/.exec(editor)[1];
    const fields = { post_ID: 1, post_type: "post", post_title: "Renamed", _status: "publish", comment_status: "open" };
    await textOf(
      admin(
        "/wp-admin/admin-ajax.php",
        form({ action: "inline-save", screen: "edit-post", post_view: "list", _inline_edit, ...fields }),
      ),
    );
    await shows("Renamed", [POST, ...LISTS]);
    assert.deepEqual([await state(UNRELATED), await state("/category/other/")], ["HIT", "HIT"]);
    assert.equal((await get(POST)).header("cache-tag"), undefined);
  });

  await t.step("a logged-in page never reaches a visitor", async () => {
    for (const [path, next] of [["/sample-page/", "MISS"], [POST, "HIT"]]) {
      const own = await admin(path);
      assert.deepEqual([own.headers.get("x-bext-cache"), (await own.text()).includes("wpadminbar")], ["BYPASS", true]);
      assert.equal(await state(path), next);
      await shows("wpadminbar", [path], false);
    }
  });

  await t.step("a redirect keeps each visitor's own tracking parameters", async () => {
    const targets = [];
    for (const query of ["?utm_source=ann", "", "?gclid=bob"]) {
      const answer = await get(`/unrelated${query}`);
      targets.push([answer.header("x-bext-cache"), answer.header("location").replace(`http://${Host}`, "")]);
    }
    assert.deepEqual(targets, [["MISS", "/unrelated/?utm_source=ann"], ["HIT", "/unrelated/"], [
      "HIT",
      "/unrelated/?gclid=bob",
    ]]);
  });

  await t.step("a comment shows once it is approved", async () => {
    await warm("/comments/feed/");
    const commenter = visitor(`http://${Host}`);
    const fields = { comment_post_ID: 1, author: "Carol", email: "carol@blog.test", comment: "Well said" };
    const sent = await commenter("/wp-comments-post.php", form({ ...fields, "wp-comment-cookies-consent": "yes" }));
    assert.match(await textOf(commenter(POST)), /Well said/);
    assert.equal(await state(POST), "HIT");
    await rest(`comments/${/comment-(\d+)/.exec(sent.headers.get("location"))[1]}`, { status: "approved" });
    await shows("Well said", [POST, "/comments/feed/"]);
    assert.equal(await state(UNRELATED), "HIT");
  });

  await t.step("drafts change nothing, and scheduled posts appear", async () => {
    await warm("/");
    const { id } = await rest("posts", { title: "Timely", status: "future", date: "2099-01-01T00:00:00" });
    assert.equal(await state("/"), "HIT");
    await cli(`$wpdb->update($wpdb->posts, ['post_date_gmt' => '2020-01-01'], ['ID' => ${id}]);
      _set_cron_array([1 => ['publish_future_post' => [md5(serialize([${id}])) => ['schedule' => false, 'args' => [${id}]]]]]);`);
    await textOf(fetch(`http://${Host}/wp-cron.php`));
    await bext.until("cron to publish", async () => (await get("/")).text.includes("Timely"));
    assert.equal(await state(UNRELATED), "HIT");
  });

  await t.step("changes from the command line, with and without a way back to the site", async () => {
    await cli(`wp_update_post(['ID' => 1, 'post_content' => 'From a shell']);`);
    await shows("From a shell", [POST]);
    assert.equal(await state(UNRELATED), "HIT");
    await cli(`wp_update_post(['ID' => 1, 'post_content' => 'Cut off']);`, { NO_LOOPBACK: "1" });
    await get("/wp-login.php");
    await shows("Cut off", [POST]);
    await warm(UNRELATED);
    const forged = { action: "bext_invalidate", tags: "wp", time: Math.floor(Date.now() / 1000), signature: "0" };
    assert.equal((await fetch(`http://${Host}/wp-admin/admin-ajax.php`, form(forged))).status, 403);
    assert.equal(await state(UNRELATED), "HIT");
  });

  await t.step("a change whose client has left", async () => {
    const client = await bext.connect();
    await client.send(`POST /slow.php HTTP/1.1\r\nHost: ${Host}\r\nContent-Length: 0\r\n\r\n`);
    await bext.until("the script", () => existsSync(sandbox.path("www/started")));
    client[Symbol.dispose]();
    await bext.until("bext to notice", () => sandbox.read("access.log").includes('/slow.php HTTP/1.1" 499'));
    sandbox.write({ "www/left": "" });
    await bext.until("the change", async () => (await get(POST)).text.includes("Saved after leaving"));
  });

  await t.step("site-wide changes", async () => {
    await rest("settings", { title: "A new name" });
    await shows("A new name", [UNRELATED]);
    await rest(`categories/${category.id}`, { name: "Elsewhere" });
    await shows("Elsewhere", [UNRELATED]);
    await rest("template-parts/twentytwentythree//footer", { content: "<p>A new footer</p>" });
    await shows("A new footer", [UNRELATED]);
    await rest("menus", { name: "Main" }).then(({ id }) => rest(`menus/${id}`, { name: "Top" }));
    assert.equal(await state(UNRELATED), "MISS");
  });

  await t.step("Bext.invalidate in a mounted app", async () => {
    await warm(POST, UNRELATED);
    await bext.request("/api/clear?tag=wp:post:1", { method: "POST" });
    assert.deepEqual([await state(POST), await state(UNRELATED)], ["MISS", "HIT"]);
    await bext.request("/api/clear?tag=wp", { method: "POST" });
    assert.equal(await state(UNRELATED), "MISS");
  });

  await t.step("a classic theme, which prints as it goes", async () => {
    sandbox.write({
      "www/wp-content/themes/classic/style.css": "/* Theme Name: Classic */",
      "www/wp-content/themes/classic/index.php": `<?php echo 'Classic', str_repeat(' ', 20000);
        while (have_posts()) { the_post(); the_title(); the_content(); }
        dynamic_sidebar('side');`,
      "www/wp-content/themes/classic/functions.php":
        `<?php add_action('widgets_init', fn () => register_sidebar(['id' => 'side']));`,
    });
    await cli("switch_theme('classic');");
    await shows("Classic", [UNRELATED]);
    // The sidebar that WordPress installs also lists recent posts and comments.
    await rest("widgets/block-2", { "instance[raw][content]": "A widget" });
    await shows("A widget", [UNRELATED]);
    await rest("posts/1", { content: "Not in the sidebar" });
    assert.equal(await state(UNRELATED), "HIT");
    await rest("posts/1", { title: "Renamed again" });
    await shows("Renamed again", [UNRELATED]);
  });

  await t.step("moving, unpublishing and deleting", async () => {
    await warm("/category/other/", "/feed/");
    await rest("posts/1", { categories: category.id });
    await shows("Renamed", ["/category/other/"]);
    await rest("posts/1", { status: "private" });
    await shows("Renamed", [POST, "/feed/", "/category/other/"], false);
    await warm(UNRELATED);
    await rest(`posts/${other.id}?force=true`, {}, "DELETE");
    assert.equal((await get(UNRELATED)).status, 404);
    await shows("Unrelated", ["/feed/"], false);
  });

  assert.doesNotMatch(bext.output, /bext-cache\.php/);
});
