import assert from "node:assert/strict";
import { answerWith, bodyOf, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { startFpm } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

const ZONE = "%DIR%/%NAME%-cache levels=1:2 keys_zone=one:1m max_size=10m inactive=1h use_temp_path=off";
const SHOW = "add_header X-Cache $upstream_cache_status always; add_header X-Seen $upstream_http_x_own always;";
const MODIFIED = "Mon, 02 Mar 2015 17:20:58 GMT";
/** Stored, and expired at once. */
const EXPIRED = "X-Accel-Expires: @1";

/** Answers as the query and X-Do say, with how often this server has asked and what it sent. */
function obedientBackend() {
  const counts = new Map();
  return startBackend(async (head, peer) => {
    const query = new URL(head.target, "http://any").searchParams;
    const who = `${head.header("x-via")} ${head.target}`;
    counts.set(who, (counts.get(who) ?? 0) + 1);
    const order = head.header("x-do");
    const sent = await bodyOf(head, peer);
    if (order === "hang up") return;
    if (order === "304") return "HTTP/1.1 304 Not Modified\r\nCache-Control: max-age=60\r\n\r\n";
    const conditions = head.headers.filter(([name]) => /^(if-|range)/i.test(name)).sort().join(" ");
    return answerWith(`${counts.get(who)} ${head.method} ${conditions} ${sent} 0123456789`, {
      status: `${order ?? query.get("s") ?? 200} Status`,
      headers: ["X-Own: own", "Content-Type: text/plain", ...query.getAll("h")],
    });
  });
}

const asking = (path, ...headers) => `${path}?${headers.map((header) => `h=${encodeURIComponent(header)}`).join("&")}`;
const having = (headers) => ({ headers });

test("the proxy cache answers as nginx's does", ["nginx"], async (t) => {
  await using sandbox = new Sandbox({ "www/sorry.html": "sorry", "www/file.txt": "a file" });
  using backend = obedientBackend();
  const locations = Object.entries({
    "": "",
    valid: "proxy_cache_valid 1h; proxy_cache_valid 404 1h;",
    any: "proxy_cache_valid 403 0; proxy_cache_valid any 1h;",
    ignoring: "proxy_cache_valid 1h; proxy_ignore_headers Set-Cookie Cache-Control Expires Vary X-Accel-Expires;",
    rules: "proxy_cache_valid 1h; proxy_cache_bypass $http_x_fresh; proxy_no_cache $http_x_not $upstream_http_x_not;",
    rare: "proxy_cache_valid 1h; proxy_cache_min_uses 3;",
    post: "proxy_cache_valid 1h; proxy_cache_methods POST; proxy_cache_key $proxy_host$uri|$request_body;",
    stale: "proxy_cache_use_stale error http_503;",
    checking: "proxy_cache_revalidate on;",
    unbuffered: "proxy_cache_valid 1h; proxy_buffering off;",
    errors: "proxy_cache_valid 404 1h; proxy_intercept_errors on; error_page 404 /sorry.html;",
    chosen: "proxy_cache_valid 1h; proxy_cache $arg_zone;",
    far: "proxy_cache_valid 1h; proxy_cache_max_range_offset 5;",
    forced: "proxy_cache_valid 1h; proxy_force_ranges on;",
  }).map(([name, body]) => `location /${name} { proxy_pass http://${backend.address}; ${body} }`);
  const both = await SideBySide.start(
    sandbox,
    `proxy_cache_path ${ZONE}; proxy_cache one; proxy_set_header X-Via %NAME%;
    server { %LISTEN%; ${SHOW} ${locations.join("\n")} 
      location = /sorry.html { add_header X-Cache $upstream_cache_status always; } location = /file.txt {} }`,
  );
  /** Each request is the options for one. Asserts the statuses too, so that two caches that do nothing cannot agree. */
  async function expect(target, statuses, ...requests) {
    const seen = [];
    for (const [index] of statuses.split(" ").entries()) {
      seen.push((await both.same(target, requests[index])).header("x-cache") ?? "-");
    }
    assert.equal(seen.join(" "), statuses, target);
  }

  await t.step("what is stored", async () => {
    const future = "Expires: Thu, 31 Dec 2037 23:55:55 GMT";
    for (const header of ["Cache-Control: public, max-age=60", future, "X-Accel-Expires: 60"]) {
      await expect(asking("/", header), "MISS HIT");
    }
    await expect(asking("/", "Cache-Control: max-age=0, s-maxage=60"), "MISS HIT");
    await expect("/nothing-said", "MISS MISS");
    const refusals = ["private", "no-store", "No-Cache", "max-age=0", "max-age=soon"].map((c) => `Cache-Control: ${c}`);
    for (const header of [...refusals, "Set-Cookie: a=1", "Vary: *", "Expires: 0", "X-Accel-Expires: 0"]) {
      await expect(asking("/valid", header), "MISS MISS");
      await expect(asking("/ignoring", header), "MISS HIT");
    }
    for (const status of [200, 301, 404]) await expect(`/valid?s=${status}`, "MISS HIT");
    await expect("/valid?s=500", "MISS MISS");
    await expect("/any?s=500", "MISS HIT");
    await expect("/any?s=403", "MISS MISS");
    await expect("/any/down", "MISS HIT", having({ "X-Do": "hang up" }));
    await expect("/unbuffered", "MISS MISS");
    await expect(asking("/valid", "X-Accel-Buffering: no"), "MISS MISS");
    await expect(asking("/valid", "X-Accel-Redirect: /file.txt"), "MISS MISS");
    await expect("/errors?s=404", "MISS HIT");
    await expect("/rare", "MISS MISS MISS HIT");
    await expect("/chosen?zone=one", "MISS HIT");
    await expect("/chosen?zone=off", "- -");
    await expect("/chosen?zone=other", "-");
  });

  await t.step("methods, bypass and no_cache", async () => {
    const post = (body) => ({ method: "POST", body });
    await expect("/valid/head", "MISS HIT HIT - HIT", { method: "HEAD" }, {}, { method: "HEAD" }, post("a"));
    await expect("/post", "MISS HIT MISS MISS HIT", ...["a", "a", "a\0b", "a\0c", "a\0b"].map(post));
    await expect("/rules/a", "MISS BYPASS HIT HIT", {}, having({ "X-Fresh": 1 }), having({ "X-Fresh": 0 }));
    await expect("/rules/b", "MISS MISS HIT", having({ "X-Not": 1 }));
    await expect(asking("/rules", "X-Not: 1"), "MISS MISS");
  });

  await t.step("variants", async () => {
    const languages = ["en, de", "fr", "en,de", "fr", undefined].map((value) => having({ "Accept-Language": value }));
    await expect(asking("/valid", "Vary: Accept-Language, X-Other"), "MISS MISS HIT HIT MISS HIT", ...languages);
  });

  await t.step("expired answers", async () => {
    const orders = (...all) => all.map((order) => having({ "X-Do": order }));
    await expect(asking("/", EXPIRED), "MISS EXPIRED EXPIRED", ...orders(200, "hang up"));
    await expect(asking("/stale", EXPIRED), "MISS STALE STALE EXPIRED", ...orders(200, "hang up", 503, 500));
    await expect(
      asking("/", "Cache-Control: stale-if-error=2100000000", EXPIRED),
      "MISS STALE",
      ...orders(200, "hang up"),
    );
    const checked = asking("/checking", EXPIRED, 'ETag: "1"', `Last-Modified: ${MODIFIED}`);
    await expect(checked, "MISS EXPIRED REVALIDATED HIT", ...orders(200, 200, 304));
  });

  await t.step("ranges and conditions", async () => {
    const target = (path) => asking(path, "Accept-Ranges: bytes", 'ETag: "1"', `Last-Modified: ${MODIFIED}`);
    const conditions = [
      { Range: "bytes=2-5" },
      { Range: "bytes=-3", "If-Range": '"2"' },
      { "If-None-Match": '"1"' },
      { "If-Modified-Since": MODIFIED },
    ];
    for (const [index, headers] of conditions.entries()) {
      await expect(target(`/valid/${index}`), "MISS HIT HIT", having(headers), having(headers));
    }
    await expect(target("/valid/0"), "HIT", having({ Range: "bytes=0-1,4-" }));
    const range = (start) => having({ Range: `bytes=${start}-` });
    await expect("/valid/no-ranges", "MISS HIT", range(2), range(2));
    await expect("/forced", "MISS HIT", range(2), range(2));
    await expect(target("/far"), "MISS MISS HIT", range(5), range(4), range(5));
  });
});

test("the FastCGI cache answers as nginx's does, in a folder that nginx has used", ["nginx", "php-fpm"], async () => {
  await using sandbox = new Sandbox({
    "www/page.php": `<?php declare(strict_types=1);
      if (isset($_GET['cookie'])) setcookie('a', '1');
      if (isset($_GET['die'])) { echo str_repeat('x', 100000); flush(); posix_kill(getmypid(), 9); }
      $text = 'for ' . ($_SERVER['HTTP_IF_NONE_MATCH'] ?? 'all');
      header('Content-Length: ' . strlen($text)); echo $text;`,
  });
  await startFpm(sandbox);
  const both = await SideBySide.start(
    sandbox,
    `fastcgi_cache_path ${ZONE.replace("%NAME%", "shared")}; fastcgi_cache_key $scheme$host$request_uri;
    server { %LISTEN%; ${SHOW} location / { include /etc/nginx/fastcgi_params; fastcgi_pass unix:%DIR%/fpm.sock;
      fastcgi_param SCRIPT_FILENAME $document_root$uri; fastcgi_cache one; fastcgi_cache_valid 1h; } }`,
  );
  const statusOf = async (...request) => (await both.same(...request)).header("x-cache");
  assert.equal(await statusOf("/page.php", having({ "If-None-Match": '"1"' })), "MISS");
  assert.equal(await statusOf("/page.php"), "HIT");
  assert.deepEqual([await statusOf("/page.php?cookie"), await statusOf("/page.php?cookie")], ["MISS", "MISS"]);

  const { bext, nginx } = both;
  await nginx.request("/page.php?theirs");
  assert.equal((await bext.request("/page.php?theirs")).header("x-cache"), "MISS");
  assert.equal((await nginx.request("/page.php?theirs")).header("x-cache"), "HIT");

  // nginx would store these two, and send visitors an empty or a half page.
  await bext.request("/page.php?head", { method: "HEAD" });
  assert.equal((await bext.request("/page.php?head")).text, "for all");
  await assert.rejects(bext.request("/page.php?die"));
  assert.equal((await bext.request("/page.php?die", { method: "HEAD" })).header("x-cache"), "MISS");
});
