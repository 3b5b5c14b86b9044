import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveProject } from "../support/servers.ts";
import { listen } from "./support.ts";

const APP = {
  "app/topics.json": `{ "orders:*": "/api/may-listen" }`,
  "app/api/may-listen.php": String.raw`<?php
    return fn ($method, $params, $query) => ['allow' => $query['topic'] === 'orders:' . ($_COOKIE['user'] ?? '')];`,
  "app/api/start.php": String.raw`<?php
    return fn () => [Bext\App::schedule('report', '* * * * * *', '/api/report')];`,
  "app/api/report.php": String.raw`<?php
    return function () {
      if (!isset($_SERVER['HTTP_X_BEXT_SCHEDULE'])) return ['status' => 403];
      Bext\App::publish('orders:ann', ['by' => $_SERVER['HTTP_X_BEXT_SCHEDULE']]);
      return [];
    };`,
};

test("an app of PHP alone authorises listeners, and publishes from a scheduled route", async () => {
  await using sandbox = new Sandbox(APP);
  const bext = await serveProject(sandbox);
  const listenAs = (user) => listen(bext, "topic=orders:ann", { headers: { Cookie: `user=${user}` } });
  assert.equal((await listenAs("bob")).head.status, 403);
  const ann = await listenAs("ann");
  assert.equal((await bext.request("/api/report", { headers: { "X-Bext-Schedule": "forged" } })).status, 403);
  await bext.request("/api/start");
  assert.deepEqual((await ann.heard(1))[0], ["orders:ann", { by: "report" }]);
});
