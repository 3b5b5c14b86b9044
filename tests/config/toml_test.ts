import assert from "node:assert/strict";
import { readProject } from "../../runtime/config/project.ts";
import { inLatin1, loadProject, savedForms } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, until } from "../support/sandbox.ts";
import { runBext, startBext } from "../support/servers.ts";

test("each mistake is refused with its line and mend", async () => {
  const mistakes = {
    "[server]\nprot = 80": '2: unknown key "server.prot"; did you mean "port"?',
    "\n[sever]\nport = 80": '2: unknown key "sever"; did you mean "server"?',
    "port = 80": '1: unknown key "port"; it belongs under [server]',
    "[php]\nzzz = 1": '2: unknown key "php.zzz"; expected one of enabled,',
    "\nphp = { fmp = 1 }": '2: unknown key "php.fmp"; did you mean "fpm"?',
    '[server]\n\nport = "80"': "3: server.port: expected number, received string",
    "[server]\nport = 70000": "2: server.port: Too big",
    '[cache]\nmemory = "1 GB"': '2: cache.memory: invalid value "1 GB"; expected a size such as',
    "[cache]\nmemory = 10": '2: invalid value "10"; expected a size of at least 64k',
    '[php]\nfpm = "php.sock"': '2: php.fpm: expected "unix:/path/to.sock" or "host:port"',
    '\n[php]\nengine = "fpm"': '3: the "fpm" engine needs a PHP-FPM socket',
    "[server]\nport = ": "2: not valid TOML",
    "[server]\nport = 1\nport = 2": "3: not valid TOML",
  };
  await using sandbox = new Sandbox({ "public/a": "" });
  for (const [text, expected] of Object.entries(mistakes)) {
    sandbox.write({ "bext.config.toml": text });
    await assert.rejects(loadProject(sandbox.dir), ({ message }) => {
      assert.ok(message.startsWith(`${sandbox.path("bext.config.toml")}:${expected}`), `${text} gave: ${message}`);
      return true;
    });
  }
});

test("a file gives the same tree however it was saved, or the cause is named", async () => {
  const text = `# café\n[server]\naccess_log = "café.log"\n`;
  await using sandbox = new Sandbox({ "public/a": "" });
  const treeOf = (content) => (sandbox.write({ "bext.config.toml": content }), readProject({ dir: sandbox.dir }));
  for (const form of savedForms(text)) assert.deepEqual(await treeOf(form), await treeOf(text));
  assert.deepEqual(await treeOf(inLatin1("[server] # café")), await treeOf("[server]"));
  await assert.rejects(treeOf(inLatin1(text)), /:3: this line is not UTF-8; save the file as UTF-8/);
});

test("settings take effect, from any folder, and flags beat them", async () => {
  const [filePort, flagPort] = [freePort(), freePort()];
  await using sandbox = new Sandbox({
    "a $ite é/app/api/size.ts": `export const POST = async (c) => (await c.req.text()).length;`,
    "a $ite é/public/index.html": "home",
    "other.toml":
      `[server]\nhost = "127.0.0.1"\nport = ${filePort}\nworkers = 1\nmax_body_size = "1k"\naccess_log = "access.log"\n[cache]\ndir = "../state"`,
  });
  const args = ["serve", sandbox.path("a $ite é"), "--config", sandbox.path("other.toml")];
  const bext = await startBext(sandbox, args, { cwd: "/" });
  const statusFor = async (size) =>
    (await bext.request("/api/size", { method: "POST", body: "x".repeat(size) })).status;
  assert.deepEqual([bext.port, (await bext.request("/")).text, await statusFor(1024), await statusFor(1025)], [
    filePort,
    "home",
    200,
    413,
  ]);
  await until("the access log", () => sandbox.read("a $ite é/access.log").includes('"POST /api/size HTTP/1.1" 413'));
  assert.match([...Deno.readDirSync(sandbox.path("state"))][0].name, /^cache-\w+\.sqlite/);
  assert.equal((await startBext(sandbox, [...args, "--port", `${flagPort}`])).port, flagPort);
});

test("a wrong command line is explained", async () => {
  await using sandbox = new Sandbox();
  const cases = [
    [["serve"], /has neither app\/ nor public\//],
    [["check", "nowhere"], /nowhere does not exist/],
    [["serve", "--port", "http"], /Expected a number from 0 to 65535/],
    [["serve", "--nginx-config", "a", "--port", "1"], /cannot be used with/],
    [["check", "--nginx-config", "none.conf"], /none\.conf: cannot read/],
    [["srve"], /Did you mean serve/],
  ];
  for (const [args, message] of cases) {
    const { code, output } = await runBext(sandbox, ...args);
    assert.equal(code, 1);
    assert.match(output, message);
  }
});
