import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { relative } from "node:path";
import { filesBelow } from "../../runtime/app/route_files.ts";
import { contentsOf } from "../../runtime/build/project_contents.ts";
import manifest from "../../package.json" with { type: "json" };
import { OWN_PACKAGES, OWN_PACKAGES_ANSWER } from "../support/own_packages.ts";
import { findProgram, test } from "../support/packages.ts";
import { freePort, ROOT, Sandbox } from "../support/sandbox.ts";
import { runBext } from "../support/servers.ts";
import { assertServesDashboard, listening, succeed } from "./support.ts";

const BUILD = ["run", "-A", `${ROOT}/main.ts`, "build"];

const PROJECT = {
  ...OWN_PACKAGES,
  "app/pages/café/[id].tsx":
    `import { getCookie } from "hono/cookie"; export default (c) => <p>{c.req.param("id")}</p>;`,
  "app/api/count.ts": `
    const file = new URL("../../.bext/count", import.meta.url);
    export const POST = () => (Deno.writeTextFileSync(file, "x", { append: true }), Deno.readTextFileSync(file));`,
  "app/api/data.ts": `
    const extra = import.meta.dirname + "/../../extra/b.txt";
    export const GET = () => [new URL("../../data/a.txt", import.meta.url), extra].map((f) => Deno.readTextFileSync(f));`,
  "data/a.txt": "a",
  "extra/b.txt": "b",
  "public/.well-known/security.txt": "contact",
  "public/browser.js": `import "/only/in/a/browser.js";`,
  ".env": "SECRET=1",
  "app/.env": "SECRET=2",
};

function build(sandbox, args, env) {
  return succeed(sandbox, Deno.execPath(), [...BUILD, ...args], { env });
}

/** An empty folder, and an environment with nothing but the four tools that unpacking takes. */
function bareMachine() {
  const machine = new Sandbox({ "tools/.keep": "", "run/.keep": "" });
  for (const tool of ["tail", "head", "mkdir", "chmod"]) {
    Deno.symlinkSync(findProgram(tool), machine.path(`tools/${tool}`));
  }
  const settings = [`PATH=${machine.path("tools")}`, `HOME=${machine.dir}`, `XDG_CACHE_HOME=${machine.path("cache")}`];
  const start = (executable, ...args) =>
    listening(machine, findProgram("env"), ["-i", ...settings, executable, ...args], { cwd: machine.path("run") });
  return Object.assign(machine, { serve: start });
}

/** The files in a compiled executable, by path. "m" is the place of a module's JavaScript. */
function embeddedFiles(executable) {
  const bytes = Buffer.from(Deno.readFileSync(executable).buffer);
  const start = bytes.indexOf(
    '[{"',
    bytes.indexOf('"otel_config":{"', bytes.lastIndexOf('"entrypoint_key":"main.ts"')),
  );
  const walk = (entries, folder) =>
    entries.flatMap(({ Dir, File, Symlink }) =>
      Dir ? walk(Dir.e, `${folder}${Dir.n}/`) : [[folder + (File ?? Symlink).n, File ?? Symlink]]
    );
  return new Map(walk(JSON.parse(bytes.toString("utf8", start, start + bytes.readUInt32LE(start - 8))), ""));
}

test("the offline executable serves its project on a bare machine, and its state outlasts a new build", async () => {
  await using machine = bareMachine();
  const adminPort = freePort();
  {
    await using project = new Sandbox({ ...PROJECT, "bext.config.toml": `[admin]\nlisten = ${adminPort}` });
    await build(project, ["--offline", "-o", machine.path("first"), "--include", "extra"]);
    project.write({ "public/new.txt": "new" });
    await build(project, ["--offline", "-o", machine.path("second")]);
  }
  const first = await machine.serve(machine.path("first"));
  await assertServesDashboard(adminPort);
  assert.deepEqual((await first.request("/api/packages")).json, OWN_PACKAGES_ANSWER);
  assert.deepEqual((await first.request("/api/data")).json, ["a", "b"]);
  assert.equal((await first.request("/.well-known/security.txt")).text, "contact");
  assert.equal((await first.request("/caf%C3%A9/7")).text, "<p>7</p>");
  assert.equal((await first.request("/caf%C3%A9/7")).header("x-bext-cache"), "HIT");
  assert.equal((await first.request("/api/count", { method: "POST" })).json, "x");
  assert.equal(await first.stop("SIGQUIT"), 0);
  assert.doesNotMatch(first.output, /Download/);

  const second = await machine.serve(machine.path("second"), "serve");
  assert.equal((await second.request("/new.txt")).text, "new");
  assert.equal((await second.request("/api/count", { method: "POST" })).json, "xx");
  assert.equal(machine.read("run/.bext/count"), "xx");
});

test("the offline executable runs PHP on a machine that has none", async () => {
  await using machine = bareMachine();
  {
    await using project = new Sandbox();
    await runBext(project, "init", "--php");
    project.write({
      "lib/word.php": "<?php return 'required';",
      "app/api/word.php": "<?php return fn () => [require __DIR__ . '/../../lib/word.php'];",
    });
    await build(project, ["--offline", "-o", machine.path("site")]);
  }
  const server = await machine.serve(machine.path("site"));
  assert.match((await server.request("/hello/Ann")).text, /<title>Hello<[^]*<h1>Hello, Ann/);
  assert.deepEqual((await server.request("/api/word")).json, ["required"]);
});

test("embedded PHP is left out of a project that names another engine", async () => {
  await using project = new Sandbox({ "app/pages/index.php": "<?php return 'hi';" });
  const uses = (config) => (project.write({ "bext.config.toml": config }), contentsOf(project.dir).usesEmbeddedPhp);
  const tables = ["", 'engine = "embedded"', 'engine = "worker"', 'fpm = "127.0.0.1:9000"', "enabled = false"];
  assert.deepEqual(tables.map((table) => uses(`[php]\n${table}`)), [true, true, false, false, false]);
  project.write({ "public/index.php": "" });
  assert.equal(uses('[php]\nengine = "worker"'), true);
});

test("with no app, the offline executable is the plain server", async () => {
  await using machine = bareMachine();
  await build(machine, ["--offline"]);
  await using project = new Sandbox({ ...PROJECT, "wp-content/index.php": "" });
  const env = { XDG_CACHE_HOME: machine.path("cache") };
  await succeed(project, machine.path("dist/bext"), ["cache", "install-plugin", "."], { env });
  assert.match(project.read("wp-content/mu-plugins/bext-cache.php"), /Plugin Name: bext cache/);
  const server = await machine.serve(machine.path("dist/bext"), "serve", project.dir);
  assert.deepEqual((await server.request("/api/packages")).json, OWN_PACKAGES_ANSWER);
});

test("deno compile embeds the whole graph, and no more", async () => {
  await using project = new Sandbox(PROJECT);
  // With Deno as its base the result does not run, but it holds what a real one would.
  await build(project, ["-o", "out"], { DENORT_BIN: Deno.execPath() });
  const files = embeddedFiles(project.path("out"));
  const modules = [
    ...filesBelow(`${ROOT}/runtime`, () => false).map((file) => relative(ROOT, file)).filter((file) =>
      /(?<!\.d)\.ts$/.test(file)
    ),
    ...Object.keys(PROJECT).filter((name) => /^(app|lib)\/.*\.tsx?$/.test(name)).map((name) => `embedded/${name}`),
  ];
  assert.deepEqual(modules.filter((name) => !files.get(name)?.m), []);
  const others = ["public/.well-known/security.txt", "public/browser.js", "data/a.txt", "node_modules/classic"];
  assert.deepEqual(others.filter((name) => !files.has(`embedded/${name}`)), []);
  const paths = [...files.keys()];
  const packages = [...Object.keys(manifest.dependencies), "@acme/modern", "inner"];
  const absent = packages.filter((name) => !paths.some((path) => path.endsWith(`node_modules/${name}/package.json`)));
  assert.deepEqual(absent, packages.filter((name) => name.startsWith("@php-wasm/")));
  assert.deepEqual(paths.filter((path) => /\/\.env$|node_modules\/(tool|playwright-core|fast-check)\//.test(path)), []);
});

test("where the base binary cannot be downloaded, the build says so and points to --offline", async () => {
  await using project = new Sandbox({ "public/index.html": "hi" });
  await using proxy = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(null, { status: 403 }),
  );
  const url = `http://127.0.0.1:${proxy.addr.port}`;
  const env = { HTTPS_PROXY: url, https_proxy: url, NO_PROXY: "", no_proxy: "", DENO_DIR: project.path("deno") };
  const { code, output } = await project.run(Deno.execPath(), [...BUILD, "-o", "out"], { env });
  assert.match(output, /could not download its base binary[^]*bext build --offline/);
  assert.deepEqual([code, existsSync(project.path("out"))], [1, false]);
});

test("a broken app is not built, and the last executable stays", async () => {
  await using project = new Sandbox({ "app/pages/index.ts": "\nexport default (;", "out": "old" });
  const { code, output } = await project.run(Deno.execPath(), [...BUILD, "--offline", "-o", "out"]);
  assert.deepEqual([code, project.read("out")], [1, "old"]);
  assert.ok(output.includes(`${project.dir}/app/pages/index.ts:2`), output);
});
