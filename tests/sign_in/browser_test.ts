import assert from "node:assert/strict";
import { echo, startBackend } from "../support/backend.ts";
import { makeCertificate } from "../support/certificates.ts";
import { request } from "../support/client.ts";
import { CHROMIUM, test } from "../support/packages.ts";
import { freePort, Sandbox, sleep } from "../support/sandbox.ts";
import { serveToml } from "../support/sites.ts";
import { CLIENT_SECRET, startProvider } from "./provider.ts";
import { bearer, makeKey, tokenOf } from "./tokens.ts";

test("signing in with Chromium, by policies in the TOML", ["chromium", "openssl"], async (t) => {
  const [port, securePort] = [freePort(), freePort()];
  const SITE = `https://localhost:${securePort}`;
  const key = makeKey();
  await using sandbox = new Sandbox({
    "www/index.html": `<a href="/oidc/logout">Sign out</a>`,
    "www/bye.html": "bye",
    "www/brief/index.html": "brief",
    "other/index.html": `<form method=post action="${SITE}/oidc/logout"><button>Win</button></form>`,
  });
  using provider = await startProvider([SITE], {
    ann: { email: "ann@example.com", email_verified: true },
    eve: { email: "eve@elsewhere.test", email_verified: true },
  });
  using backend = startBackend(echo);
  const pair = makeCertificate(sandbox.dir, "keys", { names: ["127.0.0.1", "localhost"] });
  const tls = { cert: Deno.readTextFileSync(pair.cert), key: Deno.readTextFileSync(pair.key) };
  const keyPort = freePort();
  await using _ = Deno.serve(
    { hostname: "127.0.0.1", port: keyPort, ...tls, onListen() {} },
    () => Response.json({ keys: [key.jwk] }),
  );
  const client = `type = "oidc"\nissuer = "${provider.issuer}"\nclient_id = "site"\nclient_secret = "\${SECRET}"`;
  const api = `type = "jwt"\nalgorithms = ["ES256"]\njwks_url = "https://127.0.0.1:${keyPort}/"
    issuer = "me"\naudience = "us"`;
  const route = (path, policy) =>
    `[[sites.routes]]\npath = "${path}"\nproxy = "http://${backend.address}"\npolicies = ["${policy}"]`;
  await serveToml(
    sandbox,
    `[oidc]
    store = "sessions"

    [policies.staff]
    ${client}
    scopes = ["email", "offline_access"]
    allow_domains = ["example.com"]
    headers = { X-Email = "email" }
    after_logout = "/bye.html"

    [policies.brief]
    ${client}
    allow_claims = { sub = ["ann"] }
    session_lifetime = "1s"

    [policies.api]
    ${api}
    ca_file = "keys.crt"
    token_from = { header = "Authorization", query = "token" }
    require = { "access.roles" = ["admin", "$editor"], active = true }

    [policies.untrusting]
    ${api}

    [[sites]]
    domains = ["localhost"]
    %LISTEN%
    listen_https = "127.0.0.1:${securePort}"
    https = { certificate = "keys.crt", key = "keys.key", redirect = false }
    root = "www"
    ${route("/team", "staff")}
    ${route("/brief", "brief")}
    ${route("/api", "api")}
    ${route("/untrusting", "untrusting")}

    [[sites]]
    domains = ["other.localhost"]
    %LISTEN%
    root = "other"`,
    { port, env: { SECRET: CLIENT_SECRET } },
  );

  await t.step("a JWT policy fetches its keys over HTTPS, from a server that it trusts", async () => {
    const good = { iss: "me", aud: "us", access: { roles: ["$editor"] }, active: true };
    const statusOf = async (path, more) =>
      (await request(port, path, bearer(tokenOf(key, { ...good, ...more })))).status;
    assert.equal(await statusOf("/api"), 200);
    assert.equal((await request(port, `/api?token=${tokenOf(key, good)}`)).status, 200);
    assert.equal(await statusOf("/api", { active: false }), 403);
    assert.equal(await statusOf("/api", { aud: "them" }), 401);
    assert.equal(await statusOf("/untrusting"), 503);
  });

  const { chromium } = await import("playwright-core");
  await using browser = await chromium.launch({ executablePath: CHROMIUM });
  const context = await browser.newContext({ ignoreHTTPSErrors: true });
  const [page, tab] = [await context.newPage(), await context.newPage()];
  const callbacks = [];
  context.on("request", (sent) => sent.url().includes("/oidc/callback?") && callbacks.push(sent.url()));
  const textOf = (page) => page.locator("body").innerText();
  const clickAndWait = (page, selector) => Promise.all([page.waitForNavigation(), page.click(selector)]);
  const signIn = (page, name) => page.fill("input", name).then(() => clickAndWait(page, "button"));
  const fetched = (path) => page.evaluate((path) => fetch(path).then(({ status }) => status), path);

  await t.step("the wrong user is told so, and can choose another account", async () => {
    await page.goto(`${SITE}/team/plan?week=3`);
    await signIn(page, "eve");
    assert.match(await textOf(page), /Not allowed\s+You are signed in as eve@elsewhere.test/);
    assert.equal(await fetched("/team"), 401);
    await clickAndWait(page, "text=Use another account");
    await page.fill("input", "ann");
    await page.click("button");
    await page.waitForURL(`${SITE}/team/plan?week=3`);
    assert.match(await textOf(page), /X-Email: ann@example.com/);
  });

  await t.step("two tabs sign in at once, and each returns to its page", async () => {
    await context.clearCookies();
    await Promise.all([page.goto(`${SITE}/team/one`), tab.goto(`${SITE}/team/two`)]);
    provider.tokenSeconds = 0.001;
    await signIn(tab, "ann");
    await signIn(page, "ann");
    assert.match(await textOf(page), /^GET \/team\/one /);
    assert.match(await textOf(tab), /^GET \/team\/two /);
    assert.doesNotMatch(await textOf(page), /bext_oidc/);
    assert.equal(await page.evaluate("document.cookie"), "");
    assert.notEqual(sandbox.read("sessions/sealing-key-1"), "");
  });

  await t.step("the session is renewed unseen", async () => {
    provider.tokenSeconds = 3600;
    const before = provider.refreshes;
    assert.deepEqual(await Promise.all(["/team/a", "/team/b", "/team/c"].map(fetched)), [200, 200, 200]);
    assert.equal(provider.refreshes - before, 1);
  });

  await t.step("a replayed code, a wrong state, and a tampered or expired cookie open nothing", async () => {
    assert.equal((await tab.goto(callbacks.at(-1))).status(), 400);
    assert.equal((await tab.goto(callbacks.at(-1).replace(/state=[^&]*/, "state=mine"))).status(), 400);
    const [cookie] = await context.cookies(SITE);
    assert.deepEqual([cookie.httpOnly, cookie.secure, cookie.sameSite], [true, true, "Lax"]);
    await context.addCookies([{
      ...cookie,
      value: cookie.value.replace(/(?<=^.{40})./, (c) => c === "A" ? "B" : "A"),
    }]);
    assert.equal(await fetched("/team"), 401);
    await context.addCookies([cookie]);
    assert.equal(await fetched("/team"), 200);

    const other = await (await browser.newContext({ ignoreHTTPSErrors: true })).newPage();
    const callback = other.waitForResponse(/\/oidc\/callback\?/);
    await other.goto(`${SITE}/brief`);
    await other.fill("input", "ann");
    await other.click("button");
    const [, name, value] = /(\w\S*_0)=([^;]+)/.exec(await (await callback).headerValue("set-cookie"));
    await other.close();
    await context.addCookies([{ ...cookie, name, value }]);
    await sleep(1000);
    assert.equal(await fetched("/brief"), 401);
  });

  await t.step("another site cannot sign the user out, and the site's own link does", async () => {
    await tab.goto(`http://other.localhost:${port}/`);
    await clickAndWait(tab, "button");
    assert.match(await textOf(tab), /Do you want to sign out/);
    assert.equal(await fetched("/team"), 200);
    await page.goto(`${SITE}/`);
    await clickAndWait(page, "text=Sign out");
    await clickAndWait(page, "text=Leave");
    assert.deepEqual([page.url(), await fetched("/team")], [`${SITE}/bye.html`, 401]);
    await page.goto(`${SITE}/team`);
    assert.equal(await page.locator("input[name=name]").count(), 1);
  });
});
