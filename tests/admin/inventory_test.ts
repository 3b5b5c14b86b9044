import assert from "node:assert/strict";
import { listSites, phpVersionOf } from "../../runtime/admin/inventory.ts";
import { idsOf } from "../../runtime/admin/site_ids.ts";
import { Sandbox } from "../support/sandbox.ts";
import { compile } from "./support.ts";

const entriesOf = (http, dir) => listSites(compile(http, dir).load).map(({ entry }) => entry);
const PHP = "location ~ \\.php$ { fastcgi_pass unix:/run/php/php8.2-fpm.sock; }";
const PROXY = "proxy_pass http://127.0.0.1:1;";

Deno.test("a site's kind follows from its directives and its folder", async () => {
  const files = [
    "wp/wp-config.php",
    "lara/artisan",
    "lara/public/index.php",
    "sym/bin/console",
    "sym/public/index.php",
  ];
  await using sandbox = new Sandbox(Object.fromEntries(files.map((file) => [file, ""])));
  for (
    const [server, kind] of [
      [`root wp; ${PHP}`, "WordPress"],
      [`location / { root lara/public; ${PHP} }`, "Laravel"],
      [`root sym/public/; ${PHP}`, "Symfony"],
      [`root missing; ${PHP} location /socket { ${PROXY} }`, "PHP"],
      [`root wp; ${PHP} if ($host = www.x) { return 301 https://x; }`, "WordPress"],
      ["root wp;", "static"],
      [`root www; location /api { ${PROXY} } location = / { return 302 /en/; }`, "static"],
      ["root www; rewrite ^/old$ /new permanent;", "static"],
      [`root www; location / { ${PROXY} }`, "proxy"],
      [`root www; location / { try_files $uri @app; } location @app { ${PROXY} }`, "proxy"],
      [`location /api { ${PROXY} }`, "proxy"],
      ["bext_app .;", "app"],
      ["return 301 https://$host$request_uri;", "redirect"],
      ["location /.well-known { root www; } location / { rewrite ^(.*)$ https://x$1 permanent; }", "redirect"],
      ["if ($host = x) { return 301 https://$host$request_uri; } return 404;", "redirect"],
    ]
  ) assert.equal(entriesOf(`server { ${server} }`, sandbox.dir)[0].kind, kind, server);
});

Deno.test("a block that only redirects joins its site, whose id depends on the domains alone", () => {
  const [site, ...others] = entriesOf(`bext_client Agency;
    server { listen 80; server_name www.a.test a.test; return 301 https://a.test; }
    server { listen 8443; server_name a.test WWW.a.test; root /srv/a/; bext_client Acme; ${PHP} }
    server { listen 81; server_name _; } server { listen 82; } server { listen 82; }`);
  assert.deepEqual(site, {
    id: "63e3",
    name: "a.test",
    domains: ["a.test", "www.a.test"],
    listens: ["0.0.0.0:8443", "0.0.0.0:80"],
    kind: "PHP",
    root: "/srv/a",
    php: { socket: "unix:/run/php/php8.2-fpm.sock", version: "8.2", upstream: null },
    certificate: null,
    client: "Acme",
    file: "/nonexistent/nginx.conf",
    line: 3,
  });
  assert.equal(entriesOf("server { server_name www.a.test a.test; }")[0].id, site.id);
  assert.equal(new Set(others.map(({ id }) => id)).size, 3);
  assert.equal(others[0].client, "Agency");
});

Deno.test("ids grow only where they would collide, whatever the order", () => {
  const sites = Array.from({ length: 2000 }, (_, index) => ({ domains: [`site${index}.test`], listens: [] }));
  const ids = idsOf(sites);
  assert.deepEqual(idsOf(sites.toReversed()).reverse(), ids);
  assert.equal(new Set(ids).size, sites.length);
  const groups = [...Map.groupBy(ids, (id) => id.slice(0, 4)).values()];
  assert.ok(groups.some((group) => group.length > 1));
  for (const group of groups) assert.ok(group.every((id) => id.length > 4 === group.length > 1), `${group}`);
});

Deno.test("the PHP version is read from the socket's name", () => {
  const sockets = {
    "unix:/run/php/php8.2-fpm.sock": "8.2",
    "unix:/run/php-fpm-7.4-shop.sock": "7.4",
    "unix:/var/opt/remi/php83/run/php-fpm/www.sock": "8.3",
    "unix:/opt/plesk/php/8.1/fpm.sock": "8.1",
    "php84:9000": "8.4",
    "unix:/run/php/php-fpm.sock": null,
    "unix:/run/php/9001.sock": null,
    "php:9000": null,
  };
  for (const [socket, version] of Object.entries(sockets)) assert.equal(phpVersionOf(socket), version, socket);
});
