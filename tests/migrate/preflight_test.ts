import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { listVhosts } from "../../runtime/migrate/list.ts";
import { preflight } from "../../runtime/migrate/preflight/mod.ts";
import { reportPage } from "../../runtime/migrate/preflight/page.ts";
import { describeReport } from "../../runtime/migrate/preflight/text.ts";
import { readSource } from "../../runtime/migrate/source.ts";
import { startBackend } from "../support/backend.ts";
import { makeCertificate } from "../support/certificates.ts";
import { NGINX, test } from "../support/packages.ts";
import { fc, madeOf, SEEDED } from "../support/property.ts";
import { freePort, ROOT, Sandbox, until } from "../support/sandbox.ts";
import { writeConfig } from "../support/servers.ts";

const site = (name, body = "") => `server {\n listen 127.0.0.1:8000;\n server_name ${name};\n ${body}\n}\n`;

/** Writes the files, with %DIR% filled in, and a main file that includes sites/. */
function layOut(sandbox, files, http = "", main = undefined) {
  const filled = Object.entries(files).map(([name, text]) => [name, text.replaceAll("%DIR%", sandbox.dir)]);
  sandbox.write({ "www/index.html": "", ...Object.fromEntries(filled) });
  return writeConfig(sandbox, "nginx", 8000, `${http}\ninclude sites/*;`, main);
}

/** Blockers and warnings, each as its check, its places and the sites that it is charged to. */
function outline(report, sandbox) {
  const names = new Map(report.sites.map(({ id, domains }) => [id, domains[0]]));
  return report.problems.filter(({ severity }) => severity !== "note").map(({ check, places, sites }) => {
    const where = places.map(({ file, line }) => `${file.slice(sandbox.dir.length + 1)}:${line}`);
    return [check, ...where, ...sites.map((id) => names.get(id))].join(" ");
  });
}

function bext(args, input) {
  const command = ["run", "-A", `${ROOT}/main.ts`, "nginx", ...args];
  return spawnSync(Deno.execPath(), command, { input, encoding: "utf8" });
}

test("list gives kinds and PHP versions, of a configuration that bext would refuse", async () => {
  await using sandbox = new Sandbox({ "blog/wp-load.php": "", "shop/artisan": "", "shop/public/index.php": "" });
  Deno.symlinkSync(sandbox.path("alternative"), sandbox.path("fpm.sock"));
  Deno.symlinkSync("php8.3-fpm.sock", sandbox.path("alternative"));
  const php = (target) => `location ~ \\.php$ { fastcgi_pass ${target}; }`;
  const config = layOut(
    sandbox,
    {
      "sites/a": site("a.test", `root %DIR%/blog; ${php("unix:%DIR%/fpm.sock")} access_log %DIR%/none/log;`),
      "sites/b": site("b.test", `root %DIR%/shop/public; ${php("pool")} access_by_lua_block { if x then y("}") end }`),
      "sites/c": site("c.test", `set $php unix:%DIR%/php7.4-fpm.sock; ${php("$php")} include absent;`),
      "sites/d": site("d.test", php("$chosen")),
      "sites/e": site("e.test", "location / { proxy_pass http://127.0.0.1:9 }"),
      "sites/f": site("f.test", "wibble on; ssl_certificate absent.crt; listen 8443 ssl;"),
    },
    "upstream pool { server unix:%DIR%/php8.1-fpm.sock; } map $host $chosen { x y; default pool; }",
    "stream { server { listen 53; } }",
  );
  const { sites, incomplete } = listVhosts(readSource(config));
  assert.deepEqual(sites.map(({ domains, kind, php }) => `${domains} ${kind} ${php?.version}`), [
    "a.test WordPress 8.3",
    "b.test Laravel 8.1",
    "c.test PHP 7.4",
    "d.test PHP 8.1",
    "e.test proxy undefined",
    "f.test static undefined",
  ]);
  assert.equal(sites[5].certificate.status, "missing");
  assert.equal(incomplete.length, 2);
});

test("list says so when a mistake may have cost it a site", async () => {
  await using sandbox = new Sandbox();
  const mistakes = [
    "sever { server_name a; }",
    "gzip on\n server { server_name a; }",
    "server { root /x\n server_name a; }",
    'server { server_name a "~^(a"; }',
    "gzip on\n include more/*;",
  ];
  for (const text of mistakes) {
    assert.match(listVhosts(readSource(layOut(sandbox, { "sites/a": text }))).incomplete.join(), /sites\/a:1: /, text);
  }
});

test("every problem is told once, and charged to the sites that it affects", async () => {
  await using sandbox = new Sandbox();
  const config = layOut(
    sandbox,
    {
      "shared": "\nmirror /copy;",
      "rooted": "root %DIR%/www;",
      "maps": "map $geoip_city $city { default 1; }\nupstream unused { wibble; server 127.0.0.1:9; }\nfancyindex on;",
      "sites/a": site("a.test", "include shared; include rooted; add_header X $nothing;"),
      "sites/b": site("b.test", "include shared; root %DIR%/www; include rooted; add_header X $nothing;"),
      "sites/c": site("c.test", "include absent; add_header X $city; fancyindex off;"),
      "sites/d": site("d.test") + site("e.test", 'location / { index a }\nadd_header X "open;\nroot %DIR%/gone;'),
      "sites/f": site("f.test", "location / {"),
    },
    "include maps;",
    "user root; stream { }",
  );
  Deno.symlinkSync("nowhere", sandbox.path("sites/g"));
  const report = await preflight(readSource(config));
  assert.deepEqual(outline(report, sandbox), [
    "syntax sites/d:9 e.test",
    "syntax sites/d:10 e.test",
    "syntax sites/f:1 f.test",
    "include sites/c:4 c.test",
    "include nginx.conf:4",
    "refused nginx.conf:1",
    "refused maps:2",
    "refused maps:3 sites/c:4 a.test b.test d.test e.test f.test c.test",
    "refused shared:2 a.test b.test",
    "refused rooted:1 b.test",
    "refused maps:1 c.test",
    "refused sites/a:4 sites/b:4 a.test b.test",
    "missing-root sites/d:11 e.test",
  ]);
  assert.deepEqual([report.verdict, report.general.verdict], ["blocked", "blocked"]);
  assert.ok(report.problems.every(({ cause, mend }) => cause && mend));
});

test("a broken file of the http block is charged to every site", async () => {
  await using sandbox = new Sandbox();
  const files = { "gzip": "gzip on", "sites/a": site("a.test"), "sites/b": site("b.test") };
  const report = await preflight(readSource(layOut(sandbox, files, "include gzip; include absent;")));
  assert.deepEqual(outline(report, sandbox), ["syntax gzip:1 a.test b.test", "include nginx.conf:3 a.test b.test"]);
});

test("problems are not cut off, and notes leave a site ready", async () => {
  await using sandbox = new Sandbox();
  const many = Array.from({ length: 30 }, (_, at) => `wrong${at};`).join("\n");
  const files = {
    "sites/a": site("a.test", many),
    "sites/b": site("b.test", "proxy_buffers 8 8k; listen 81 deferred;"),
  };
  const report = await preflight(readSource(layOut(sandbox, files)));
  assert.deepEqual(report.sites.map(({ verdict, problems }) => [verdict, problems.length]), [["blocked", 30], [
    "ready",
    2,
  ]]);
  assert.match(describeReport(report), /"wrong29"[^]*"proxy_buffers"[^]*sites\/b:4 {2}b\.test/);
});

test("each backend gets one bare connection, and none when that is turned off", async () => {
  await using sandbox = new Sandbox();
  using up = startBackend(() => "");
  const down = `127.0.0.1:${freePort()}`;
  const config = layOut(sandbox, {
    "sites/a": site(
      "a.test",
      `location / { proxy_pass http://${up.address}/x/; } location /b { proxy_pass http://pool; }`,
    ),
    "sites/b": site("b.test", `set $to ${down}; location / { proxy_pass http://$to$request_uri; }`),
    "sites/c": site(
      "c.test",
      "location /a { uwsgi_pass unix:%DIR%/no.sock; } location /b { proxy_pass http://127.0.0.1:8000; }",
    ),
  }, `upstream pool { server ${up.address}; server ${down}; server 127.0.0.1:${freePort()} down; }`);
  assert.equal((await preflight(readSource(config), { connect: false })).verdict, "ready");
  assert.deepEqual(outline(await preflight(readSource(config)), sandbox), [
    "unreachable nginx.conf:3 sites/b:4 a.test b.test",
    "unreachable sites/c:4 c.test",
  ]);
  await until("the connection", () => up.connections > 0);
  assert.deepEqual([up.connections, up.seen], [1, []]);
});

test("certificates that are missing, mismatched, expired, expiring or for other names", ["openssl"], async () => {
  await using sandbox = new Sandbox();
  for (const [name, days] of [["good", 90], ["soon", 5], ["past", -1]]) {
    makeCertificate(sandbox.dir, name, { names: ["*.a.test"], days });
  }
  const secure = (name, cert, key = cert) =>
    site(name, `listen 8443 ssl; ssl_certificate ${cert}.crt; ssl_certificate_key ${key}.key;`);
  const config = layOut(sandbox, {
    "sites/a": secure("good.a.test", "good"),
    "sites/b": secure("soon.a.test", "soon"),
    "sites/c": secure("past.a.test", "past"),
    "sites/d": secure("deep.er.a.test", "good"),
    "sites/e": secure("e.a.test", "good", "soon"),
    "sites/f": secure("f.a.test", "absent"),
    "sites/g": secure("g.a.test", "absent"),
  });
  assert.deepEqual(outline(await preflight(readSource(config)), sandbox), [
    "certificate-unusable sites/e:4 e.a.test",
    "certificate-unusable sites/f:4 sites/g:4 f.a.test g.a.test",
    "certificate-expired sites/c:4 past.a.test",
    "certificate-expiring sites/b:4 soon.a.test",
    "certificate-names sites/d:4 deep.er.a.test",
  ]);
});

test("roots and sockets are tried as the serving user", ["root"], async () => {
  await using sandbox = new Sandbox({ "shut/www/index.html": "", "entered/index.html": "" });
  using _backend = startBackend(() => "", { path: sandbox.path("app.sock") });
  for (const [name, mode] of [["shut", 0o700], ["entered", 0o711], ["app.sock", 0o660]]) {
    Deno.chmodSync(sandbox.path(name), mode);
  }
  const config = layOut(
    sandbox,
    {
      "sites/a": site("a.test", "root %DIR%/shut/www;"),
      "sites/b": site("b.test", "root %DIR%/entered;"),
      "sites/c": site("c.test", "root %DIR%/unused; location / { proxy_pass http://unix:%DIR%/app.sock:/; }"),
    },
    "",
    "user nobody;",
  );
  // In a process of its own, since acting as another user holds for all threads.
  const report = JSON.parse(bext(["preflight", config, "--json"]).stdout);
  assert.deepEqual(outline(report, sandbox), ["unreadable-root sites/a:4 a.test", "unreachable sites/c:4 c.test"]);
});

test("nginx -T gives the same files and lines, however it was saved, without this machine's files", [
  "nginx",
  "openssl",
], async () => {
  await using sandbox = new Sandbox({ "blog/.env": "" });
  makeCertificate(sandbox.dir, "a", { days: 1 });
  const config = layOut(sandbox, {
    "snippets/shared": "# configuration file %DIR%/snippets/shared:\nmirror /copy;",
    "sites/a": site(
      "a.test",
      "include sites/../snippets/shared; listen unix:%DIR%/s ssl; ssl_certificate a.crt; ssl_certificate_key a.key;",
    ),
    "sites/bé": site(
      "b.test",
      `include snippets/*; root %DIR%/blog; access_log %DIR%/blog/log; location /wp-admin { }
      location ~ \\.php$ { try_files $uri =404; fastcgi_param SCRIPT_FILENAME $request_filename; fastcgi_pass unix:%DIR%/php8.2-fpm.sock; }`,
    ),
    "sites/empty": "",
  });
  const { stdout, stderr, status } = spawnSync(NGINX, ["-T", "-p", sandbox.dir, "-c", config, "-e", "stderr"], {
    encoding: "utf8",
  });
  assert.equal(status, 0, stderr);
  const ids = listVhosts(readSource(config)).sites.map(({ id }) => id);
  Deno.removeSync(sandbox.path("sites"), { recursive: true });
  const windows = `\ufeff${stderr}${stdout}`.replaceAll("\n", "\r\n");
  for (
    const saved of [
      stdout,
      stderr + stdout,
      stdout + stderr,
      `$ nginx -T\n${stdout}`,
      windows,
      Buffer.from(windows, "utf16le"),
    ]
  ) {
    sandbox.write({ dump: saved });
    const report = await preflight(readSource(sandbox.path("dump")));
    assert.deepEqual(outline(report, sandbox), [
      "refused snippets/shared:2 a.test b.test",
      "php-in-uploads sites/bé:5 b.test",
    ]);
    assert.deepEqual(report.sites.map(({ id }) => id), ids);
    assert.deepEqual(report.sites.map(({ kind, certificate }) => [kind, certificate]), [["static", null], [
      "WordPress",
      null,
    ]]);
    assert.match(report.unchecked.join(), /Roots.*Certificates.*Sockets/);
  }
  const piped = bext(["preflight", "-", "--html", sandbox.path("page.html")], Buffer.from(windows, "utf16le"));
  assert.equal(piped.status, 2);
  assert.match(piped.stdout, /Not ready to migrate\. 2 sites: 0 ready, 0 with warnings, 2 blocked/);
  assert.match(sandbox.read("page.html"), /<h1 class="blocked">/);
  assert.match(bext(["list", "-"], stdout).stdout, new RegExp(`^${ids[1]} +WordPress +8\\.2 +- +b\\.test$`, "m"));
});

test("a pasted heading makes no dump, and a failed nginx -T is told as such", async () => {
  await using sandbox = new Sandbox({
    "pasted": "# configuration file /elsewhere/nginx.conf:\nhttp { include site; }",
    "site": site("a.test"),
    "failed": 'nginx: [emerg] unknown directive "x" in /a:1\nnginx: configuration file /a test failed\n',
  });
  const { isDump, sites } = listVhosts(readSource(sandbox.path("pasted")));
  assert.deepEqual([isDump, sites.length], [false, 1]);
  assert.equal((await preflight(readSource(sandbox.path("site")))).sites[0].verdict, "ready");
  assert.throws(() => readSource(sandbox.path("failed")), /nginx -T failed: unknown directive "x"/);
});

test("the configuration's text stays text, and its secrets stay out", async () => {
  await using sandbox = new Sandbox();
  const body = `root "%DIR%/<img src=x>\x1b[2J"; fastcgi_param DB_PASSWORD hunter22 hunter22;
    location /a { proxy_pass ftp://me:swordfish@a.test; } proxy_set_header Authorization "Bearer opensesame" more;`;
  const report = await preflight(readSource(layOut(sandbox, { "sites/<b>\x1b": site('"<script>\x1b[31m"', body) })), {
    connect: false,
  });
  const [page, text] = [reportPage(report), describeReport(report)];
  assert.match(page, /&lt;script&gt;[^]*&lt;img src=x&gt;/);
  assert.doesNotMatch(page, /<script|<img|sites\/<b>|(src|href)="(?!#)|url\(/);
  assert.doesNotMatch(page + text, /\x1b/);
  assert.doesNotMatch(page + text + JSON.stringify(report), /hunter22|swordfish|opensesame/);
});

test("no text makes a preflight fail", async () => {
  await using sandbox = new Sandbox();
  const names = "server location if alias root return rewrite set map upstream proxy_pass fastcgi_pass add_header " +
    "auth_basic deny allow listen server_name ssl_certificate try_files include limit_except";
  const words = [...names.split(" "), ...'/a /a/ ~ $a $uri ($a) all 301 ssl " { { } } ; ; ; ; \n'.split(" ")];
  await fc.assert(
    fc.asyncProperty(madeOf(words.map((word) => `${word} `), 30), async (text) => {
      sandbox.write({
        dump: `# configuration file /a/main:\nhttp { include b; }\n# configuration file /a/b:\nserver { ${text} }`,
      });
      assert.ok(describeReport(await preflight(readSource(sandbox.path("dump")))));
    }),
    { ...SEEDED, numRuns: 150 },
  );
});
