import assert from "node:assert/strict";
import { readNginxConfig } from "../../runtime/config/nginx_file.ts";
import { inLatin1, loadNginx, savedForms } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { runBext } from "../support/servers.ts";

test("each mistake is refused with its file, line and mend", async () => {
  const inServer = {
    "rooot /a;": 'unknown directive "rooot"; did you mean "root"?',
    "root /a\nindex b;": '"root" takes 1 argument, not 3; is a ";" missing before "index"?',
    "root /a; root /b;": '"root" is a duplicate of "root" on line 2',
    "location / { root /a; alias /b; }": '"alias" is a duplicate of "root"',
    "alias /a;": '"alias" is not allowed in server; move it into location',
    "location /;": '"location" needs a block',
    "gzip yes;": 'invalid value "yes"; expected "on" or "off"',
    "\xa0root /a;": "a no-break space?",
    "return 200 $hots;": 'unknown variable "$hots"; did you mean "$host"?',
    "return 200 'a$';": "starts no variable",
    "set $uri a;": '"$uri" is built in',
    "return 200 'a;": "never closed",
    "location ~ (?R) { }": 'cannot use the regular expression "(?R)"',
    "location /a { } location /a { }": 'duplicate location "/a"',
    "location /a { location /b { } }": 'location "/b" is outside location "/a"',
    "if ($a == b) { }": "invalid condition",
    "deny 10.1;": "expected an address",
    "deny 10.0.0.0/33;": "expected an address",
    "server_name a*b;": 'invalid name "a*b"',
    "listen 443 ssl;": 'no "ssl_certificate" is defined',
    "listen 70000;": "expected a number from 1 to 65535",
    "listen 81; listen 81;": "duplicate listen",
    "location / { fastcgi_pass php; }": "expected host:port, unix:/path or the name of an upstream",
    "access_log a mian;": 'unknown log format "mian"',
    "constructor a;": 'unknown directive "constructor"',
    "include none.conf;": 'none.conf" (2: No such file or directory)',
    "include site.conf;": "includes itself",
    "root /a }": '"root" is not ended; add a ";"',
    [`${"location / {".repeat(200)}`]: "nested more than 100 deep",
  };
  await using sandbox = new Sandbox({ "nginx.conf": "http { include site.conf; }" });
  for (const [text, cause] of Object.entries(inServer)) {
    sandbox.write({ "site.conf": `server {\n${text}\n}` });
    assert.throws(() => loadNginx(sandbox.path("nginx.conf")), ({ message }) => {
      assert.ok(
        message.startsWith(`${sandbox.path("site.conf")}:2: `) && message.includes(cause),
        `${text} gave: ${message}`,
      );
      return true;
    });
  }
});

test("globs include in sorted order, from the main file's folder, without dotfiles", async () => {
  await using sandbox = new Sandbox({
    "nginx.conf": "include sites/*/[a-c]?.conf; include none/*.conf; include sites/x/*;",
    "sites/y/a1.conf": "third; include shared.conf;",
    "sites/x/b1.conf": "second;",
    "sites/x/a1.conf": "first;",
    "sites/x/.a1.conf.swp": "{",
    "sites/y/d1.conf": "{",
    "shared.conf": "shared;",
  });
  const names = readNginxConfig(sandbox.path("nginx.conf")).directives.map(({ name }) => name);
  assert.deepEqual(names, ["first", "second", "third", "shared", "first", "second"]);
});

test("a file gives the same tree however it was saved", async () => {
  const text = `# café\nhttp {\n  root "/srv/café\n";\n}\n`;
  await using sandbox = new Sandbox();
  const treeOf = (content) => (sandbox.write({ "nginx.conf": content }), readNginxConfig(sandbox.path("nginx.conf")));
  for (const form of savedForms(text)) assert.deepEqual(treeOf(form), treeOf(text));
  assert.deepEqual(treeOf(inLatin1("# café\nroot /a;")), treeOf("#\nroot /a;"));
  assert.throws(() => treeOf(new Uint8Array([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0])), /UTF-32; save it as UTF-8/);
});

test("bext check lists every problem and exits with 1, or says ok and creates nothing", async () => {
  await using sandbox = new Sandbox({ "nginx.conf": "http {\ngzip yes;\naccess_log none/a.log;\n}" });
  const file = sandbox.path("nginx.conf");
  const failed = await runBext(sandbox, "check", "--nginx-config", "nginx.conf");
  assert.deepEqual([failed.code, failed.output.match(/\S+\.conf:\d+/g)], [1, [`${file}:2`, `${file}:3`]]);

  sandbox.write({
    "nginx.conf": "pid a.pid; http { access_log a.log;\nserver { server_name a; }\nserver { server_name a; } }",
  });
  const passed = await runBext(sandbox, "check", "--nginx-config", "nginx.conf");
  assert.equal(passed.code, 0);
  assert.match(passed.output, /warning: \S+:3: conflicting server name "a"/);
  assert.deepEqual([...Deno.readDirSync(sandbox.dir)].map(({ name }) => name), ["nginx.conf"]);
});
