import assert from "node:assert/strict";
import { makeCertificate } from "./support/certificates.ts";
import { CHROMIUM, test } from "./support/packages.ts";
import { Sandbox } from "./support/sandbox.ts";
import { serveConfig, startFpm, startNginx } from "./support/servers.ts";
import { SideBySide } from "./support/side_by_side.ts";
import { prepareWordPress, visitor } from "./support/wordpress.ts";

const NEEDS = ["wordpress", "wordpress-theme-twentytwentythree", "mariadb-server", "php-fpm", "php-mysql", "nginx"]
  .concat(["chromium", "openssl"]);

const VHOST = `
  include /etc/nginx/mime.types; gzip on; gzip_types text/css application/json;
  upstream php { server unix:%DIR%/fpm.sock; }
  server {
    %LISTEN%; server_name blog.test; root %DIR%/www; index index.php; client_max_body_size 8m;
    location = /favicon.ico { log_not_found off; access_log off; }
    location = /robots.txt { allow all; log_not_found off; access_log off; try_files $uri /index.php?$args; }
    location ~ /\\. { deny all; }
    location ~* /(?:uploads|files)/.*\\.php$ { deny all; }
    location / { try_files $uri $uri/ /index.php?$args; }
    rewrite /wp-admin$ $scheme://$host:$server_port$uri/ permanent;
    location ~ \\.php$ { include /etc/nginx/snippets/fastcgi-php.conf; fastcgi_intercept_errors on; fastcgi_pass php; }
    location ~* \\.(js|css|png|jpg|jpeg|gif|ico)$ { expires max; log_not_found off; }
  }`;

const form = (fields) => ({ method: "POST", body: new URLSearchParams(fields) });

test("Debian's WordPress runs behind bext", NEEDS, async (t) => {
  await using sandbox = new Sandbox({ "fastcgi.conf": Deno.readTextFileSync("/etc/nginx/fastcgi.conf") });
  await Promise.all([prepareWordPress(sandbox), startFpm(sandbox)]);
  const bext = await serveConfig(sandbox, VHOST, { workers: 2 });
  const origin = `http://127.0.0.1:${bext.port}`;
  const [admin, guest] = [visitor(origin), visitor(origin)];
  const textOf = async (response) => await (await response).text();
  const password = crypto.randomUUID();
  const rest = async (path, init) => {
    const nonce = await textOf(admin("/wp-admin/admin-ajax.php?action=rest-nonce"));
    return await admin(`/wp-json/wp/v2/${path}`, { ...init, headers: { "X-WP-Nonce": nonce, ...init.headers } });
  };

  await t.step("install", async () => {
    assert.equal((await guest("/")).headers.get("location"), `${origin}/wp-admin/install.php`);
    const fields = { weblog_title: "Behind bext", user_name: "admin", admin_email: "admin@blog.test" };
    const page = admin(
      "/wp-admin/install.php?step=2",
      form({ ...fields, admin_password: password, admin_password2: password }),
    );
    assert.match(await textOf(page), /Success!/);
    assert.match(await textOf(guest("/")), /<title>Behind bext/);
  });

  await t.step("log in", async () => {
    assert.match(await textOf(admin("/wp-login.php", form({ log: "admin", pwd: "wrong" }))), /login_error/);
    const response = await admin("/wp-login.php", form({ log: "admin", pwd: password, testcookie: "1" }));
    assert.deepEqual([response.status, response.headers.getSetCookie().length >= 3], [302, true]);
    assert.match(await textOf(admin("/wp-admin/")), /<title>Dashboard/);
    assert.match((await guest("/wp-admin/")).headers.get("location"), /wp-login\.php/);
  });

  await t.step("pretty permalinks", async () => {
    const settings = await textOf(admin("/wp-admin/options-permalink.php"));
    assert.doesNotMatch(settings, /\/index\.php\/%postname%/);
    const _wpnonce = /name="_wpnonce" value="(\w+)"/.exec(settings)[1];
    await textOf(
      admin(
        "/wp-admin/options-permalink.php",
        form({ _wpnonce, selection: "/%postname%/", permalink_structure: "/%postname%/" }),
      ),
    );
    assert.equal((await guest("/?p=1")).headers.get("location"), `${origin}/hello-world/`);
    assert.match(await textOf(guest("/hello-world/")), /<title>Hello world!/);
    assert.equal((await guest("/no-such-post/")).status, 404);
  });

  await t.step("REST", async () => {
    const post = {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ title: "Crème 東京", status: "publish" }),
    };
    assert.equal((await guest("/wp-json/wp/v2/posts", post)).status, 401);
    const { id, link } = await (await rest("posts", post)).json();
    assert.match(await textOf(guest(link)), /<title>Crème 東京/);
    assert.equal((await (await guest("/wp-json/wp/v2/posts?per_page=1&orderby=id")).json())[0].id, id);
    assert.equal((await rest(`posts/${id}`, { method: "DELETE" })).status, 200);
  });

  await t.step("upload", async () => {
    const content = Array.from({ length: 150_000 }, (_, line) => `line ${line}\n`).join("");
    const body = new FormData();
    body.set("file", new File([content], "notes.txt", { type: "text/plain" }));
    const { source_url } = await (await rest("media", { method: "POST", body })).json();
    assert.equal(await textOf(guest(source_url)), content);
    assert.equal(
      (await bext.request("/wp-admin/async-upload.php", { method: "POST", body: new Uint8Array(9 << 20) })).status,
      413,
    );
  });

  await t.step("nginx gives the same answers", async () => {
    sandbox.write({ "www/wp-content/uploads/shell.php": "<?php echo 'ran';" });
    const both = new SideBySide(bext, await startNginx(sandbox, VHOST));
    const headers = { Host: `127.0.0.1:${bext.port}`, "Accept-Encoding": "gzip" };
    const paths = [
      "/hello-world",
      "/feed/",
      "/robots.txt",
      "/wp-json/wp/v2/posts",
      "/wp-admin",
      "/wp-includes/",
      "/.htaccess",
    ]
      .concat(["/wp-includes/css/dashicons.css", "/wp-content/uploads/shell.php", "/none.php", "/none.png"]);
    await both.allSame(paths.map((path) => [path, { headers }]));
  });

  await t.step("the shield tells failed logins from good ones", async () => {
    const guarded = VHOST.replace("%LISTEN%;", "$& bext_shield zone=blog offences=2;");
    const { port } = await serveConfig(sandbox, guarded, { name: "guarded" });
    const statuses = [];
    for (const pwd of [password, "wrong", password, "wrong", password]) {
      const response = await visitor(`http://127.0.0.1:${port}`)("/wp-login.php", form({ log: "admin", pwd }));
      await response.body.cancel();
      statuses.push(response.status);
    }
    assert.deepEqual(statuses, [302, 200, 302, 200, 403]);
  });

  await t.step("log in over HTTP/2, in Chromium", async () => {
    const { cert, key } = makeCertificate(sandbox.dir, "site", { names: ["127.0.0.1"] });
    const tls = `%LISTEN% ssl; http2 on; ssl_certificate ${cert}; ssl_certificate_key ${key};`;
    // WordPress has stored its port, so the same one turns to TLS.
    await bext.stop();
    await serveConfig(sandbox, VHOST.replace("%LISTEN%;", tls), { port: bext.port });
    const { chromium } = await import("playwright-core");
    const args = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
    await using browser = await chromium.launch({ executablePath: CHROMIUM, args });
    const page = await browser.newPage({ ignoreHTTPSErrors: true });
    const secureOrigin = origin.replace("http:", "https:");
    await page.goto(`${secureOrigin}/wp-admin/`);
    // The page moves the focus once, shortly after it has loaded.
    await page.waitForFunction("document.activeElement.id === 'user_login'");
    await page.fill("#user_login", "admin");
    await page.fill("#user_pass", password);
    await page.click("#wp-submit");
    await page.waitForURL(`${secureOrigin}/wp-admin/`);
    assert.match(await page.title(), /^Dashboard/);
    const loaded = await page.evaluate(`performance.getEntries()
      .filter(({ name }) => name.startsWith(location.origin))
      .map(({ nextHopProtocol, responseStatus }) => nextHopProtocol + " " + responseStatus)`);
    assert.ok(loaded.length > 3);
    assert.deepEqual([...new Set(loaded)], ["h2 200"]);
  });
});
