/** Real sites, on which nothing may be reported. */
import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { startFpm, writeConfig } from "../support/servers.ts";
import { installWordPress, prepareWordPress, WORDPRESS_NEEDS } from "../support/wordpress.ts";
import { httpWith } from "../vhosts/support.ts";
import { verifyIn } from "./support.ts";

test("verify is clean on WordPress", WORDPRESS_NEEDS, async () => {
  await using sandbox = new Sandbox({ "fastcgi.conf": Deno.readTextFileSync("/etc/nginx/fastcgi.conf") });
  const port = freePort();
  await Promise.all([prepareWordPress(sandbox), startFpm(sandbox)]);
  await installWordPress(sandbox, `http://blog.test:${port}`);
  const http = `include /etc/nginx/mime.types; gzip on; gzip_types text/css application/json;
    server {
      %LISTEN%; server_name blog.test; index index.php;
      location ~ /\\. { deny all; }
      location ~* /(?:uploads|files)/.*\\.php$ { deny all; }
      location / { try_files $uri $uri/ /index.php?$args; }
      rewrite /wp-admin$ $scheme://$host:$server_port$uri/ permanent;
      location ~ \\.php$ { include /etc/nginx/snippets/fastcgi-php.conf; fastcgi_pass unix:%DIR%/fpm.sock; }
      location ~* \\.(js|css|png|jpg|jpeg|gif|ico)$ { expires 30d; }
    }`;
  writeConfig(sandbox, "nginx", port, http);
  const result = await verifyIn(sandbox, { paths: ["/hello-world/", "/wp-login.php", "/feed/", "/wp-json/"] });
  assert.equal(result.verdict, "same", result.text);
  assert.deepEqual([result.same, result.notes], [result.probes, []], result.text);
  assert.ok(result.probes > 60);
  assert.deepEqual(result.backends, [`fastcgi://unix:${sandbox.path("fpm.sock")}`]);
  assert.ok(result.skipped.some(({ url }) => url.endsWith("/wp-activate.php")));
});

test("verify is clean on the vhosts of well-known applications", ["nginx", "php-fpm"], async () => {
  const names = [...Deno.readDirSync(`${import.meta.dirname}/../vhosts/sites`)].map(({ name }) => name.slice(0, -5));
  const http = httpWith(...names.sort());
  await using sandbox = new Sandbox();
  const script = `<?php declare(strict_types=1); ksort($_SERVER); echo json_encode($_SERVER);`;
  for (const [, root] of http.matchAll(/\broot %DIR%\/([^;$]+);/g)) {
    sandbox.write({ [`${root}/index.php`]: script, [`${root}/index.html`]: "<p>Hi", [`${root}/a/b.css`]: "p {}" });
  }
  await startFpm(sandbox);
  writeConfig(sandbox, "nginx", freePort(), http);
  const result = await verifyIn(sandbox);
  assert.deepEqual(result.differences, [], result.text);
  // The single-page app has no API here.
  assert.deepEqual([result.verdict, ...new Set(result.unproven.flatMap(({ statuses }) => statuses))], [
    "inconclusive",
    "502",
  ]);
  assert.ok(result.sites >= names.length && result.same > 40 * names.length, result.text);
});
