import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { copyServer } from "../../runtime/build/server_files.ts";
import { readNamedFile } from "../../runtime/process/run_files.ts";
import { request } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { isRunning, servingPid, threadStatuses } from "../support/processes.ts";
import { accepts, freePort, Sandbox, until } from "../support/sandbox.ts";
import { runBext, writeConfig } from "../support/servers.ts";
import { underTraffic } from "../support/traffic.ts";
import { startAsNginx } from "./support.ts";

const NOBODY = 65534;

function freeLowPort() {
  for (;;) {
    const port = 600 + Math.floor(Math.random() * 400);
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch { /* taken */ }
  }
}

function folderOf(sandbox, name, uid, mode = 0o700) {
  Deno.mkdirSync(sandbox.path(name), { recursive: true });
  Deno.chmodSync(sandbox.path(name), mode);
  Deno.chownSync(sandbox.path(name), uid, uid);
}

/** Puts a link that the serving user owns in the place of `name`. */
async function plantLink(sandbox, name, target) {
  if (existsSync(sandbox.path(name))) Deno.renameSync(sandbox.path(name), sandbox.path(`${name}.old`));
  Deno.symlinkSync(sandbox.path(target), sandbox.path(name));
  assert.equal((await sandbox.run("chown", ["-h", `${NOBODY}`, sandbox.path(name)])).code, 0);
}

test(
  "a reload adds a privileged port, a root-only include and a root-only log, and loses no request",
  ["root"],
  async () => {
    await using sandbox = new Sandbox();
    folderOf(sandbox, "private", 0);
    const [port, low] = [freePort(), freeLowPort()];
    const http = "server { %LISTEN%; return 200 old; } include %DIR%/private/*.conf;";
    writeConfig(sandbox, "bext", port, http, "worker_processes 2;");
    const bext = await startAsNginx(sandbox, port);
    const statuses = await underTraffic(bext, "/", async () => {
      const log = sandbox.path("private/access.log");
      sandbox.write({ "private/low.conf": `server { listen 127.0.0.1:${low}; access_log ${log}; return 200 low; }` });
      bext.signal("SIGHUP");
      await bext.until("the low port", () => accepts({ hostname: "127.0.0.1", port: low }));
      assert.equal((await request(low, "/first")).text, "low");
      await until("the log", () => sandbox.read("private/access.log").includes("/first"));

      Deno.renameSync(log, `${log}.1`);
      bext.signal("SIGUSR1");
      await until("the rotated log", async () => (await request(low, "/"), sandbox.read("private/access.log")));

      writeConfig(sandbox, "bext", port, http, "user root;");
      bext.signal("SIGHUP");
      await bext.printed(/old configuration goes on serving: "user" has changed/);
    });
    assert.deepEqual(statuses, [200]);

    // Of files on disk, it holds only a cache that was made for it: no log, and no cache of root's.
    const descriptors = `/proc/${servingPid(bext.pid)}/fd`;
    const held = Array.from(Deno.readDirSync(descriptors), ({ name }) => `${descriptors}/${name}`)
      .filter((link) => existsSync(link) && Deno.statSync(link).isFile).map((link) => Deno.readLinkSync(link));
    assert.deepEqual(held.filter((file) => !file.includes(`/bext-run-${bext.pid}-`)), []);
    // No thread has any power in effect, and none can have more than that of binding a port.
    for (const status of threadStatuses(servingPid(bext.pid))) {
      assert.match(status, /Uid:(\t65534){4}\nGid:(\t65534){4}\n[^]*Groups:\t65534 \n/);
      assert.match(status, /CapInh:\t0+\nCapPrm:\t0+(400)?\nCapEff:\t0+\n/);
    }
  },
);

test("root follows the serving user's links only with that user's rights", ["root"], async () => {
  await using sandbox = new Sandbox({ "private/kept": "kept" });
  folderOf(sandbox, "private", 0);
  for (const name of ["own", "own/logs", "own/release"]) folderOf(sandbox, name, NOBODY, 0o755);
  await plantLink(sandbox, "own/current", "own/release");
  const port = freePort();
  const logs = ["own/a.log", "own/logs/kept", "own/current/c.log"].map((name) => `access_log %DIR%/${name};`).join("");
  writeConfig(
    sandbox,
    "bext",
    port,
    `${logs} server { %LISTEN%; client_body_temp_path %DIR%/own/tmp; return 204; }`,
    "",
  );
  const bext = await startAsNginx(sandbox, port);
  await plantLink(sandbox, "own/a.log", "private/kept");
  await plantLink(sandbox, "own/logs", "private");
  await plantLink(sandbox, "own/tmp", "private");
  bext.signal("SIGHUP");
  await bext.printed(/cannot reopen the log \S+a.log" \(13: [^]*cannot reopen the log \S+kept" \(13: /);
  await bext.printed(/the reload failed.*cannot create the folder/);
  await bext.request("/after");
  await bext.stop();
  assert.deepEqual([sandbox.read("private/kept"), Deno.statSync(sandbox.path("private")).uid], ["kept", 0]);
  for (const log of ["own/a.log.old", "own/logs.old/kept", "own/release/c.log"]) {
    assert.match(sandbox.read(log), /after/);
  }
});

test("a file that the configuration names must be a readable file", () => {
  assert.equal(
    new TextDecoder().decode(readNamedFile(import.meta.filename)),
    Deno.readTextFileSync(import.meta.filename),
  );
  assert.throws(() => readNamedFile("/dev/zero"), /cannot read "\/dev\/zero" \(it must be a file/);
  assert.throws(() => readNamedFile(`${import.meta.filename}.none`), /\(2: No such file or directory\)/);
});

test("a serving process that dies is replaced, and none outlives its parent", ["root"], async () => {
  await using sandbox = new Sandbox();
  const port = freePort();
  writeConfig(sandbox, "bext", port, "server { %LISTEN%; return 204; }", "");
  const bext = await startAsNginx(sandbox, port);
  Deno.kill(servingPid(bext.pid), "SIGKILL");
  await bext.printed(/\[alert\].*the serving process died \(it got SIGKILL\)/);
  await bext.until("an answer", () => bext.request("/").catch(() => undefined));
  const second = servingPid(bext.pid);
  await bext.stop("SIGKILL");
  await until("the serving process to end", () => !isRunning(second));
});

test("installed where only root can read it, bext still loads apps and replaces workers", ["root"], async () => {
  await using sandbox = new Sandbox({
    "site/app/pages/index.tsx": "export const revalidate = 0; export default () => <p>{Deno.uid()}</p>;",
    "site/app/api/die.ts": "export const GET = () => Deno.exit();",
  });
  folderOf(sandbox, "private", 0);
  copyServer(sandbox.path("private"), { withPhp: false });
  const port = freePort();
  writeConfig(sandbox, "bext", port, "server { %LISTEN%; listen unix:%DIR%/private/s.sock; bext_app %DIR%/site; }", "");
  const bext = await startAsNginx(sandbox, port, sandbox.path("private"));
  assert.match((await bext.request("/")).text, /<p>65534<\/p>/);
  await bext.request("/api/die");
  assert.match((await bext.request("/")).text, /<p>65534<\/p>/);
  const copy = Deno.readTextFileSync(`/proc/${servingPid(bext.pid)}/cmdline`).match(/[^\0]+main\.ts/)[0];
  assert.deepEqual([Deno.statSync(copy).uid, await bext.stop(), existsSync(copy)], [0, 0, false]);
  assert.equal(existsSync(sandbox.path("private/s.sock")), false);
});

test("a check by root runs an app's code as the serving user", ["root"], async () => {
  await using sandbox = new Sandbox({
    "app/api/a.ts": "console.log(`uid ${Deno.uid()}`); export const GET = () => 1;",
  });
  const config = writeConfig(sandbox, "bext", freePort(), "server { %LISTEN%; bext_app %DIR%; }", "");
  const { code, output } = await runBext(sandbox, "nginx", "-t", "-c", config);
  assert.equal(code, 0, output);
  assert.match(output, /^uid 65534\nnginx: the configuration file/);
});
