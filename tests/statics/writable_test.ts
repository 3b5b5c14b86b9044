import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { times } from "../support/client.ts";
import { CHROMIUM, test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";
import { serveToml } from "../support/sites.ts";
import { nginxProblemsOf, problemsOf } from "./support.ts";

const HASH = `{SHA}${createHash("sha1").update("pw").digest("base64")}`;
const SIGNED_IN = { Authorization: `Basic ${btoa("ann:pw")}` };
const POLICY = `[policies.staff]\ntype = "basic_auth"\nusers = { ann = "${HASH}" }`;
const AUTH = "auth_basic staff; auth_basic_user_file users;";
const SITES = `${POLICY}
[[sites]]
domains = ["a.test"]
%LISTEN%
root = "www"
error_pages = { 404 = "index.html" }
routes = [
  { path = "/files/shout", plugins = ["./shout.ts"] },
  { path = "/files", writable = { max_file_size = "64k" }, policies = ["staff"] },
  { path = "/files/other", root = "elsewhere" },
  { path = "/small", writable = { methods = ["PUT"], max_folder_size = "10k" }, policies = ["staff"] },
]

[[sites]]
domains = ["app.test"]
%LISTEN%
app = "project"
routes = [{ path = "/in", writable = true, policies = ["staff"], when = "writing", otherwise = "continue" }]

[conditions.writing]
methods = ["PUT", "POST", "DELETE"]
`;

test("a writable folder", async (t) => {
  await using sandbox = new Sandbox({
    "www/index.html": "home",
    "www/files/.keep": "",
    "shout.ts": `export default () => async (c, next) => {
      await next();
      if (c.req.method === "GET") c.res = new Response((await c.res.text()).toUpperCase(), c.res);
    };`,
    "elsewhere/a": "outside",
    "project/app/pages/[...rest].ts": "export default 'page';",
  });
  Deno.symlinkSync(sandbox.path("elsewhere"), sandbox.path("www/files/link"));
  Deno.symlinkSync(sandbox.path("elsewhere/a"), sandbox.path("www/files/a"));
  const site = (await serveToml(sandbox, SITES, { workers: 2 })).site("a.test");
  const send = (method, path, body, headers) => site(path, { method, body, headers: { ...SIGNED_IN, ...headers } });
  const status = async (...request) => (await send(...request)).status;

  await t.step("nobody writes without signing in, or outside it", async () => {
    for (const method of ["PUT", "POST", "DELETE"]) {
      assert.equal((await site("/files/x", { method, body: "x" })).status, 401);
    }
    for (const path of ["/x", "/filesx", "/files/../x", "/files/%2e%2e/x", "/files/other/x"]) {
      assert.ok([404, 405].includes(await status("PUT", path, "x")), path);
    }
    assert.deepEqual(
      ["www/x", "www/filesx", "www/files/x", "www/files/other/x"].map((n) => sandbox.read(n)).join(""),
      "",
    );
  });

  await t.step("PUT, POST, DELETE and OPTIONS", async () => {
    const created = await send("PUT", "/files/d/%C3%A9.txt", "one");
    assert.deepEqual([created.status, created.header("location")], [201, "/files/d/%C3%A9.txt"]);
    assert.equal(await status("PUT", "/files/d/%C3%A9.txt", "two"), 204);
    assert.equal(await status("POST", "/files/d/%C3%A9.txt", "three"), 204);
    assert.equal((await send("GET", "/files/d/%C3%A9.txt")).text, "twothree");
    for (const path of ["/files/d", "/files/e/", "/files/d/%C3%A9.txt/a"]) {
      assert.equal(await status("PUT", path, "x"), 409, path);
    }
    const deletions = [];
    for (const path of ["d", "d/%C3%A9.txt", "d/%C3%A9.txt", "d/", ""]) {
      deletions.push(await status("DELETE", `/files/${path}`));
    }
    assert.deepEqual(deletions, [409, 204, 404, 204, 403]);
    const options = await send("OPTIONS", "/files/");
    assert.deepEqual([options.status, options.header("allow")], [204, "GET, HEAD, PUT, POST, DELETE, OPTIONS"]);
    const refused = await send("DELETE", "/small/a");
    assert.deepEqual([refused.status, refused.header("allow")], [405, "GET, HEAD, PUT, OPTIONS"]);
  });

  await t.step("under an app that takes every path, with reading open to all", async () => {
    const Host = "app.test";
    assert.equal((await site("/in/a.html", { method: "PUT", body: "a", headers: { Host } })).status, 401);
    assert.equal(await status("PUT", "/in/a.html", "a", { Host }), 201);
    const answer = await site("/in/a.html", { headers: { Host } });
    assert.deepEqual([answer.text, answer.header("content-security-policy")], ["a", "sandbox"]);
  });

  await t.step("a plugin that rewrites the answer loses neither the sandbox nor the error page", async () => {
    assert.equal((await send("GET", "/files/shout/a.html")).text, "HOME");
    assert.equal(await status("PUT", "/files/shout/a.html", "a"), 201);
    const answer = await send("GET", "/files/shout/a.html");
    assert.deepEqual([answer.text, answer.header("content-security-policy")], ["A", "sandbox"]);
  });

  await t.step("conditions", async () => {
    assert.equal(await status("PUT", "/files/c", "1", { "If-None-Match": "*" }), 201);
    assert.equal(await status("PUT", "/files/c", "2", { "If-None-Match": "*" }), 412);
    const etag = (await send("GET", "/files/c")).header("etag");
    assert.equal(await status("PUT", "/files/c", "22", { "If-Match": etag }), 204);
    assert.equal(await status("DELETE", "/files/c", undefined, { "If-Match": etag }), 412);
  });

  await t.step("simultaneous appends all arrive whole, and no reader sees a part", async () => {
    const line = (i) => `${String(i).padEnd(999, ".")}\n`;
    await times(30, async (i) => {
      assert.ok([201, 204].includes(await status("POST", "/files/log", line(i))));
      assert.equal((await send("GET", "/files/log")).text.length % 1000, 0);
    });
    assert.deepEqual(sandbox.read("www/files/log").match(/.*\n/g).sort(), (await times(30, line)).sort());
  });

  await t.step("links, dotfiles and scripts are refused", async () => {
    for (const name of ["link/a", "link/new", "a", ".keep", ".user.ini", "d/.git/x", "x.php", "x.PHP.jpg", "x.php/a"]) {
      for (const method of ["PUT", "POST", "DELETE"]) assert.equal(await status(method, `/files/${name}`, "x"), 403);
      assert.equal(await status("GET", `/files/${name}`), 404, name);
    }
    for (const name of ["a%0Ab", "%FF", "n".repeat(300)]) assert.equal(await status("PUT", `/files/${name}`, "x"), 403);
    assert.equal(sandbox.read("elsewhere/a"), "outside");
  });

  await t.step("a form on another site cannot append", async () => {
    assert.equal(await status("POST", "/files/f", "x", { Origin: "http://b.test" }), 403);
    assert.equal(await status("POST", "/files/f", "x", { "Sec-Fetch-Site": "same-site" }), 403);
    assert.equal(await status("POST", "/files/f", "x", { Origin: "http://a.test" }), 201);
  });

  await t.step("limits lose nothing", async () => {
    const half = "x".repeat(40_000);
    assert.equal(await status("PUT", "/files/big", half), 201);
    assert.equal(await status("POST", "/files/big", half), 413);
    assert.equal(await status("PUT", "/files/big", half + half), 413);
    const chunked = { "Transfer-Encoding": "chunked", "Content-Length": undefined };
    assert.equal(await status("PUT", "/files/big", `13880\r\n${half}${half}\r\n0\r\n\r\n`, chunked), 413);
    assert.equal(sandbox.read("www/files/big"), half);
    assert.deepEqual((await times(4, (i) => status("PUT", `/small/${i}`, "x"))).sort(), [201, 201, 507, 507]);
    assert.ok(![...Deno.readDirSync(sandbox.path("www/files"))].some(({ name }) => name.startsWith(".bext")));
  });
});

test("an upload is never run", ["php-fpm", "chromium"], async (t) => {
  const script = "<?php echo 6 * 7;";
  await using sandbox = new Sandbox({ users: `ann:${HASH}`, "www/own.txt": script, "www/up/.keep": "" });
  Deno.symlinkSync(sandbox.path("www/up"), sandbox.path("www/linked"));
  await startFpm(sandbox, { children: 1, extra: "security.limit_extensions =" });
  const server = await serveConfig(
    sandbox,
    `types { text/html html; image/svg+xml svg; }
    server { %LISTEN%; ssi on; add_header Content-Security-Policy "img-src *";
      location /up/ { bext_writable www/up; limit_except GET { ${AUTH} } }
    }
    server { %LISTEN%; server_name php.test;
      fastcgi_param REQUEST_METHOD GET; fastcgi_param SCRIPT_FILENAME $document_root$uri;
      location / { fastcgi_pass unix:%DIR%/fpm.sock; }
    }`,
  );
  const put = async (path, body) =>
    assert.equal((await server.request(path, { method: "PUT", body, headers: SIGNED_IN })).status, 201);

  await t.step("as PHP, through another site, a link or PATH_INFO", async () => {
    await put("/up/a.txt", script);
    const run = (path) => server.request(path, { headers: { Host: "php.test" } });
    assert.equal((await run("/own.txt/x.php")).text, "42");
    for (const path of ["/up/a.txt", "/up/a.txt/x.php", "/linked/a.txt", "/linked/a.txt/x.php"]) {
      assert.equal((await run(path)).status, 404, path);
    }
  });

  await t.step("as SSI", async () => {
    const page = '<!--# include virtual="/own.txt" -->';
    await put("/up/s.html", page);
    sandbox.write({ "www/s.html": page });
    assert.equal((await server.request("/s.html")).text, script);
    for (const path of ["/up/s.html", "/linked/s.html"]) assert.equal((await server.request(path)).text, page);
  });

  await t.step("as script in a browser", async () => {
    const mark = '<script>document.documentElement.setAttribute("id", "ran")</script>';
    await put("/up/p.html", mark);
    await put("/up/p.svg", `<svg xmlns="http://www.w3.org/2000/svg">${mark}</svg>`);
    sandbox.write({ "www/p.html": mark });
    const { chromium } = await import("playwright-core");
    await using browser = await chromium.launch({ executablePath: CHROMIUM });
    const page = await browser.newPage();
    const marks = [];
    // The second visit gets a 304, whose headers replace the stored ones.
    for (const path of ["/p.html", "/up/p.html", "/up/p.svg", "/linked/p.html", "/up/p.svg"]) {
      await page.goto(`http://127.0.0.1:${server.port}${path}`);
      marks.push(await page.evaluate("document.documentElement.id"));
    }
    assert.deepEqual(marks, ["ran", "", "", "", ""]);
    const unchanged = await server.request("/linked/p.svg", { headers: { "If-None-Match": "*" } });
    assert.deepEqual([unchanged.status, unchanged.all("content-security-policy")], [304, ["img-src *", "sandbox"]]);
  });
});

test("a writable folder that would be unsafe does not load", async () => {
  await using sandbox = new Sandbox({ users: "", "www/app/pages/index.ts": "export default 'a';" });
  const open = /anyone could write/;
  const up = (more) => `location /up/ { bext_writable www/up; ${more} }`;
  assert.equal(await nginxProblemsOf(sandbox, up(AUTH)), "");
  assert.ok(!existsSync(sandbox.path("www/up")));
  for (
    const [body, expected] of [
      [up(""), open],
      [up("allow 127.0.0.1; deny all;"), open],
      [up("auth_basic staff;"), open],
      [AUTH + up("auth_basic off;"), open],
      [up(`${AUTH} satisfy any; allow all;`), open],
      [up(`limit_except GET POST { ${AUTH} }`), open],
      [up(`${AUTH} limit_except GET { auth_basic off; }`), open],
      [up(`${AUTH} root /srv;`), /outside the root/],
      [up("auth_basic staff; auth_basic_user_file www/up/users;"), /www\/up\/users", which bext runs or trusts/],
      [`location / { root .; bext_writable .; ${AUTH} }`, /nginx.conf", which/],
      [`bext_app www; location /app/ { bext_writable www/app/pages; ${AUTH} }`, /www\/app", which/],
    ]
  ) assert.match(await nginxProblemsOf(sandbox, body), expected, body);
  assert.match(await problemsOf(sandbox, "writable = true"), /:5: anyone could write/);
  const byAddress = '[policies.near]\ntype = "addresses"\nallow = ["127.0.0.1"]';
  assert.match(await problemsOf(sandbox, `writable = true\npolicies = ["near"]\n${byAddress}`), open);
});
