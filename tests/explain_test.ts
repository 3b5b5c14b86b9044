import assert from "node:assert/strict";
import { readNginxConfig } from "../runtime/config/nginx_file.ts";
import { explain } from "../runtime/explain/explain.ts";
import { explanationAsText } from "../runtime/explain/text.ts";
import { test } from "./support/packages.ts";
import { Sandbox } from "./support/sandbox.ts";
import { runBext, serveConfig } from "./support/servers.ts";

const SITE = `http {
  limit_req_zone $binary_remote_addr zone=slow:1m rate=1r/m;
  server { listen 80; return 444; }
  server {
    listen 80; server_name shop.test; root www; access_log access.log; index index.php;
    rewrite ^/old/(.*) /$1;
    error_page 404 /gone.html;
    bext_app .;
    location / { try_files $uri $uri/ /index.php?$args; }
    location /office/ {
      allow 10.0.0.0/8;
      deny all;
    }
    location ~ \\.php$ { fastcgi_param SCRIPT_FILENAME $request_filename; fastcgi_pass UPSTREAM; }
    location /proxy/ { proxy_pass http://UPSTREAM:/v1/; }
    location /uwsgi/ { uwsgi_pass UPSTREAM; }
    location /scgi/ { scgi_pass UPSTREAM; }
    location /dav/ { dav_methods PUT DELETE MKCOL; create_full_put_path on; }
    location /asks/ { auth_request /proxy/who; }
    location /slow/ { limit_req zone=slow; }
    location /members/ { auth_basic Members; auth_basic_user_file users; }
    location /if/ { if ($http_x_beta) { return 302 /beta; } }
    location /loop { rewrite ^ /loop last; }
  }
}`;

function shop() {
  const sandbox = new Sandbox({
    ...Object.fromEntries(
      ["index.php", "gone.html", "a.css", "office/a", "dav/a", "asks/a", "slow/a", "members/a"].map((
        name,
      ) => [`www/${name}`, name]),
    ),
    "users": "ada:{PLAIN}secret\n",
    "app/pages/items/[id].ts": `Deno.writeTextFileSync(import.meta.dirname + "/ran", ""); export default "item";`,
  });
  sandbox.write({ "nginx.conf": SITE.replaceAll("UPSTREAM", `unix:${sandbox.path("up.sock")}`) });
  const ask = (path, more) =>
    explain(readNginxConfig(sandbox.path("nginx.conf")), { url: `shop.test${path}`, ...more });
  return Object.assign(sandbox, { ask });
}

const outline = ({ steps }) => steps.map(({ kind, line }) => `${kind} ${line}`);
const everyFile = async (sandbox) => (await sandbox.run("find", [".", "-printf", "%p %s %T@\n"])).output;

test("it names the server, each rewrite, the locations and the upstream, with their lines", async () => {
  await using sandbox = shop();
  const found = await sandbox.ask("/old/hello?a=1");
  assert.deepEqual(outline(found), ["server 4", "rewrite 6", "location 9", "content 9", "location 14", "content 14"]);
  assert.deepEqual(found.steps[1].notes, ["/old/hello?a=1 becomes /hello?a=1"]);
  assert.deepEqual(found.steps[3].notes, [`${sandbox.dir}/www/hello is missing`, "/hello?a=1 becomes /index.php?a=1"]);
  const { kind, target, details, file, line } = found.result;
  assert.deepEqual(
    [kind, target, details.SCRIPT_FILENAME, file, line],
    [
      "upstream",
      `fastcgi://unix:${sandbox.dir}/up.sock`,
      sandbox.path("www/index.php"),
      sandbox.path("nginx.conf"),
      14,
    ],
  );
  assert.deepEqual(JSON.parse(JSON.stringify(found)), found);
});

test("it names the access rule that decides, and follows methods, headers and error pages", async () => {
  await using sandbox = shop();
  const decision = ({ steps, result }) => {
    const { line, notes } = steps.find(({ kind }) => kind === "access");
    return [line, notes.at(-1), result.status];
  };
  assert.deepEqual(decision(await sandbox.ask("/office/a")), [12, "refuses with 403", 403]);
  assert.deepEqual(decision(await sandbox.ask("/office/a", { from: "10.1.2.3" })), [11, "allows", 200]);
  assert.deepEqual(decision(await sandbox.ask("/members/a")), [21, "refuses with 401", 401]);
  const headers = [`Authorization: Basic ${btoa("ada:secret")}`];
  assert.deepEqual(decision(await sandbox.ask("/members/a", { headers })), [21, "allows", 200]);

  const redirected = await sandbox.ask("/if/", { headers: ["X-Beta: 1"] });
  assert.deepEqual(redirected.steps.slice(-2).map(({ notes }) => notes), [["holds"], ["redirects with 302 to /beta"]]);
  const missing = await sandbox.ask("/if/none");
  assert.ok(outline(missing).includes("error page 7"));
  assert.deepEqual([missing.result.status, missing.result.target], [404, sandbox.path("www/gone.html")]);
  assert.equal((await sandbox.ask("/a.css", { method: "post" })).result.status, 405);
  assert.equal((await sandbox.ask("/", { headers: ["Host: other.test"] })).result.kind, "closed");
  assert.match(explanationAsText(await sandbox.ask("/loop")), /redirection cycle[^]*result +500/);
});

test("it contacts nothing, writes nothing, counts nothing and runs no app code", async () => {
  await using sandbox = shop();
  using upstream = Deno.listen({ transport: "unix", path: sandbox.path("up.sock") });
  const before = await everyFile(sandbox);
  const cases = [
    ["/proxy/a?b", "POST", "upstream"],
    ["/uwsgi/", "GET", "upstream"],
    ["/scgi/", "GET", "upstream"],
    ["/index.php", "GET", "upstream"],
    ["/dav/a", "DELETE", "write"],
    ["/dav/b/c", "PUT", "write"],
    ["/dav/d/", "MKCOL", "write"],
    ["/items/7", "GET", "route"],
    ["/asks/a", "GET", "file"],
    ["/slow/a", "GET", "file"],
    ["/slow/a", "GET", "file"],
  ];
  for (const [path, method, kind] of cases) {
    assert.deepEqual([path, (await sandbox.ask(path, { method })).result.kind], [path, kind]);
  }
  assert.match(
    explanationAsText(await sandbox.ask("/asks/a")),
    /\| +would ask http:\S+\/v1\/who; .*assumed to answer 200/,
  );
  assert.equal(await everyFile(sandbox), before);
  // The first connection in the queue is this one.
  using ours = await Deno.connect({ transport: "unix", path: sandbox.path("up.sock") });
  await ours.write(new Uint8Array([255]));
  using first = await upstream.accept();
  const byte = new Uint8Array(1);
  await first.read(byte);
  assert.equal(byte[0], 255);
});

test("its verdict is the running server's", async () => {
  await using sandbox = new Sandbox({ "www/d/index.html": "index", "www/é .txt": "text", "www/e/a": "" });
  const bext = await serveConfig(
    sandbox,
    `server { %LISTEN%; location = /in { internal; } location /p/ { limit_except GET { deny all; } alias %DIR%/www/d/; } }`,
  );
  const tree = readNginxConfig(sandbox.path("bext.conf"));
  for (const path of ["/d", "/d/", "/e/", "/%C3%A9%20.txt", "/in", "/p/", "/d/../../x", "/d//./index.html?a", "/%00"]) {
    for (const method of ["GET", "POST"]) {
      const { result } = await explain(tree, { url: `http://localhost:${bext.port}${path}`, method });
      const answer = await bext.request(path, { method });
      assert.deepEqual([method, path, result.status], [method, path, answer.status]);
      assert.equal(
        result.kind === "file" && Deno.readTextFileSync(result.target),
        answer.status === 200 && answer.text,
      );
    }
  }
});

test("bad input is refused in words, and control characters stay text", async () => {
  await using sandbox = shop();
  await assert.rejects(sandbox.ask(":81/"), /nothing listens on port 81; the ports are 80/);
  await assert.rejects(sandbox.ask(":x/"), /is not a URL/);
  await assert.rejects(sandbox.ask("/", { headers: ["A: b\r\nC: d"] }), /is not a header/);
  await assert.rejects(sandbox.ask("/", { method: "GET /x" }), /is not a method/);
  await assert.rejects(sandbox.ask("/", { from: "me" }), /is no IP address/);
  assert.match(explanationAsText(await sandbox.ask("/%1b[2J%0a")), /takes \/\\x1B\[2J\\x0A\n/i);
});

test("the command explains a project, as text or as JSON", async () => {
  await using sandbox = new Sandbox({ "app/api/items/[id].ts": "throw new Error();", "public/a.txt": "" });
  const [text, json] = await Promise.all([
    runBext(sandbox, "explain", "/api/items/7", "-X", "PUT", "-H", "A: b", "-H", "C: d"),
    runBext(sandbox, "explain", "http://localhost:3000/a.txt", ".", "--json"),
  ]);
  assert.match(text.output, /^request +PUT \/api\/items\/7 [^]*\nresult +route \S+app\/api\/items\/\[id\]\.ts /);
  assert.equal(JSON.parse(json.output).result.target, sandbox.path("public/a.txt"));
});
