/** Real sites, on which nothing may be reported. WordPress itself is verified in takeover/guide_test.ts. */
import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { startFpm, writeConfig } from "../support/servers.ts";
import { httpWith } from "../vhosts/support.ts";
import { verifyIn } from "./support.ts";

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
