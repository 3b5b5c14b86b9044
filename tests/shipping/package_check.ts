import assert from "node:assert/strict";
import { cpSync, existsSync } from "node:fs";
import manifest from "../../package.json" with { type: "json" };
import { packageFiles } from "../../scripts/package_files.ts";
import { request } from "../support/client.ts";
import { OWN_PACKAGES, OWN_PACKAGES_ANSWER } from "../support/own_packages.ts";
import { test } from "../support/packages.ts";
import { accepts, freePort, ROOT, Sandbox, until } from "../support/sandbox.ts";
import { runBext, writeConfig } from "../support/servers.ts";
import { assertServesDashboard, listening, succeed } from "./support.ts";

const INSTALL = ["install", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"];
/** No Deno and no Node. */
const BARE = { PATH: "/usr/bin:/bin" };

async function installFromTarball(sandbox) {
  await succeed(sandbox, "npm", ["pack", "--pack-destination", sandbox.dir], { cwd: ROOT });
  await succeed(sandbox, "npm", [
    ...INSTALL,
    "--global",
    "--prefix",
    sandbox.path("g"),
    `./bext-${manifest.version}.tgz`,
  ]);
  return sandbox.path("g/bin/bext");
}

async function installFromGit(sandbox) {
  const files = await succeed(sandbox, "git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: ROOT,
  });
  for (const name of files.split("\0").filter((name) => name && existsSync(`${ROOT}/${name}`))) {
    cpSync(`${ROOT}/${name}`, sandbox.path(`repo/${name}`));
  }
  const git = ["-C", "repo", "-c", "user.name=Test", "-c", "user.email=test@example.com"];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "Test"]]) {
    await succeed(sandbox, "git", [...git, ...args]);
  }
  sandbox.write({ "my tools/package.json": "{}" });
  await succeed(sandbox, "npm", [...INSTALL, `git+file://${sandbox.path("repo")}`], { cwd: sandbox.path("my tools") });
  return sandbox.path("my tools/node_modules/.bin/bext");
}

test("package.json and types/ are up to date, and leave out what only tests need", () => {
  for (const [name, text] of Object.entries(packageFiles())) {
    assert.equal(Deno.readTextFileSync(`${ROOT}/${name}`), text, `${name} is out of date; run "deno task package"`);
  }
  assert.deepEqual(["hono", "playwright-core", "fast-check"].filter((name) => name in manifest.dependencies), ["hono"]);
});

for (const [source, install] of [["npm pack's tarball", installFromTarball], ["a git URL", installFromGit]]) {
  test(`installed from ${source}`, async (t) => {
    await using sandbox = new Sandbox();
    const bext = await install(sandbox);
    const options = { env: { ...BARE, DENO_DIR: sandbox.path("deno") } };
    const serve = (dir = "site") => listening(sandbox, bext, ["serve", dir], options);

    await t.step("init makes a project that serve serves, and SIGHUP and SIGUSR1 reach the server", async () => {
      assert.equal(await succeed(sandbox, bext, ["--version"], options), `${manifest.version}\n`);
      await succeed(sandbox, bext, ["init", "site"], options);
      const adminPort = freePort();
      sandbox.write({ "site/bext.config.toml": `[server]\naccess_log = "access.log"\n[admin]\nlisten = ${adminPort}` });
      const server = await serve();
      await assertServesDashboard(adminPort);
      assert.match((await server.request("/hello/Ann")).text, /<title>Hello<.*<h1>Hello, Ann</);
      assert.equal((await server.request("/styles.css")).status, 200);

      Deno.removeSync(sandbox.path("site/access.log"));
      server.signal("SIGUSR1");
      await server.until("a new log", () => existsSync(sandbox.path("site/access.log")));
      sandbox.write({ "site/app/api/new.ts": `import { Bext } from "bext"; export const GET = () => typeof Bext;` });
      server.signal("SIGHUP");
      await server.until("the new route", async () => (await server.request("/api/new")).text === '"object"');
      assert.equal(await server.stop("SIGTERM"), 0);
    });

    await t.step("an app gets its own packages", async () => {
      sandbox.write(Object.fromEntries(Object.entries(OWN_PACKAGES).map(([name, text]) => [`own/${name}`, text])));
      assert.deepEqual((await (await serve("own")).request("/api/packages")).json, OWN_PACKAGES_ANSWER);
    });

    await t.step("it has the WordPress plugin", async () => {
      sandbox.write({ "blog/wp-content/index.php": "" });
      await succeed(sandbox, bext, ["cache", "install-plugin", "blog"], options);
      assert.match(sandbox.read("blog/wp-content/mu-plugins/bext-cache.php"), /Plugin Name: bext cache/);
    });

    await t.step("under the name nginx it takes nginx's flags", async () => {
      Deno.symlinkSync(bext, sandbox.path("nginx"));
      assert.match(await succeed(sandbox, sandbox.path("nginx"), ["-v"], options), /^nginx version/);
    });

    // Each slow step runs for one of the two kinds of install.
    if (install === installFromGit) {
      await t.step({
        name: "it serves as nobody from a folder that only root can read",
        ignore: Deno.uid() !== 0,
        async fn() {
          Deno.chmodSync(sandbox.path("my tools"), 0o700);
          const port = freePort();
          const config = writeConfig(sandbox, "bext", port, "server { %LISTEN%; return 200 up; }", "user nobody;");
          const server = sandbox.start(bext, ["serve", "--nginx-config", config, "--workers", "1"], options);
          await server.printed(/listening on/);
          assert.equal((await request(port, "/")).text, "up");
          assert.doesNotMatch(server.output, /Download/);
        },
      });
    }

    if (install === installFromTarball) {
      await t.step("SIGQUIT and SIGINT stop it cleanly, and nothing outlives SIGKILL", async () => {
        for (const [signal, code] of [["SIGQUIT", 0], ["SIGINT", 0], ["SIGKILL", "SIGKILL"]]) {
          const server = await serve();
          assert.equal(await server.stop(signal), code);
          await until("the port to close", async () => !await accepts({ hostname: "127.0.0.1", port: server.port }));
        }
      });

      await t.step("init --php makes a project that runs on embedded PHP", async () => {
        await succeed(sandbox, bext, ["init", "--php", "php"], options);
        sandbox.write({ "php/bext.config.toml": '[php]\nengine = "embedded"' });
        assert.deepEqual((await (await serve("php")).request("/api/hello")).json, { hello: "world" });
      });

      await t.step("an npm: import is fetched into the project, and built into an executable", async () => {
        sandbox.write({ "ms/app/api/day.ts": `import ms from "npm:ms@2.1.3"; export const GET = () => ms("1d");` });
        assert.equal((await (await serve("ms")).request("/api/day")).json, 86_400_000);
        await succeed(sandbox, bext, ["build", "ms", "--offline", "-o", "day"], options);
        Deno.removeSync(sandbox.path("ms"), { recursive: true });
        const built = await listening(sandbox, sandbox.path("day"), [], options);
        assert.equal((await built.request("/api/day")).json, 86_400_000);
      });
    }
  });
}

test("TypeScript's own compiler accepts a new project, and finds a mistake in it", async () => {
  await using sandbox = new Sandbox({ "tools/package.json": "{}" });
  await succeed(sandbox, "npm", [...INSTALL, "typescript@7.1.2"], { cwd: sandbox.path("tools") });
  assert.equal((await runBext(sandbox, "init", "site")).code, 0);
  const tsc = [sandbox.path("tools/node_modules/.bin/tsc"), ["--project", "site"]];
  await succeed(sandbox, ...tsc);
  sandbox.write({ "site/app/api/wrong.ts": "export const POST = () => Bext.invalidate(7);" });
  assert.match((await sandbox.run(...tsc)).output, /wrong\.ts.*'number' is not assignable/);
});
