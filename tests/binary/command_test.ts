import assert from "node:assert/strict";
import { dirname } from "node:path";
import { buildLines } from "../../runtime/cli/nginx_version.ts";
import { parseNginxFlags } from "../../runtime/cli/nginx_flags.ts";
import { UserError } from "../../runtime/common/errors.ts";
import { request } from "../support/client.ts";
import { NGINX, test } from "../support/packages.ts";
import { isRunning } from "../support/processes.ts";
import { fc, forAll } from "../support/property.ts";
import { accepts, freePort, IS_ROOT, ROOT, Sandbox, until } from "../support/sandbox.ts";
import { runBext, writeConfig } from "../support/servers.ts";
import { startAsNginx } from "./support.ts";

const outcome = ({ code, output }) => [code, output];

test("-t, -T, -q, -s and bad flags print and exit as nginx does", ["nginx"], async () => {
  const head = "pid run.pid; events {}\n";
  await using sandbox = new Sandbox({
    "good.conf": `${head}include part.conf; include part.conf;\n`,
    "part.conf": "# nothing\n",
    "bad.conf": `${head}\nzzzzzz on;\n`,
    "empty.conf": "pid empty.pid; events {}",
    "empty.pid": "",
    "gone.conf": "pid gone.pid; events {}",
    "gone.pid": "99999999\n",
  });
  const cases = [
    ["-t", "-c", "good.conf"],
    ["-tq", "-cgood.conf"],
    ["-qT", "-c", "good.conf"],
    ["-t", "-c", "bad.conf"],
    ["-t", "-c", "good.conf", "-g", "zzzzzz on;"],
    ["-s", "reload", "-c", "bad.conf"],
    ["-s", "quit", "-c", "empty.conf"],
    ["-s", "reopen", "-c", "gone.conf"],
    ["-s", "restart"],
    ["-x"],
    ["-c"],
  ];
  for (const flags of cases) {
    const args = ["-p", `${sandbox.dir}/`, "-e", "/dev/null", ...flags];
    const [ours, theirs] = await Promise.all([runBext(sandbox, "nginx", ...args), sandbox.run(NGINX, args)]);
    assert.deepEqual([flags, ...outcome(ours)], [flags, ...outcome(theirs)]);
  }
});

test("flags are read, or refused in words", async () => {
  const word = fc.oneof(fc.constantFrom("-t", "-c", "-s", "-tqc", "stop", "-", "--", "-s__proto__"), fc.string());
  await forAll(fc.array(word, { maxLength: 5 }), (args) => {
    try {
      assert.ok([undefined, "stop"].includes(parseNginxFlags(args).signal) || args.some((a) => /quit|re/.test(a)));
    } catch (error) {
      assert.ok(error instanceof UserError, error);
    }
  });
});

test("-V follows the modules that there are", () => {
  const configured = (...names) =>
    buildLines({ modules: [{ directives: Object.fromEntries(names.map((name) => [name, {}])) }] }, []).at(-1).split(
      " ",
    );
  const changes = (from, to) => from.filter((option) => !to.includes(option));
  const [bare, richer] = [configured(), configured("sub_filter", "ssi")];
  assert.deepEqual(changes(richer, bare), ["--with-http_sub_module"]);
  assert.deepEqual(changes(bare, richer), ["--without-http_ssi_module"]);
});

test("a link named nginx is nginx", async () => {
  await using sandbox = new Sandbox();
  Deno.symlinkSync(`${ROOT}/main.ts`, sandbox.path("nginx"));
  const env = { PATH: `${dirname(Deno.execPath())}:${Deno.env.get("PATH")}` };
  const { code, output } = await sandbox.run(sandbox.path("nginx"), ["-V"], { env });
  assert.equal(code, 0, output);
  assert.match(output, /^nginx version: nginx\/[\d.]+ [^]*--conf-path=\S+nginx.conf .*--without-http_grpc_module/);
});

test("missing features are refused by name, and an unused load_module is a warning", async () => {
  await using sandbox = new Sandbox({
    "a.conf": "load_module modules/ngx_stream_module.so;\nevents {}\n",
    "b.conf": "stream {}\nmail {}\nhttp { server { location / {\ncontent_by_lua_file a.lua; } } }",
  });
  const [unused, used] = await Promise.all(["a.conf", "b.conf"].map((f) => runBext(sandbox, "nginx", "-t", "-c", f)));
  assert.deepEqual([unused.code, used.code], [0, 1]);
  assert.match(unused.output, /^nginx: \[warn\] "modules\/ngx_stream_module.so" is not loaded.* in \S+a.conf:1\n/);
  assert.deepEqual(
    [...used.output.matchAll(/\[emerg\] "(\w+)" is not supported.* in \S+b.conf:(\d)/g)].map((m) => `${m[1]} ${m[2]}`),
    ["stream 1", "mail 2", "content_by_lua_file 4"],
  );
});

// With "user root" the workers are in the daemon's own process, as they are for any other user.
for (const user of IS_ROOT ? ["user root;", "user nobody;"] : [""]) {
  test(`it becomes a daemon once it serves, and -s reloads, reopens and stops it (${user || "not root"})`, async () => {
    await using sandbox = new Sandbox({ "app/api/say.ts": `export const GET = () => (console.log("said"), "ok");` });
    const port = freePort();
    const write = (text) =>
      sandbox.write({
        "conf/nginx.conf":
          `${user} http { server { listen 127.0.0.1:${port}; bext_app .; location = / { return 200 ${text}; } } }`,
      });
    const nginx = async (...flags) => outcome(await runBext(sandbox, "nginx", "-p", ".", "-e", "error.log", ...flags));
    write("one");
    // This also waits for the output to close, which a daemon that kept it would prevent.
    assert.deepEqual(await nginx(), [0, ""]);
    const pid = Number(sandbox.read("nginx.pid"));
    try {
      assert.equal((await request(port, "/")).text, "one");
      const [code, output] = await nginx();
      assert.match(
        `${code} ${output}`,
        /^1 nginx: \[emerg\] cannot listen on .*Address already in use.*nginx.conf:1\n$/,
      );
      assert.equal(sandbox.read("nginx.pid"), `${pid}\n`);
      assert.match(sandbox.read("error.log"), /\[emerg\] \d+#0: cannot listen/);

      write("two");
      assert.deepEqual(await nginx("-s", "reload"), [0, ""]);
      await until("the new text", async () => (await request(port, "/")).text === "two");
      Deno.renameSync(sandbox.path("error.log"), sandbox.path("error.log.1"));
      assert.deepEqual(await nginx("-s", "reopen"), [0, ""]);
      await until(
        "what the app prints",
        async () => (await request(port, "/api/say"), sandbox.read("error.log").includes("said")),
      );
      assert.deepEqual(await nginx("-s", "stop"), [0, ""]);
      await until("the end", async () => !sandbox.read("nginx.pid") && !await accepts({ hostname: "127.0.0.1", port }));
    } finally {
      if (isRunning(pid) && sandbox.read("nginx.pid")) Deno.kill(pid, "SIGTERM");
    }
  });
}

for (const user of IS_ROOT ? ["user root;", "user nobody;"] : [""]) {
  test(`QUIT waits for a request, and TERM does not, but writes the logs (${user || "not root"})`, async () => {
    await using sandbox = new Sandbox({ "www/big": new Uint8Array(32 << 20) });
    const port = freePort();
    writeConfig(sandbox, "bext", port, "access_log %DIR%/access.log combined buffer=64k; server { %LISTEN%; }", user);
    for (const signals of [["SIGTERM"], ["SIGQUIT", "SIGTERM"]]) {
      const bext = await startAsNginx(sandbox, port);
      await bext.request(`/${signals[0]}`);
      using stalled = await bext.connect();
      await stalled.send("GET /big HTTP/1.0\r\n\r\n");
      await stalled.head();
      for (const signal of signals) {
        assert.equal(bext.code, undefined);
        bext.signal(signal);
        await until("the port to close", async () => !await accepts({ hostname: "127.0.0.1", port }));
      }
      await until("the exit", () => bext.code !== undefined);
      assert.deepEqual([bext.code, sandbox.read("bext.pid")], [0, ""]);
    }
    assert.match(sandbox.read("access.log"), /GET \/SIGTERM /);
  });
}

test("a reload ends older connections only if worker_shutdown_timeout says so", async () => {
  await using sandbox = new Sandbox({
    "www/big": new Uint8Array(32 << 20),
    "app/api/a.ts": "export const GET = () => 1;",
  });
  const port = freePort();
  const write = (text, main = "") =>
    writeConfig(
      sandbox,
      "bext",
      port,
      `server { %LISTEN%; bext_app %DIR%; location = / { return 200 ${text}; } }`,
      `${IS_ROOT ? "user root;" : ""} ${main}`,
    );
  write("one");
  const bext = await startAsNginx(sandbox, port);
  const downloadAcrossReload = async (text, main) => {
    const client = await bext.connect();
    await client.send("GET /big HTTP/1.0\r\n\r\n");
    await client.head();
    write(text, main);
    bext.signal("SIGHUP");
    await bext.until(text, async () => (await bext.request("/"))?.text === text);
    return client;
  };
  using whole = await downloadAcrossReload("two", "worker_shutdown_timeout 10ms; error_log stderr warn;");
  assert.equal((await whole.take(Infinity)).length, 32 << 20);
  using cut = await downloadAcrossReload("three", "error_log stderr warn;");
  await bext.printed(/after 10 ms \(worker_shutdown_timeout\)/);
  assert.ok((await cut.take(Infinity)).length < 32 << 20);
});
