import assert from "node:assert/strict";
import { CHROMIUM, test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { startFpm } from "../support/servers.ts";
import { serveToml } from "../support/sites.ts";
import { as, route, site, STAFF } from "./support.ts";

/** Finds its page as frameworks do: from PATH_INFO, or else from the request's own path. */
const FRONT_CONTROLLER = `<?php declare(strict_types=1);
  $path = ($_SERVER['PATH_INFO'] ?? '') ?: preg_replace('~^/index.php~', '', strtok($_SERVER['REQUEST_URI'], '?'));
  echo preg_match('~^/+admin(/|$)~i', rawurldecode($path)) ? 'secret' : 'public';
  echo ' ', $_SERVER['HTTP_X_BEXT_USER'] ?? '-', ' ', $_SERVER['REMOTE_USER'] ?? '-';`;

const WAYS_IN = [
  ...["/admin", "/admin/", "/admin/users", "/admin/tool.php", "/admin/tool.php/x", "/admin/notes.txt", "/admin?x"],
  ...["//admin/tool.php", "/./admin/tool.php", "/x/../admin/tool.php", "/%61dmin/tool.php", "/admin%2ftool.php"],
  ...["/index.php/admin", "/index.php/admin/users", "/index.php//admin", "/index.php/%61dmin", "/index%2ephp/admin"],
  ...["/ADMIN", "/Admin/users", "/index.php/ADMIN", "http://php.test/admin"],
  ...["/admin/..", "/admin/../x", "/admin/%2e%2e/x", "/admin/users%2f..%2f..%2fx", "/index.php/admin/../x"],
];

test("policies before PHP and a browser", ["php-fpm", "chromium"], async (t) => {
  await using sandbox = new Sandbox({
    "php/index.php": FRONT_CONTROLLER,
    "php/admin/tool.php": "<?php declare(strict_types=1); echo 'secret tool';",
    "php/admin/notes.txt": "secret notes",
    "www/index.html": "welcome",
  });
  await startFpm(sandbox);
  const toml = `${STAFF}
    [policies.bots]
    type = "shield"
    offences = 1
    ${site("php.test", 'root = "php"\nphp = "%DIR%/fpm.sock"\nfront_controller = true')}
    ${route("/admin", 'policies = ["staff"]')}
    ${
    ["shop.test", "shop.localhost"].map((name) =>
      site(name, 'root = "www"\npolicies = ["bots"]\ncache_control = "no-store"')
    ).join("")
  }
    ${
    site("api.localhost", 'root = "www"\npolicies = ["staff"]\ncors = { origins = ["http://other.localhost:%PORT%"] }')
  }
    ${route("/notes", "writable = true")}
    ${["other.localhost", "third.localhost"].map((name) => site(name, 'root = "www"')).join("")}`;
  const server = await serveToml(sandbox, toml);

  await t.step("a route's policy holds however PHP is reached", async () => {
    const ask = server.site("php.test");
    const leaks = [];
    for (const target of WAYS_IN) if ((await ask(target)).text.includes("secret")) leaks.push(target);
    assert.deepEqual(leaks, []);
    assert.equal((await ask("/admin/tool.php", { headers: as("ann") })).text, "secret tool");
    assert.match((await ask("/admin/users", { headers: as("ann") })).text, /^secret ann /);
    assert.equal((await ask("/administer", { headers: { ...as("root"), "X-Bext-User": "root" } })).text, "public - -");
  });

  const { chromium } = await import("playwright-core");
  const rules = "MAP shop.test 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND";
  const args = ["--no-proxy-server", `--host-resolver-rules=${rules}`];
  await using browser = await chromium.launch({ executablePath: CHROMIUM, args });
  const page = await browser.newPage();
  const at = (host) => `http://${host}:${server.port}`;

  await t.step("a page on another site gets no browser banned", async () => {
    // Only the second gets Sec-Fetch headers.
    const traps = ["shop.test", "shop.localhost"].map((host) =>
      `<img src="${at(host)}/.env"><script src="${at(host)}/.git/x"></script><iframe src="${at(host)}/db.sql"></iframe>`
    );
    sandbox.write({ "www/trap.html": `<meta name="referrer" content="no-referrer">${traps.join("")}` });
    await page.goto(`${at("other.localhost")}/trap.html`);
    assert.equal((await page.goto(at("shop.test"))).status(), 200);
    await page.goto(`${at("shop.localhost")}/.env`);
    assert.equal((await page.goto(at("shop.test"))).status(), 403);
  });

  await t.step("CORS lets the named origin's pages sign in and write, and no other's", async () => {
    const put = (headers) =>
      page.evaluate(
        ([url, headers]) =>
          fetch(url, { method: "PUT", body: "a", headers }).then(({ status }) => status, () => "blocked"),
        [`${at("api.localhost")}/notes/a.txt`, headers],
      );
    await page.goto(at("third.localhost"));
    assert.deepEqual([await put(as("ann")), sandbox.read("www/notes/a.txt")], ["blocked", ""]);
    await page.goto(at("other.localhost"));
    assert.deepEqual([await put({}), await put(as("ann")), sandbox.read("www/notes/a.txt")], [401, 201, "a"]);
  });
});
