/** The life of the worker engine's processes. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import * as fc from "fast-check";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { madeOf, SEEDED } from "../support/property.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { serveProject, startBext } from "../support/servers.ts";

function project(settings = "") {
  return new Sandbox({
    "bext.config.toml": `[php]\nengine = "worker"\n${settings}`,
    "worker.php": `<?php require __DIR__ . '/vendor/bext/bext.php'; require __DIR__ . '/lib/version.php';
      file_put_contents('boots', getmypid() . "\\n", FILE_APPEND); Bext\\App::run(__DIR__ . '/app');`,
    "lib/version.php": "<?php function version() { return 1; }",
    "app/api/pid.php": "<?php function pid() { return getmypid(); } return fn () => pid();",
    "app/api/version.php": "<?php return fn () => version();",
    "app/api/log.php": "<?php file_put_contents('log', $_GET['n'] . ' ', FILE_APPEND); return fn () => $_GET['n'];",
    "app/api/hold.php": `<?php file_put_contents('held', 'x', FILE_APPEND);
      while (!file_exists('release')) { usleep(5000); clearstatcache(); } return fn () => version();`,
    "app/api/kill.php": "<?php shell_exec('kill -9 ' . getmypid());",
    "app/api/form.php": "<?php return fn ($method, $params, $query, $body) => array_map('bin2hex', $body['f']);",
  });
}

const pidsOf = (sandbox) => sandbox.read("boots").trim().split("\n").map(Number);

function isAlive(pid) {
  return existsSync(`/proc/${pid}`) && !/\) Z /.test(Deno.readTextFileSync(`/proc/${pid}/stat`));
}

test("the server's threads share its workers, which boot once and end with it", ["php-cli"], async () => {
  await using sandbox = project("workers = 2");
  const bext = await serveProject(sandbox, 3);
  const pids = new Set(await times(60, async () => Number((await bext.request("/api/pid")).text)));
  assert.ok(pidsOf(sandbox).length <= 2, `booted ${pidsOf(sandbox)}`);
  assert.deepEqual(pids.difference(new Set(pidsOf(sandbox))), new Set());

  assert.equal((await bext.request("/api/kill")).status, 500);
  assert.deepEqual(new Set(await times(9, async () => (await bext.request("/api/version")).text)), new Set(["1"]));

  bext.request("/api/hold").catch(() => {});
  await bext.until("a busy worker", () => sandbox.read("held"));
  await bext.stop("SIGKILL");
  await until("the workers to end", () => !pidsOf(sandbox).some(isAlive));
});

test("a worker is recycled after max_requests, and the queue is bounded", ["php-cli"], async () => {
  await using sandbox = project("workers = 1\nmax_requests = 5\nqueue = 12");
  const bext = await serveProject(sandbox);
  const pids = await times(11, async () => (await bext.request("/api/pid")).text);
  const shares = Object.values(Object.groupBy(pids, Number)).map(({ length }) => length);
  // The boot at start counts as a request, and races with these.
  assert.match(shares.sort().join(), /^(2,4,5|1,5,5)$/);

  const held = bext.request("/api/hold");
  await bext.until("a busy worker", () => sandbox.read("held"));
  const statuses = [];
  const waiting = times(15, async () => statuses.push((await bext.request("/api/pid")).status));
  await bext.until("refusals", () => statuses.length === 3);
  sandbox.write({ release: "" });
  await Promise.all([held, waiting]);
  assert.deepEqual(statuses, [...Array(3).fill(503), ...Array(12).fill(200)]);
});

test("a request that hangs holds up none that came with it, and none runs twice", ["php-cli"], async () => {
  await using sandbox = project("workers = 2");
  const bext = await serveProject(sandbox);
  await times(30, () => bext.request("/api/pid"));
  const clients = await times(40, () => bext.connect());
  const answers = clients.map((client, n) => client.request(n === 10 ? "/api/hold" : `/api/log?n=${n}`));
  const [held] = answers.splice(10, 1);
  const numbers = [...clients.keys()].filter((n) => n !== 10);
  assert.deepEqual((await Promise.all(answers)).map(({ text }) => Number(JSON.parse(text))), numbers);
  sandbox.write({ release: "" });
  assert.equal((await held).text, "1");
  assert.deepEqual(sandbox.read("log").trim().split(" ").map(Number).sort((a, b) => a - b), numbers);
  for (const client of clients) client[Symbol.dispose]();
});

test("a reload replaces the workers, and lets their requests finish", ["php-cli"], async () => {
  await using sandbox = project("workers = 2");
  const bext = await serveProject(sandbox, 2);
  const held = bext.request("/api/hold");
  await bext.until("a busy worker", () => sandbox.read("held"));
  const old = pidsOf(sandbox);
  sandbox.write({ "lib/version.php": "<?php function version() { return 22; }" });
  bext.signal("SIGHUP");
  await bext.until("the new code", async () => (await bext.request("/api/version")).text === "22");
  sandbox.write({ release: "" });
  assert.equal((await held).text, "1");
  await bext.until("the old workers to end", () => !old.some(isAlive));
  assert.equal(await bext.stop(), 0);
  await until("the new workers to end", () => !pidsOf(sandbox).some(isAlive));
});

test("bext dev picks up an edit to what the worker script includes", ["php-cli"], async () => {
  await using sandbox = project();
  const bext = await startBext(sandbox, ["dev", "--port", "0"]);
  assert.equal((await bext.request("/api/version")).text, "1");
  sandbox.write({ "lib/version.php": "<?php function version() { return 22; }" });
  await bext.until("the new code", async () => (await bext.request("/api/version")).text === "22");
});

test("multipart fields of any bytes arrive unchanged, and a cut body is refused", ["php-cli"], async () => {
  await using sandbox = project();
  const bext = await serveProject(sandbox);
  const headers = { "Content-Type": 'multipart/form-data; boundary="b.+"' };
  const value = madeOf(["\r\n", "--", "b.", "\0", "\xff", "&=%", '"', "Content-Disposition: x"]);
  await fc.assert(
    fc.asyncProperty(fc.array(value, { minLength: 1, maxLength: 4 }), async (values) => {
      const parts = values.map((value) => `--b.+\r\ncontent-disposition: form-data; name="f[]"\r\n\r\n${value}\r\n`);
      const send = (text) => bext.request("/api/form", { method: "POST", headers, body: Buffer.from(text, "latin1") });
      const expected = values.map((value) => Buffer.from(value, "latin1").toString("hex"));
      assert.deepEqual(JSON.parse((await send(`${parts.join("")}--b.+--\r\n`)).text), expected);
      assert.equal((await send(parts.join(""))).status, 400);
    }),
    { ...SEEDED, numRuns: 40 },
  );
});
