/** Vhosts as people write them for well-known applications. Each script reports how it was called. */
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { startFpm } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";
import { httpWith } from "./support.ts";

const SCRIPT = `<?php declare(strict_types=1);
  $seen = array_diff_key($_SERVER, array_flip(['REMOTE_PORT', 'SERVER_PORT', 'REQUEST_TIME', 'REQUEST_TIME_FLOAT', 'SERVER_SOFTWARE']));
  ksort($seen);
  if (isset($_GET['status'])) http_response_code((int) $_GET['status']);
  if (isset($_GET['send'])) header('X-Accel-Redirect: ' . $_GET['send']);
  header('Content-Type: application/json');
  echo json_encode([$seen, md5(file_get_contents('php://input'))], JSON_INVALID_UTF8_SUBSTITUTE);`;

const post = { method: "POST", body: "a=1", headers: { "Content-Type": "application/x-www-form-urlencoded" } };
const withHeader = (name, value) => ({ headers: { [name]: value } });

/** Requests that every site gets, since their answers must agree too. */
const ODD = [
  ...["/", "//", "/a//b/", "/none", "/none.php", "/none.css", "/none/?a=1&b=%20", "/index.php", "/index.php/a/b?c=d"],
  ...["/index.php/", "/INDEX.PHP", "/a%20b/%C3%A9?q=a+b", "/a%3Fb%23c", "/%2e%2e/x", "/.env", "/.git/config"],
  ...["/.well-known/none", "/robots.txt", "/favicon.ico", "/index.php%0a", "/x?status=404", "/x?status=500"],
  ["/", { method: "HEAD" }],
  ["/form", post],
  ["/thing/1", { method: "DELETE" }],
];

/** A case may end with the status that it must have, which shows that the two do not merely fail alike. */
const SITES = {
  wordpress_multisite: {
    host: "network.test",
    files: `index.php wp-login.php xmlrpc.php wp-admin/index.php wp-admin/edit.php wp-includes/ms-files.php
      wp-includes/a.js wp-content/uploads/a.png wp-content/uploads/shell.php wp-content/blogs.dir/2/files/a.png
      wp-content/cache/network.test/hello/index.html .htaccess`,
    cases: [
      ["/team/wp-admin", 301],
      ["/team/wp-admin/", 200],
      ["/team/wp-admin/edit.php?post_type=page", 200],
      ["/team/wp-includes/a.js?ver=6", 200],
      ["/team/wp-login.php", post, 200],
      ["/team/files/a.png", 200],
      ["/other/files/a%20b.png", 200],
      ["/other/files/a.png?send=/blogs.dir/2/files/a.png"],
      ["/index.php?send=/blogs.dir/2/files/a.png", 200],
      ["/blogs.dir/2/files/a.png", 404],
      ["/wp-content/uploads/shell.php", 403],
      ["/wp-content/uploads/a.png/x.php"],
      ["/wp-content/uploads/", 403],
      ["/wp-admin", 301],
      ["/hello/", 200],
      ["/hello/", withHeader("Cookie", "wordpress_logged_in_1=x"), 200],
      ["/hello/?preview=1", 200],
      ["/hello/", withHeader("Host", "Team.Network.Test:80"), 200],
      ["/xmlrpc.php", post],
    ],
  },
  laravel: {
    host: "laravel.test",
    files: "public/index.php public/build/app.css public/storage/a.txt public/.htaccess public/.well-known/a .env",
    cases: [
      ["/users/1/edit?tab=a", 200],
      ["/build/app.css", 200],
      ["/build/app.css", withHeader("Range", "bytes=2-5"), 206],
      ["/build/old.css", 404],
      ["/storage/a.txt", 200],
      ["/storage/a.txt", post, 405],
      ["/storage", 301],
      ["/.htaccess", 403],
      ["/.well-known/a", 200],
      ["/api/users", { ...post, method: "PATCH" }, 200],
      ["/upload", { method: "POST", headers: { "Content-Length": 2_000_000 } }, 413],
    ],
  },
  symfony: {
    host: "symfony.test",
    files: "public/index.php public/other.php public/bundles/a.js",
    cases: [
      ["/blog/?page=2", 200],
      ["/index.php/blog", 404],
      ["/other.php", 404],
      ["/bundles/a.js", 200],
      ["/bundles/b.js", 404],
      ["/a%20b?c=%26", withHeader("Host", "www.symfony.test"), 301],
      ["/login", withHeader("Authorization", "Basic YTpi"), 200],
    ],
  },
  drupal: {
    host: "drupal.test",
    files:
      `index.php update.php robots.txt CHANGELOG.txt composer.json core/install.php core/a.yml core/a.js vendor/a.php
      sites/default/files/a.php sites/default/files/private/a.png sites/default/files/styles/small/a.png`,
    cases: [
      ["/node/1?destination=/admin", 200],
      ["/index.php/node/1?a=b", 307],
      ["/update.php/selection", 200],
      ["/core/install.php?langcode=en", 200],
      ["/CHANGELOG.txt", 403],
      ["/composer.json", 404],
      ["/core/a.yml", 404],
      ["/core/a.js/x.php", 403],
      ["/vendor/a.php", 404],
      ["/sites/default/files/a.php", 403],
      ["/sites/default/files/private/a.png", 403],
      ["/sites/default/files/styles/small/a.png", 200],
      ["/sites/default/files/styles/large/a.png?itok=x", 200],
      ["/pt-br/system/files/a.png", 200],
      ["/node", withHeader("Proxy", "http://127.0.0.1"), 200],
    ],
  },
  nextcloud: {
    host: "cloud.test",
    files: `index.php remote.php status.php ocs/v2.php core/ajax/update.php config/config.php data/a.txt occ
      core/a.css core/a.mjs core/a.wasm core/a.woff2 apps/files/a.js .well-known/acme-challenge/token`,
    cases: [
      ["/?a=1", withHeader("User-Agent", "DavClnt"), 302],
      ["/.well-known/carddav", 301],
      ["/.well-known/webfinger?resource=a", 301],
      ["/.well-known/acme-challenge/token", 200],
      ["/remote.php/dav/files/a/b%20c%25.txt", { method: "PUT", body: "x".repeat(700_000) }, 200],
      ["/remote.php/dav/", { method: "PROPFIND", body: "<propfind/>", headers: { Depth: 1 } }, 200],
      ["/remote.php/dav/a.php/b", { method: "MOVE", headers: { Destination: "/remote.php/dav/c" } }, 200],
      ["/remote/dav", 301],
      ["/ocs/v2.php/cloud/user?format=json", withHeader("Accept-Encoding", "gzip"), 200],
      ["/core/ajax/update.php?a=1", 200],
      ["/apps/files/?dir=/a%20b", 200],
      ["/apps/theming/a.css?v=1", 200],
      ["/core/a.css?v=1", 200],
      ["/core/a.mjs", 200],
      ["/core/a.wasm", 200],
      ["/core/a.woff2", 200],
      ["/config/config.php", 404],
      ["/data/a.txt", 404],
      ["/occ", 404],
    ],
  },
  mediawiki: {
    host: "wiki.test",
    files: `w/index.php w/load.php w/rest.php w/thumb.php w/LocalSettings.php w/COPYING w/skins/a.css w/images/a.html
      w/images/deleted/a.png w/images/thumb/a/ab/A.png/20px-A.png`,
    cases: [
      ["/wiki/Main_Page?action=edit", 200],
      ["/wiki/C%2B%2B_%26_Go%3F/Z%C3%BCrich", 200],
      ["/wiki/Special:Search?search=a+b", 200],
      ["/w/load.php?modules=a|b", 200],
      ["/w/rest.php/v1/page/A?b=c", 200],
      ["/w/LocalSettings.php", 404],
      ["/w/COPYING", 200],
      ["/w/skins/a.css", 200],
      ["/w/images/a.html", 200],
      ["/w/images/deleted/a.png", 403],
      ["/w/images/thumb/a/ab/A.png/20px-A.png", 200],
      ["/w/images/thumb/a/ab/A%26B.png/90px-A%26B.png", 200],
      ["/w/images/thumb/archive/a/ab/A.png/90px-A.png", 200],
    ],
  },
  dokuwiki: {
    host: "doku.test",
    files: "doku.php install.php lib/exe/fetch.php lib/exe/detail.php lib/a.png conf/local.php data/media/a.png",
    cases: [
      ["/wiki:syntax?do=edit", 200],
      ["/_media/wiki:a%20b.png?w=20", 200],
      ["/_detail/a.png?id=start", 200],
      ["/_export/raw/wiki:syntax", 200],
      ["/lib/a.png", 200],
      ["/lib/none", 404],
      ["/install.php", 403],
      ["/conf/local.php", 403],
      ["/data/media/a.png", 404],
      ["/lib/exe/fetch.php?send=/data/media/a.png", 200],
    ],
  },
  single_page_app: {
    host: "spa.test",
    files: "index.html offline.html assets/app.js assets/app.js.gz console/index.html console/a.js",
    cases: [
      ["/orders/7?tab=items", 200],
      ["/assets/app.js", 200],
      ["/assets/app.js", withHeader("Accept-Encoding", "gzip"), 200],
      ["/assets/old.js", 404],
      ["/admin", 301],
      ["/admin/a.js", 200],
      ["/admin/users/7", 200],
      ["/healthz", 200],
      ["/api", 301],
      ["/api/a%20b//c?d=e", withHeader("Origin", "https://app.spa.test"), 200],
      ["/api/orders", { ...post, headers: { Origin: "https://elsewhere.test", "X-Forwarded-For": "192.0.2.1" } }, 200],
      ["/api/orders", { method: "OPTIONS", headers: { Origin: "https://spa.test" } }, 204],
      ["/reports/1", 502],
    ],
  },
};

function contentOf(name) {
  return name.endsWith(".php") ? SCRIPT : name.endsWith(".gz") ? gzipSync(name) : `the file ${name}\n`;
}

test("vhosts in the usual styles answer as under nginx", ["nginx", "php-fpm"], async (t) => {
  const files = Object.entries(SITES).flatMap(([site, { files }]) => files.split(/\s+/).map((f) => `${site}/${f}`));
  await using sandbox = new Sandbox(Object.fromEntries(files.map((name) => [name, contentOf(name)])));
  await using _api = Deno.serve({ path: sandbox.path("api.sock"), onListen() {} }, async (request) => {
    const { url, method, headers } = request;
    return Response.json([method, url.replace(/^.*?\/\/[^/]*/, ""), [...headers], await request.text()]);
  });
  Deno.chmodSync(sandbox.path("api.sock"), 0o666);
  const [both] = await Promise.all([SideBySide.start(sandbox, httpWith(...Object.keys(SITES))), startFpm(sandbox)]);

  for (const [site, { host, cases }] of Object.entries(SITES)) {
    await t.step(site, async () => {
      const all = [...ODD, ...cases].map((one) => {
        const [target, ...rest] = [one].flat();
        const options = rest.find((part) => typeof part === "object");
        return [target, { ...options, headers: { Host: host, ...options?.headers } }, rest.find(Number.isInteger)];
      });
      await both.allSame(all);
      for (const [target, options, status] of all.filter(([, , status]) => status)) {
        assert.deepEqual([target, (await both.bext.request(target, options)).status], [target, status]);
      }
    });
  }
});
