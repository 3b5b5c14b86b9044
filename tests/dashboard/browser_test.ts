import assert from "node:assert/strict";
import { adminClient, TOKEN } from "../admin/support.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { makeCertificate } from "../support/certificates.ts";
import { request, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, sleep, until } from "../support/sandbox.ts";
import { serveConfig, writeConfig } from "../support/servers.ts";
import { accessibilityFaults, launchBrowser, openDashboard, signIn, tabTo } from "./support.ts";

const READER = "reader-0123456789abcdef";
const HOSTILE = "<img/src=x/onerror=alert(1)>&amp;";
const APP = {
  "site/app/pages/index.ts": `Bext.schedule("${HOSTILE}", "0 8 * * MON", "cache::gc"); export default "app";`,
};

const config = (adminPort, [one, two], deadPort) => `
  bext_admin ${adminPort}; bext_admin_token ${TOKEN}; bext_admin_token ${READER} read_only;
  proxy_cache_path %DIR%/cache keys_zone=pages:1m;
  upstream web { server ${one.address}; server ${two.address}; }
  server {
    %LISTEN%; server_name a.test; bext_client "Zed Ltd";
    location / { proxy_pass http://web; }
    location /cached { proxy_pass http://web; proxy_cache pages; proxy_cache_valid 1h; }
    location /dead { proxy_pass http://127.0.0.1:${deadPort}; }
    location /odd { return 200 "${HOSTILE}"; }
  }
  server { %LISTEN%; server_name "${HOSTILE}.test"; bext_client "${HOSTILE}"; }
  server {
    listen 127.0.0.1:${freePort()} ssl; server_name blog.test; bext_client Acmé;
    ssl_certificate %DIR%/blog.test.crt; ssl_certificate_key %DIR%/blog.test.key;
    location ~ \\.php$ { fastcgi_pass unix:%DIR%/php8.3-fpm.sock; }
  }
  ${Array.from({ length: 52 }, (_, index) => `server { %LISTEN%; server_name s${index}.test; }`).join("\n")}`;

test("the dashboard, by keyboard alone", ["chromium"], async (t) => {
  await using sandbox = new Sandbox({ "www/wp-config.php": "", ...APP });
  makeCertificate(sandbox.dir, "blog.test", { days: 5 });
  let renders = 0;
  const backend = (name) =>
    startBackend(({ target }) =>
      answerWith(target.includes("cached") ? `${++renders}` : name, { headers: [`Cache-Tag: ${target.slice(8)}`] })
    );
  using one = backend("one"), two = backend("two");
  const [adminPort, deadPort] = [freePort(), freePort()];
  const server = await serveConfig(sandbox, config(adminPort, [one, two], deadPort), { workers: 2 });
  const visit = async (target) => (await server.request(target, { headers: { Host: "a.test" } })).text;
  // Before anyone looks: 10 requests, of which 2 fail, and 6 of 8 lookups hit.
  for (const target of ["/dead", ...Array(4).fill("/cached/news"), ...Array(4).fill("/cached/shop"), "/dead"]) {
    await visit(target);
  }

  await using browser = await launchBrowser();
  const page = await openDashboard(browser, adminPort);
  const { keyboard } = page;
  const shown = (text) => page.getByText(text).first().waitFor();
  const press = async (role, name) => {
    await tabTo(page.getByRole(role, { name, exact: true }));
    await keyboard.press("Enter");
  };
  const enter = async (locator, text) => {
    await tabTo(locator);
    await keyboard.press("ControlOrMeta+A");
    await keyboard.insertText(text);
    await keyboard.press("Enter");
  };
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, value);
  /** Coming back to the tab polls at once. */
  const poll = () => setHidden(false);
  const open = async (view) => {
    await press("link", view);
    await page.getByRole("heading", { name: view, level: 1 }).waitFor();
  };

  await t.step("serves its own files and no others, under a strict policy", async () => {
    const policy = (await request(adminPort, "/")).header("content-security-policy");
    assert.match(policy, /^default-src 'none'; script-src 'self'; style-src 'self';/);
    for (const name of ["admin/auth.ts", "../deno.json", "%2e%2e/deno.json", "admin/dashboard/browser/", "%", ""]) {
      assert.match(`${(await request(adminPort, `/assets/${name}`)).status}`, /^40[04]$/, name);
    }
    assert.equal((await request(adminPort, "/v1/traffic")).status, 401);
    assert.equal((await adminClient(adminPort)("GET /v1/traffic?since=soon")).status, 400);
  });

  await t.step("refuses a wrong token, and keeps the right one only for the tab", async () => {
    await signIn(page, "wrong-0123456789abcdef");
    await shown("The token is not valid.");
    assert.match(page.complaints.splice(0).join("|"), /^[^|]*401[^|]*$/);
    await signIn(page, ` ${TOKEN} `);
    await shown("55 sites · 2 workers");
    const kept = await page.evaluate(() => [Object.values(sessionStorage), localStorage.length, document.cookie]);
    assert.deepEqual(kept, [[TOKEN], 0, ""]);
  });

  await t.step("charts the traffic from before it was opened, and says what needs attention", async () => {
    await page.getByRole("button", { name: "1 hour" }).waitFor();
    await tabTo(page.getByRole("slider", { name: "Errors over time" }));
    const reading = (title) => page.getByRole("slider", { name: title }).getAttribute("aria-valuetext");
    await until("the traffic to be read", async () => {
      const { intervals } = (await adminClient(adminPort)("GET /v1/traffic")).json;
      return intervals.reduce((total, { requests }) => total + requests, 0) === 10;
    });
    // Newer traffic in the same proportions, since a slow machine may have taken over a minute.
    for (const target of ["/dead", "/cached/new", "/cached/new", "/cached/new", "/cached/new"]) await visit(target);
    await until("the errors", async () => await reading("Errors") === "Last minute: 20% 5xx, 0% 4xx");
    await until("the hits", async () => /^Last minute: 75% hits/.test(await reading("Cache")));
    assert.match(await reading("Latency"), /\d m?s p50, .*\d m?s p95, .*\d m?s p99$/);
    assert.match(await reading("Traffic"), /: [\d.]*[1-9][\d.]* requests\/s/);
    const hasLine = (canvas) =>
      new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer)
        .includes(0xffd85b2f);
    assert.ok(await page.locator("canvas").first().evaluate(hasLine));

    await keyboard.press("End");
    await until("a moment to be picked", async () => /^\d\d:\d\d:\d\d: /.test(await reading("Errors")));
    assert.deepEqual(await page.getByRole("list", { name: "Needs attention" }).getByRole("link").allInnerTexts(), [
      `No backend answers for 127.0.0.1:${deadPort}`,
      "The certificate for blog.test expires in 4 days",
    ]);
  });

  await t.step("lists, sorts, leafs through and searches the sites", async () => {
    const names = () => page.locator("tbody strong").allInnerTexts();
    await open("Sites");
    assert.deepEqual((await names()).slice(0, 6), [
      `${HOSTILE}.test`,
      ...["a", "blog", "s0", "s1", "s2"].map((name) => `${name}.test`),
    ]);
    await press("button", "Client");
    await keyboard.press("Enter");
    assert.deepEqual((await names()).slice(0, 3), ["a.test", "blog.test", `${HOSTILE}.test`]);
    await page.getByRole("button", { name: "Next" }).press("Enter");
    assert.deepEqual(await names(), [47, 48, 49, 50, 51].map((index) => `s${index}.test`));
    await page.getByLabel("Group by client").press("Space");
    assert.deepEqual(await page.locator(".group").allInnerTexts(), [HOSTILE, "Acmé", "Zed Ltd", "No client"]);
    await keyboard.press("Space");
    await keyboard.press("Shift+Tab");
    await keyboard.type("ACMÉ 8.3");
    const cells = (await page.locator("tbody td").allInnerTexts()).map((text) => text.replace(/\s+/g, " "));
    assert.deepEqual(cells.slice(0, 3), ["Acmé", "WordPress", `8.3 unix:${sandbox.dir}/php8.3-fpm.sock`]);
    assert.match(cells[3], /^4 days left /);
    await keyboard.type("x");
    await shown("No site matches");
  });

  await t.step("a poll leaves focus and selection alone, and a hidden tab does not poll", async () => {
    await enter(page.getByLabel("Search sites"), "zed");
    await keyboard.press("ArrowLeft");
    await visit("/");
    await poll();
    const requests = page.locator('td[data-title="Requests"]');
    await requests.getByText("16").waitFor();
    assert.equal(await page.evaluate(() => document.activeElement.selectionStart), 2);

    await requests.evaluate((cell) => getSelection().selectAllChildren(cell));
    await visit("/");
    await poll();
    await page.locator('td[data-title="5xx"]').getByText("17.6%").waitFor();
    assert.equal(await page.evaluate(() => `${getSelection()}`), "16");
    await page.evaluate(() => getSelection().empty());

    await setHidden(true);
    // A poll that is under way may finish.
    await until("a pause longer than the polls'", async () => {
      const before = page.requested.length;
      await sleep(2500);
      return page.requested.length === before;
    });
    await setHidden(false);
    await requests.getByText("17").waitFor();
  });

  await t.step("drains and resumes a backend, and asks before draining the last", async () => {
    const answering = async () => [...new Set(await times(6, () => visit("/")))].sort();
    await open("Upstreams");
    await press("button", `Drain ${one.address} in web`);
    await shown("1 of 2 serving");
    assert.deepEqual(await answering(), ["two"]);
    const asked = page.waitForEvent("dialog").then((dialog) => dialog.dismiss());
    await press("button", `Drain ${two.address} in web`);
    await asked;
    await keyboard.press("Shift+Tab");
    await keyboard.press("Enter");
    await shown("2 of 2 serving");
    assert.deepEqual(await answering(), ["one", "two"]);
    assert.equal(await page.evaluate(() => document.activeElement.ariaLabel), `Drain ${one.address} in web`);
  });

  await t.step("purges the tagged pages and no others", async () => {
    await open("Cache");
    await enter(page.getByLabel("Tags"), `news, ${HOSTILE}`);
    await shown(`Purged “news”, “${HOSTILE}” on a.test.`);
    assert.deepEqual([await visit("/cached/news"), await visit("/cached/shop")], ["4", "2"]);
  });

  await t.step("explains a URL with the configuration's lines", async () => {
    await open("Explain");
    await enter(page.getByLabel("URL"), `http://a.test:${server.port}/odd`);
    const line = sandbox.read("bext.conf").split("\n").findIndex((text) => text.includes("location /odd")) + 1;
    const step = page.getByRole("listitem").filter({ hasText: HOSTILE }).first();
    assert.equal(await step.locator(".place").innerText(), `${sandbox.path("bext.conf")}:${line}`);
    await shown("Answered 200");
  });

  await t.step("every view is legible in light, in dark and on a phone", async () => {
    const background = () => page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor);
    const light = await background();
    for (const theme of ["dark", "light"]) {
      await page.getByRole("button", { name: `Switch to the ${theme} theme` }).press("Enter");
      assert.equal(await background() === light, theme === "light");
      await page.setViewportSize({ width: theme === "dark" ? 320 : 1280, height: 700 });
      for (const view of ["Overview", "Sites", "Upstreams", "Cache", "Explain", "System"]) {
        await page.evaluate((view) => location.hash = view.toLowerCase(), view);
        await page.getByRole("heading", { name: view, level: 1 }).waitFor();
        assert.deepEqual(await accessibilityFaults(page), [], `${view}, ${theme}`);
      }
    }
    await page.emulateMedia({ colorScheme: "dark" });
    assert.notEqual(await background(), light);
  });

  await t.step("has asked only the listener, without the token in a URL, and logged nothing", () => {
    const strays = page.requested.filter((url) => !url.startsWith(`http://127.0.0.1:${adminPort}/`));
    assert.deepEqual([strays, page.requested.filter((url) => url.includes(TOKEN)), page.complaints], [[], [], []]);
  });

  await t.step("a read-only token is offered no changes", async () => {
    await page.getByRole("button", { name: "Sign out" }).press("Enter");
    assert.equal(await page.evaluate(() => sessionStorage.length), 0);
    await signIn(page, READER);
    await open("Upstreams");
    assert.equal(await page.getByRole("button", { name: "Drain" }).count(), 0);
    await open("Cache");
    await shown("This token may only read");
  });

  await t.step("outlasts a restart, shows schedules and the cluster, and signs out with its token", async () => {
    await server.stop();
    await poll();
    await page.getByRole("alert").getByText("The server does not answer. What you see is from").waitFor();
    const http = (token) =>
      `bext_admin ${adminPort}; bext_admin_token ${token}; bext_metrics off; bext_cluster redis://127.0.0.1:${deadPort};
      server { %LISTEN%; location / { bext_app %DIR%/site; } }`;
    const next = await serveConfig(sandbox, http(READER));
    await poll();
    await open("Overview");
    await shown("Metrics are off");
    assert.equal(await page.getByRole("alert").innerText(), "");
    await press("link", "This node is cut off from the cluster's Redis");
    await shown("Cut off from Redis");
    await page.getByRole("table", { name: "Scheduled tasks" }).getByText(HOSTILE).waitFor();

    writeConfig(sandbox, "bext", next.port, http(TOKEN));
    next.signal("SIGHUP");
    await shown("You were signed out");
    assert.equal(await page.evaluate(() => sessionStorage.length), 0);
  });
});
