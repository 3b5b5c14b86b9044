import assert from "node:assert/strict";
import { readNginxConfig } from "../../runtime/config/nginx_file.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { serveToml } from "../support/sites.ts";
import { assertAnswers, assertRefused, compileToml, site } from "./support.ts";

const INCLUDE = 'include = "nginx/nginx.conf"\n';

const nginxConf = (port, backend = "127.0.0.1:1") =>
  `${IS_ROOT ? "user root;" : ""} pid nginx.pid; error_log stderr; worker_processes 1; events {}
  http {
    autoindex on; index none.html; access_log off; client_max_body_size 5;
    upstream old { server ${backend}; }
    server { listen 127.0.0.1:${port}; server_name old.test .wild.test; root html; }
  }`;

test("sites are added to an nginx.conf, which stays as it was", async () => {
  const port = freePort();
  using backend = startBackend(() => answerWith("backend"));
  await using sandbox = new Sandbox({
    "nginx/nginx.conf": nginxConf(port, backend.address),
    "nginx/html/a.css": "old ".repeat(100),
    "html/in/index.html": "index",
    "html/a.css": "new ".repeat(100),
  });
  const added = site("new", 'root = "html"\nroutes = [{ path = "/api", upstream = "old" }]');
  const server = await serveToml(sandbox, `${INCLUDE}server.access_log = "new.log"\n${added}`, { port });
  const describe = async (name) => {
    const ask = server.site(name);
    const plain = await ask("/a.css");
    const zipped = await ask("/a.css", { headers: { "Accept-Encoding": "gzip" } });
    const statuses = [(await ask("/")).status, (await ask("/a.css", { method: "POST", body: "too long" })).status];
    return [
      plain.text.slice(0, 3),
      plain.header("server").slice(0, 4),
      plain.header("content-type"),
      zipped.header("content-encoding"),
      ...statuses,
    ];
  };
  for (const name of ["old.test", "other.test"]) {
    assert.deepEqual(await describe(name), ["old", "ngin", "text/plain", undefined, 200, 413]);
  }
  assert.deepEqual(await describe("new.test"), ["new", "bext", "text/css; charset=utf-8", "gzip", 403, 405]);
  await assertAnswers(server.site("new.test"), { "/api": "backend", "/in/": "index" });
  await server.until("the log", () => sandbox.read("new.log").includes("/api"));
  assert.equal(sandbox.read("new.log").match(/POST/g).length, 1);
  assert.equal(Number(sandbox.read("nginx/nginx.pid")), server.pid);
});

test("an include alone adds nothing, and clashes are named", async () => {
  await using sandbox = new Sandbox({ "nginx/nginx.conf": nginxConf(8000) });
  const { tree } = await compileToml(sandbox, INCLUDE);
  assert.deepEqual(tree, { ...readNginxConfig(sandbox.path("nginx/nginx.conf")), secrets: [], warnings: [] });

  const everywhere = await compileToml(sandbox, `${INCLUDE}[[sites]]\ndomains = ["a.test"]\nlisten = 8000\nroot = "."`);
  assert.equal(everywhere.sites.findEndpoint("127.0.0.1", 8000).serverNamed("a.test").name, "a.test");

  await assertRefused(sandbox, {
    'include = "none.conf"': "1: there is no file none.conf",
    [INCLUDE + site("old", 'root = "."')]: '3: "old.test" on 127.0.0.1:8000 is taken by nginx/nginx.conf:5',
    [INCLUDE + site("wild", 'root = "."')]: '3: "wild.test" on 127.0.0.1:8000 is taken by',
    [`${INCLUDE}[upstreams.old]\nservers = ["127.0.0.1:2"]`]: '2: the upstream "old" exists already',
  });
});
