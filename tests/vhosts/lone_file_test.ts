import assert from "node:assert/strict";
import { Includer } from "../../runtime/config/nginx_file.ts";
import { STOCK_FILES } from "../../runtime/config/stock_files.ts";
import { readConfigOrVhost } from "../../runtime/config/vhost_file.ts";
import { compileDryRun } from "../../runtime/process/dry_run.ts";
import { savedForms } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { startBext, startFpm } from "../support/servers.ts";

const lines = (directives) =>
  directives.flatMap(({ name, args, block = [] }) => [[name, ...args].join(" "), ...lines(block)]);

test("a lone vhost is served, with MIME types and the usual includes", ["php-fpm"], async () => {
  const port = freePort();
  await using sandbox = new Sandbox({ "www/a.css": "a{}", "www/a.php": "<?php echo $_SERVER['PATH_INFO'];" });
  sandbox.write({
    "site.conf": `upstream php { server unix:${sandbox.path("fpm.sock")}; }
      server {
        listen 127.0.0.1:${port}; root www;
        location ~ \\.php(/|$) { include snippets/fastcgi-php.conf; fastcgi_pass php; }
      }`,
  });
  const [bext] = await Promise.all([startBext(sandbox, ["serve", "--nginx-config", "site.conf"]), startFpm(sandbox)]);
  assert.equal((await bext.request("/a.css")).header("content-type"), "text/css");
  assert.equal((await bext.request("/a.php/b")).text, "/b");
});

test("a vhost's includes are found from its nginx folder, also through a link", async () => {
  await using sandbox = new Sandbox({
    "etc/mime.types": "types { text/own own; }",
    "etc/snippets/a.conf": "deny all;",
    "etc/sites-available/beside": "gzip on;",
    "etc/sites-available/site": "worker_processes 2; server { include snippets/*.conf; include beside; }",
    "etc/sites-available/broken": "server {\ninclude snippets/none.conf; }",
  });
  Deno.symlinkSync(sandbox.path("etc/sites-available/site"), sandbox.path("link"));
  for (const name of ["etc/sites-available/site", "link"]) {
    assert.deepEqual(
      lines(readConfigOrVhost(sandbox.path(name)).directives).filter((line) => !line.startsWith("user ")),
      [
        "worker_processes 2",
        "http",
        "types",
        "text/own own",
        "default_type application/octet-stream",
        "server",
        "deny all",
        "gzip on",
      ],
    );
  }
  assert.throws(
    () => readConfigOrVhost(sandbox.path("etc/sites-available/broken")),
    /broken:2: cannot read "\S+etc\/snippets\/none.conf"/,
  );
});

test("a vhost serves as its nginx.conf's user, but as root only if it says so itself", ["root"], async () => {
  await using sandbox = new Sandbox({ "conf.d/a.conf": "server {}", "conf.d/b.conf": "user root; server {}" });
  const usersOf = (name, parent) => {
    sandbox.write({ "nginx.conf": parent });
    return lines(readConfigOrVhost(sandbox.path(`conf.d/${name}`)).directives).filter((l) => l.startsWith("user "));
  };
  assert.deepEqual(usersOf("a.conf", "user daemon;"), ["user daemon"]);
  assert.deepEqual(usersOf("a.conf", "user root;"), []);
  assert.deepEqual(usersOf("b.conf", "user daemon;"), ["user root"]);
});

test("a vhost is recognised however it was saved", async () => {
  await using sandbox = new Sandbox();
  for (const form of savedForms("# http {\nserver {\n  return 204;\n}\n")) {
    sandbox.write({ site: form });
    const tree = readConfigOrVhost(sandbox.path("site"));
    assert.deepEqual([lines(tree.directives).at(-1), compileDryRun(tree).bindings(false).length], ["return 204", 1]);
  }
});

test("the stand-ins for nginx's files say what Debian's do", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  for (const name of [...STOCK_FILES.keys()].filter((name) => name !== "mime.types")) {
    const [ours, debians] = [sandbox.dir, "/etc/nginx"].map((folder) =>
      lines(new Includer([folder], { stock: STOCK_FILES }).read(`${folder}/${name}`, 0)).sort()
    );
    // Debian's security update narrowed the Host that is passed on.
    const isHost = (line) => / (HTTP_HOST|Host) /.test(line);
    assert.deepEqual(ours.filter((line) => !isHost(line)), debians.filter((line) => !isHost(line)));
  }
  const types = lines(new Includer([], { stock: STOCK_FILES }).read(sandbox.path("mime.types"), 0));
  assert.ok(types.includes("text/css css"));
});
