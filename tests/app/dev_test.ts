import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { CHROMIUM, test } from "../support/packages.ts";
import { freePort, Sandbox, until } from "../support/sandbox.ts";
import { serveProject, startBext } from "../support/servers.ts";

test("bext dev", async (t) => {
  await using sandbox = new Sandbox({
    "app/pages/index.ts": `import { word } from "../../lib/word.ts"; export default word;`,
    "lib/word.ts": `export const word = "one";`,
    "app/pages/random.ts": `export default () => crypto.randomUUID();`,
    "app/pages/who.ts":
      `import { getCookie } from "hono/cookie"; export default (c) => "hello " + getCookie(c, "name");`,
    "app/pages/crash.ts": `// <above>\nexport default () => { throw new Error("<why>"); };`,
    "app/api/quote.ts": `export const GET = (c) => { throw new Error(c.req.query("q")); };`,
    "public/a.css": "a {}",
    "app/pages/framed.ts": `export const layout = "frame"; export default "framed";`,
    "app/layouts/frame.ts": `export default (html) => html;`,
  });
  const bext = await startBext(sandbox, ["dev", sandbox.dir, "--port", "0"], { cwd: "/" });
  const becomes = (path, pattern) =>
    until(`${path} to match ${pattern}`, async () => pattern.test((await bext.request(path)).text));
  // Until the reload is over, the old worker and the new may both answer.
  const save = (name, text) => {
    const reloads = () => bext.output.split("bext: reloaded").length;
    const before = reloads();
    if (text === undefined) Deno.removeSync(sandbox.path(name));
    else sandbox.write({ [name]: text });
    return bext.until(`the reload for ${name}`, () => reloads() > before);
  };

  await t.step("listens on loopback and caches nothing", async () => {
    assert.match(bext.output, /listening on http:\/\/127\.0\.0\.1:/);
    const [first, second] = [await bext.request("/random"), await bext.request("/random")];
    assert.deepEqual([first.text === second.text, second.header("x-bext-cache")], [false, "BYPASS"]);
  });

  await t.step("shows errors, as text", async () => {
    const { text } = await bext.request("/crash");
    assert.match(text, /Error: &lt;why&gt;[^]*crash\.ts:2[^]*&lt;above&gt;<\/span><mark data-line="2">export default/);
  });

  await t.step("quotes only the project's own source", async () => {
    const { source } = (await bext.request(`/api/quote?q=${encodeURIComponent(`${import.meta.url}:1`)}`)).json;
    assert.deepEqual([source.file, source.faultyLine], ["app/api/quote.ts", 1]);
  });

  await t.step("shows PHP's errors with their lines too", async () => {
    await save("app/pages/sum.php", "<?php\nreturn fn () => intdiv(1, 0);");
    await becomes("/sum", /Division by zero[^]*<mark data-line="2">return fn/);
    await save("app/pages/sum.php", undefined);
  });

  await t.step("never answers 304, since validators can outlast an edit", async () => {
    const headers = { "If-None-Match": (await bext.request("/a.css")).header("etag") };
    assert.equal((await bext.request("/a.css", { headers })).text, "a {}");
  });

  await t.step("hides errors from other sites", async () => {
    for (
      const headers of [{ Host: "rebound.test" }, { Host: "localhost.rebound.test" }, { Origin: "http://other.test" }]
    ) {
      for (const path of ["/crash", "/api/quote?q=why"]) {
        const { status, text } = await bext.request(path, { headers });
        assert.deepEqual([status, /why|\.ts/.test(text)], [500, false]);
      }
    }
  });

  await t.step("a broken layout costs its pages, and broken middleware costs all", async () => {
    await save("app/layouts/frame.ts", "export default (;");
    await becomes("/framed", /frame\.ts:1/);
    assert.equal((await bext.request("/")).text, "one");
    await save("app/middleware.ts", "export default (;");
    await becomes("/", /middleware\.ts:1/);
    assert.equal((await bext.request("/api/quote")).json.source.file, "app/middleware.ts");
    await save("app/middleware.ts", undefined);
    await becomes("/", /^one$/);
  });

  await t.step("warns when a cached page reads a cookie", async () => {
    assert.equal((await bext.request("/who", { headers: { Cookie: "name=Ann" } })).text, "hello undefined");
    await bext.printed(/who\.ts reads the Cookie header.*revalidate = 0/);
  });

  await t.step("warns of that in PHP too, unless the page is never cached", async () => {
    sandbox.write({
      "app/pages/own.php":
        "<?php return new class { public $revalidate = 1 - 1; function render() { return 'own ' . $_COOKIE['name']; } };",
      "app/pages/shared.php": "<?php return 'shared ' . count($_COOKIE);",
    });
    await becomes("/own", /^own/);
    await becomes("/shared", /^shared 0$/);
    await bext.printed(/shared\.php reads \$_COOKIE.*public \$revalidate = 0/);
    assert.doesNotMatch(bext.output, /own\.php reads/);
    for (const name of ["own", "shared"]) Deno.removeSync(sandbox.path(`app/pages/${name}.php`));
  });

  await t.step("follows edits, new routes and removed ones, and survives a syntax error", async () => {
    sandbox.write({ "lib/word.ts": `export const word = "two";` });
    await becomes("/", /^two$/);
    sandbox.write({ "app/pages/deep/new.ts": `export default (;` });
    await becomes("/deep/new", /cannot be loaded[^]*new\.ts:1/);
    assert.equal((await bext.request("/")).text, "two");
    sandbox.write({ "app/pages/deep/new.ts": `export default "mended";` });
    await becomes("/deep/new", /^mended$/);
    Deno.removeSync(sandbox.path("app/pages/deep"), { recursive: true });
    await becomes("/deep/new", /404 Not Found/);
  });
});

test("top-level code that never finishes holds up neither the next save nor the exit", async () => {
  await using sandbox = new Sandbox({ "app/pages/index.ts": `export default "first";` });
  const bext = await startBext(sandbox, ["dev", "--port", "0"]);
  const hang = (name, code) => {
    sandbox.write({ "app/pages/index.ts": `Deno.writeTextFileSync("${name}", ""); ${code}; export default "";` });
    return until(name, () => existsSync(sandbox.path(name)));
  };
  await hang("looping", "for (;;)");
  assert.equal((await bext.request("/")).text, "first");
  sandbox.write({ "app/pages/index.ts": `export default "mended";` });
  await until("the mended page", async () => (await bext.request("/")).text === "mended");
  assert.match(bext.output, /top-level code had not finished/);
  await hang("waiting", "await new Promise((resolve) => setTimeout(resolve, 1e9))");
  assert.equal(await bext.stop("SIGINT"), 0);
});

test("bext serve has no live reload", async () => {
  await using sandbox = new Sandbox({ "app/pages/index.ts": `export default "home";` });
  const bext = await serveProject(sandbox);
  assert.equal((await bext.request("/", { headers: { Accept: "text/html" } })).text, "home");
  for (const path of ["/_bext/reload", "/_bext/reload.js"]) assert.equal((await bext.request(path)).status, 404);
});

test("the browser follows code, errors, public files and a restart", ["chromium"], async () => {
  const pageSaying = (word) => `export default '<link rel="stylesheet" href="/a.css"><h1>${word}</h1>';`;
  await using sandbox = new Sandbox({ "app/pages/index.ts": pageSaying("one") });
  const bext = await startBext(sandbox, ["dev", "--port", `${freePort()}`]);
  const { chromium } = await import("playwright-core");
  await using browser = await chromium.launch({ executablePath: CHROMIUM });
  const page = await browser.newPage();
  const shows = (selector, hasText) => page.locator(selector, { hasText }).waitFor();
  await page.goto(`http://127.0.0.1:${bext.port}/`);

  sandbox.write({ "app/pages/index.ts": pageSaying("two") });
  await shows("h1", "two");
  sandbox.write({ "app/pages/index.ts": "// fine\nexport default (;" });
  await shows("mark", "export default (;");
  sandbox.write({ "app/pages/index.ts": pageSaying("three") });
  await shows("h1", "three");
  for (const width of ["10px", "20px"]) {
    sandbox.write({ "public/a.css": `h1 { width: ${width} }`, "public/plain.html": "<h1>plain</h1>" });
    await page.waitForFunction(`document.querySelector("h1")?.offsetWidth + "px" === "${width}"`);
  }

  // A reload that is still on its way would interrupt a navigation.
  await until("the static page", () => page.goto(`http://127.0.0.1:${bext.port}/plain.html`).catch(() => false));
  sandbox.write({ "public/plain.html": "<h1>edited</h1>" });
  await shows("h1", "edited");
  await page.waitForLoadState("load");
  assert.equal(await bext.stop("SIGINT"), 0);
  sandbox.write({ "public/plain.html": "<h1>restarted</h1>" });
  await startBext(sandbox, ["dev", "--port", `${bext.port}`]);
  await shows("h1", "restarted");
});
