/** Where routes, policies, plugins and files meet. */
import assert from "node:assert/strict";
import { printTree } from "../../runtime/config/printer.ts";
import { fromByteString } from "../../runtime/common/bytes.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { startBext } from "../support/servers.ts";
import { assertAnswers, assertRefused, compileToml, site } from "./support.ts";

const KEY = { headers: { "X-Api-Key": "0123456789abcdef" } };
const texts = (...names) => Object.fromEntries(names.map((name) => [name, name]));

const FILES = {
  ...texts(
    "www/index.html",
    "www/docs/index.html",
    "www/menu/start.htm",
    "www/a.txt",
    "www/b.txt.gz",
    "www/open/a.txt",
  ),
  ...texts("www/report.json", "www/report.json.gz", "www/scan.jpg", "www/scan.webp", "www/scan.jpg.webp", "www/b.webp"),
  ...texts("shop/public/docs/index.html"),
  "shop/app/api/a.ts": 'export const GET = () => new Response("a");',
  "shop/app/pages/index.ts": 'export const layout = false; export default (c) => `${c.req.header("x-team")}`;',
  "shop/app/api/team.ts": 'export const GET = (c) => c.text(`${c.req.header("x-team")}`);',
  "count.ts": "export default () => { let n = 0; return (c) => c.text(`${++n}`); };",
  "stall.ts": "export default () => () => new Promise(() => {});",
  "override.ts": `export default () => (c, next) => {
    const method = c.req.query("method");
    if (method) c.req.raw = new Request(c.req.url, { method, headers: c.req.raw.headers });
    return next();
  };`,
  "nginx/users": "ann:{PLAIN}secret\n",
  ...texts("nginx/html/index.html"),
};

/** Each line of its http block would weaken a site that inherited it. */
const nginxConf = (port) =>
  `${IS_ROOT ? "user root;" : ""} error_log stderr; events {}
  http {
    access_log off;
    set_real_ip_from 127.0.0.1; real_ip_header X-Visitor;
    bext_shield_allow 127.0.0.1; bext_shield_allow_agents scanner;
    dav_methods PUT; autoindex on; bext_cors *; more_set_headers "X-Old: 1";
    proxy_ignore_headers Set-Cookie Cache-Control;
    limit_req_zone $http_x_limit zone=old:64k rate=1r/m; limit_req zone=old;
    server {
      listen 127.0.0.1:${port}; server_name old.test; root html;
      location = /address { return 200 $remote_addr; }
      location / { bext_request_header Authorization ""; try_files /none /index.html; }
      location = /index.html { auth_basic Old; auth_basic_user_file users; }
    }
  }`;

const INCLUDE = 'include = "nginx/nginx.conf"\n';
const toml = (backend) =>
  `${INCLUDE}trusted_proxies = []
  [policies.key]
  type = "api_key"
  keys = { ann = "0123456789abcdef" }
  [policies.office]
  type = "addresses"
  allow = ["192.0.2.1"]
  [policies.bots]
  type = "shield"
  deny_agents = ["scanner"]
  [conditions.staff]
  addresses = ["::ffff:127.0.0.1"]
  cookies = { staff = true }
  [conditions.deleting]
  methods = ["DELETE"]
  ` + [
    site("plain", 'root = "www"\npolicies = ["bots"]\nroutes = [{ path = "/docs", policies = ["office"] }]'),
    site("cached", `proxy = "${backend}"\ncache = "1h"`),
    site(
      "files",
      `root = "www"\nprecompressed = true\nwebp = { convert = false }
      routes = [
        { regex = '\\.(html|jpg)$', policies = ["key"] },
        { exact = "/report.json", policies = ["key"] },
        { path = "/menu", index = ["start.htm"] },
        { exact = "/menu/start.htm", policies = ["key"] },
        { path = "/shop", app = "shop", strip_prefix = true },
      ]`,
    ),
    site(
      "guarded",
      `proxy = "${backend}"
      plugins = [{ use = "hono/bearer-auth", config = { token = "sesame" } }]
      routes = [{ path = "/open", inherit_plugins = false }]`,
    ),
    site(
      "override",
      `proxy = "${backend}"\nplugins = ["./override.ts"]
      routes = [{ path = "/", when = "deleting", otherwise = "continue", policies = ["key"] }]`,
    ),
    site(
      "teams",
      `app = "shop"
      routes = [
        { path = "/", when = "staff", request_headers.set.X-Team = "staff" },
        { path = "/a", app = "shop", strip_prefix = true, request_headers.set.X-Team = "a" },
      ]`,
    ),
    site("count", 'root = "www"\nplugins = ["./count.ts"]\nroutes = [{ path = "/a", listing = true }]'),
    site("stall", 'root = "www"\nplugins = ["./stall.ts"]\nplugin_timeout = "20ms"'),
  ].join("");

test("features together, served from a dump", async (t) => {
  const port = freePort();
  let answers = 0;
  using backend = startBackend(({ target }) =>
    target === "/mine" ? answerWith(`${++answers}`, { headers: ["Set-Cookie: a=1"] }) : answerWith(target)
  );
  await using sandbox = new Sandbox({ ...FILES, "nginx/nginx.conf": nginxConf(port) });
  const { tree } = await compileToml(
    sandbox,
    toml(backend.address).replaceAll("%LISTEN%", `listen = "127.0.0.1:${port}"`),
  );
  sandbox.write({ "dump.conf": fromByteString(printTree(tree, { showsSecrets: true })) });
  const server = await startBext(sandbox, ["serve", "--nginx-config", "dump.conf", "--workers", "1"]);
  const ask = (name) => (target, options = {}) =>
    server.request(target, { ...options, headers: { Host: `${name}.test`, ...options.headers } });

  await t.step("an included http block lends its limits, and nothing that loosens", async () => {
    const claim = { headers: { "X-Visitor": "192.0.2.1" } };
    await assertAnswers(ask("old"), { "/address": "192.0.2.1" }, claim);
    await assertAnswers(ask("plain"), { "/docs/": 403, "/open/": 403 }, claim);
    await assertAnswers(ask("plain"), { "/": 403 }, { headers: { "User-Agent": "scanner" } });
    await assertAnswers(ask("plain"), { "/new.txt": 405 }, { method: "PUT", body: "a" });
    const page = await ask("plain")("/", { headers: { Origin: "https://other.test" } });
    assert.deepEqual([page.status, page.header("access-control-allow-origin"), page.header("x-old")], [
      200,
      undefined,
      undefined,
    ]);
    for (const count of ["1", "2"]) await assertAnswers(ask("cached"), { "/mine": count });
    await assertAnswers(ask("plain"), { "/a.txt": 200, "/b.webp": 503 }, { headers: { "X-Limit": "1" } });
    await assertRefused(sandbox, {
      [INCLUDE + site("a", 'root = "www"')]:
        '2: nginx/nginx.conf:4: set_real_ip_from does not hold for this site; add trusted_proxies = ["127.0.0.1"]',
    });
  });

  await t.step("auth_basic sees a password that was removed for the backend", async () => {
    const as = (pair) => ({ headers: { Authorization: `Basic ${btoa(pair)}` } });
    await assertAnswers(ask("old"), { "/a": "nginx/html/index.html" }, as("ann:secret"));
    await assertAnswers(ask("old"), { "/a": 401 }, as("ann:wrong"));
  });

  await t.step("a folder is no way round its index file's policy", async () => {
    const pages = {
      "/": "www/index.html",
      "/docs/": "www/docs/index.html",
      "/menu/": "www/menu/start.htm",
      "/shop/docs/": "shop/public/docs/index.html",
    };
    await assertAnswers(ask("files"), Object.fromEntries(Object.keys(pages).map((path) => [path, 401])));
    await assertAnswers(ask("files"), pages, KEY);
    await assertAnswers(ask("files"), { "/a.txt": 200, "/shop/api/a": "a" });
  });

  await t.step("nor is a sidecar round its original's", async () => {
    await assertAnswers(ask("files"), { "/report.json.gz": 404, "/scan.webp": 404, "/scan.jpg.webp": 404 });
    await assertAnswers(ask("files"), { "/b.webp": 200, "/b.txt.gz": 200 });
    const headers = { ...KEY.headers, Accept: "image/webp" };
    await assertAnswers(ask("files"), { "/scan.jpg": "www/scan.jpg.webp" }, { headers });
  });

  await t.step("a route without the site's plugins opens only its own paths", () =>
    assertAnswers(ask("guarded"), {
      "/admin": 401,
      "/open/a": "/open/a",
      "/open/..;/admin": 404,
      "/open/%252e%252e/admin": 404,
      "/admin/../open/a": "/open/a",
    }));

  await t.step("conditions are tested again on what a plugin has made of the request", async () => {
    await assertAnswers(ask("override"), { "/a": 200, "/a?method=DELETE": 401 });
    await assertAnswers(ask("override"), { "/a?method=DELETE": 200 }, KEY);
  });

  await t.step("a claim to another method is refused, or for a POST warned of", async () => {
    await assertAnswers(ask("override"), { "/a?_method=delete": 404, "/a?.method=DELETE": 404, "/a?_method=PUT": 200 });
    await assertAnswers(ask("override"), { "/a": 404 }, { headers: { "X-HTTP-Method-Override": "DELETE" } });
    assert.match(tree.warnings.join(), /add "POST" to the condition/);
  });

  await t.step("an app's cached page does not carry one route's header to another", async () => {
    await assertAnswers(ask("teams"), { "/api/team": "staff", "/?1": "undefined" }, { headers: { Cookie: "staff=1" } });
    await assertAnswers(ask("teams"), { "/?1": "undefined", "/a/?2": "undefined", "/?2": "undefined" });
  });

  await t.step("a plugin is one for all routes, and has its time limit", async () => {
    await assertAnswers(ask("count"), { "/": "1", "/a": "2", "/b": "3" });
    await assertAnswers(ask("stall"), { "/": 504 });
    await server.printed(/did not finish within 20 ms/);
  });
});

test("an app's PHP routes get the pool that an upstream names", async () => {
  await using sandbox = new Sandbox({ "app/api/a.php": "<?php return 1;" });
  const using = (servers) => site("a", 'app = "."\nphp = "pool"') + `[upstreams.pool]\nservers = [${servers}]`;
  const { tree } = await compileToml(sandbox, using('"127.0.0.1:9001"'));
  assert.match(printTree(tree), /bext_php_fpm 127\.0\.0\.1:9001;/);
  const twice = await compileToml(sandbox, site("b", 'app = "."\nphp = "127.0.0.1:9002"') + using('"127.0.0.1:9001"'));
  assert.match(twice.sites.load.warnings.join(), /:10: the app's PHP routes run as set at \S+:1, and not on this pool/);
  await assertRefused(sandbox, {
    [using('"127.0.0.1:9001", "127.0.0.1:9002"')]: `5: an app's PHP routes run on one pool, not on the group "pool"`,
  });
});

test("a dump hides a token wherever it stands before a URL's host", async () => {
  await using sandbox = new Sandbox({ "www/index.html": "" });
  const urls = ["t0ken", "t0ken:", "t0ken:x-oauth-basic", ":t0ken"].map((user, n) =>
    `X-${n} = "https://${user}@a.test/"`
  );
  const { tree } = await compileToml(sandbox, site("a", `root = "www"\nrequest_headers.set = { ${urls} }`));
  assert.equal(printTree(tree).match(/https:\/\/<hidden>@a\.test/g).length, 4);
  assert.doesNotMatch(printTree(tree), /t0ken/);
});

test("a policy that was meant for a site, and missed it, is pointed out", async () => {
  await using sandbox = new Sandbox({ "www/index.html": "" });
  const using = (line) =>
    site("a", `root = "www"\n${line}`) + '[policies.p]\ntype = "addresses"\nallow = ["192.0.2.1"]';
  const warningsOf = async (line) => (await compileToml(sandbox, using(line))).tree.warnings.join();
  assert.match(await warningsOf(""), /:6: the policy "p" guards nothing/);
  assert.equal(await warningsOf('routes = [{ path = "/a", policies = ["p"] }]'), "");
  await assertRefused(sandbox, {
    [using('policy = ["p"]')]: '5: unknown key "sites.0.policy"; did you mean "policies"?',
    [using('policies = "p"')]: "5: sites.0.policies: expected a list; write even one value in brackets",
  });
});
