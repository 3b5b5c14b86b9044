import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { startBext } from "../support/servers.ts";

test("bext dev", async (t) => {
  await using sandbox = new Sandbox({
    "app/pages/index.ts": `import { word } from "../../lib/word.ts"; export default word;`,
    "lib/word.ts": `export const word = "one";`,
    "app/pages/random.ts": `export default () => crypto.randomUUID();`,
    "app/pages/who.ts":
      `import { getCookie } from "hono/cookie"; export default (c) => "hello " + getCookie(c, "name");`,
    "app/pages/crash.ts": `export default () => { throw new Error("<why>"); };`,
  });
  const bext = await startBext(sandbox, ["dev", sandbox.dir, "--port", "0"], { cwd: "/" });
  const becomes = (path, pattern) =>
    until(`${path} to match ${pattern}`, async () => pattern.test((await bext.request(path)).text));

  await t.step("listens on loopback and caches nothing", async () => {
    assert.match(bext.output, /listening on http:\/\/127\.0\.0\.1:/);
    const [first, second] = [await bext.request("/random"), await bext.request("/random")];
    assert.deepEqual([first.text === second.text, second.header("x-bext-cache")], [false, "BYPASS"]);
  });

  await t.step("shows errors, as text", async () => {
    assert.match((await bext.request("/crash")).text, /Error: &lt;why&gt;[^]*crash\.ts:1/);
  });

  await t.step("warns when a cached page reads a cookie", async () => {
    assert.equal((await bext.request("/who", { headers: { Cookie: "name=Ann" } })).text, "hello undefined");
    await bext.printed(/who\.ts reads the Cookie header.*revalidate = 0/);
  });

  await t.step("follows edits, new routes and removed ones, and survives a syntax error", async () => {
    sandbox.write({ "lib/word.ts": `export const word = "two";` });
    await becomes("/", /^two$/);
    sandbox.write({ "app/pages/deep/new.ts": `export default (;` });
    await becomes("/deep/new", /cannot be loaded[^]*new\.ts:1/);
    sandbox.write({ "app/pages/deep/new.ts": `export default "mended";` });
    await becomes("/deep/new", /^mended$/);
    Deno.removeSync(sandbox.path("app/pages/deep"), { recursive: true });
    await becomes("/deep/new", /404 Not Found/);
  });
});
