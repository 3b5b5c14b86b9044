import assert from "node:assert/strict";
import { request } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { ROOT, Sandbox } from "../support/sandbox.ts";
import { writeToml } from "../support/sites.ts";
import { succeed } from "./support.ts";

const stamp = (name, value) => `() => async (c, next) => { await next(); c.header("${name}", ${value}); };`;

test("an executable carries its plugins: files with their imports, packages, and Hono's own", async () => {
  await using machine = new Sandbox();
  {
    await using project = new Sandbox({
      "public/index.html": "home",
      "plugins/own.ts": `import { word } from "./word.ts"; export default ${stamp("X-Own", "word")}`,
      "plugins/word.ts": `export const word: string = "own";`,
      "package.json": `{ "dependencies": { "stamp": "1.0.0" } }`,
      "node_modules/stamp/package.json": `{ "name": "stamp", "version": "1.0.0", "main": "main.js" }`,
      "node_modules/stamp/main.js": `module.exports = ${stamp("X-Package", '"package"')}`,
    });
    const plugins = `plugins = ["./plugins/own.ts", "stamp", "hono/powered-by"]`;
    writeToml(project, `[[sites]]\ndomains = ["localhost"]\n%LISTEN%\nroot = "public"\n${plugins}`);
    await succeed(project, Deno.execPath(), [
      "run",
      "-A",
      `${ROOT}/main.ts`,
      "build",
      "--offline",
      "-o",
      machine.path("site"),
    ]);
  }
  const server = machine.start(machine.path("site"), [], { env: { XDG_CACHE_HOME: machine.path("cache") } });
  const [, port] = await server.printed(/listening on http:\S*:(\d+)/);
  const answer = await request(Number(port), "/");
  assert.deepEqual(["x-own", "x-package", "x-powered-by"].map((name) => answer.header(name)), [
    "own",
    "package",
    "Hono",
  ]);
});
