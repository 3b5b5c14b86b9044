import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import manifest from "../../package.json" with { type: "json" };
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { runBext, serveProject } from "../support/servers.ts";

for (const flags of [[], ["--php"]]) {
  test(`${["bext init", ...flags].join(" ")} makes a project that works`, async () => {
    await using sandbox = new Sandbox();
    assert.equal((await runBext(sandbox, "init", ...flags)).code, 0);
    const bext = await serveProject(sandbox);
    assert.match((await bext.request("/")).text, /^<!doctype html>[^]*<h1>Welcome to bext/);
    assert.match((await bext.request("/hello/%3Cb%3E")).text, /<h1>Hello, &lt;b&gt;</);
    assert.deepEqual((await bext.request("/api/hello?name=Ann")).json, { hello: "Ann" });
    assert.equal((await bext.request("/styles.css")).status, 200);
  });
}

test("a new project's types find mistakes, and only those", async () => {
  await using sandbox = new Sandbox();
  await runBext(sandbox, "init");
  sandbox.write({
    "app/api/more.ts": `import type { Context } from "bext";
      import { getCookie } from "hono/cookie";
      export const GET = (c: Context) => [getCookie(c, "a"), Deno.env.get("A"), fetch, setTimeout, Bext.invalidate("a")];
      export const PUT = (c: Context) => [c.nothing, Bext.invalidate(7)];`,
  });
  const { output } = await sandbox.run(Deno.execPath(), ["check", "app"]);
  assert.deepEqual(output.match(/^TS\d+|[\w.]+:\d+(?=:\d+$)/gm), ["TS2339", "more.ts:4", "TS2345", "more.ts:4"]);
});

test("bext init changes no file of the user's, and adds no samples to an app", async () => {
  const own = { "app/pages/index.ts": "mine", "tsconfig.json": "{}", ".gitignore": "mine", "file": "mine" };
  await using sandbox = new Sandbox(own);
  Deno.symlinkSync("elsewhere", sandbox.path("package.json"));
  const { code, output } = await runBext(sandbox, "init");
  assert.equal(code, 0);
  assert.match(output, /kept +tsconfig\.json[^]*add "extends"/);
  for (const [name, text] of Object.entries(own)) assert.equal(sandbox.read(name), text);
  assert.deepEqual(
    ["elsewhere", "app/pages/index.tsx", "app/layouts"].filter((name) => existsSync(sandbox.path(name))),
    [],
  );
  const onFile = await runBext(sandbox, "init", "file");
  assert.deepEqual([onFile.code, /^bext: File exists.*\n$/.test(onFile.output)], [1, true]);
});

test("bext routes lists routes in the order in which they win, even broken ones", async () => {
  const names = [
    "pages/[...all].ts",
    "pages/[id].tsx",
    "pages/z.ts",
    "pages/index.ts",
    "pages/_no.ts",
    "api/a/index.ts",
  ];
  const files = [...names, "pages/404.ts", "middleware.ts"].map((name) => [`app/${name}`, "("]);
  await using sandbox = new Sandbox(Object.fromEntries(files));
  assert.deepEqual((await runBext(sandbox, "routes")).output.trim().split("\n"), [
    "ROUTE   KIND        FILE",
    "/       page        app/pages/index.ts",
    "/api/a  api         app/api/a/index.ts",
    "/z      page        app/pages/z.ts",
    "/:id    page        app/pages/[id].tsx",
    "/*all   page        app/pages/[...all].ts",
    "(404)   error page  app/pages/404.ts",
    "(all)   middleware  app/middleware.ts",
  ]);
  sandbox.write({ "app/pages/[other].ts": "" });
  assert.match((await runBext(sandbox, "routes")).output, /\[id\]\.tsx and .*\[other\]\.ts both serve/);
});

test("every command has --help, and there is --version", async () => {
  await using sandbox = new Sandbox();
  assert.equal((await runBext(sandbox, "--version")).output, `${manifest.version}\n`);
  const commands = (await runBext(sandbox, "--help")).output.split("Commands:")[1].match(/(?<=^ {2})(?!help)\w+/gm);
  assert.deepEqual(["init", "dev", "serve", "routes", "build"].filter((name) => !commands.includes(name)), []);
  for (const name of commands) {
    const { code, output } = await runBext(sandbox, name, "--help");
    assert.deepEqual([name, code, /^Usage: /m.test(output)], [name, 0, true]);
  }
});

test("a busy port is named, with the mend", async () => {
  await using sandbox = new Sandbox({ "public/index.html": "" });
  using holder = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { code, output } = await runBext(sandbox, "dev", "--port", `${holder.addr.port}`);
  assert.equal(code, 1);
  assert.match(output, new RegExp(`^bext: .*cannot listen on 127.0.0.1:${holder.addr.port} .*choose another.*\n$`));
});
