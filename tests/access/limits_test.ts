import assert from "node:assert/strict";
import { formatRequest, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { connectToEachWorker, serveConfig, WORKER_ROUTE } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

const repeat = (count, target) => Array(count).fill(target);
const countOf = (status, answers) => answers.filter((answer) => answer.status === status).length;

/** A location whose requests stay in progress until their client leaves. */
const HOLD = "auth_basic closed; auth_basic_user_file /dev/null; auth_delay 1h;";

test("limit_req counts and refuses as nginx does", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/a": "a", "www/index.html": "index" });
  const files = "alias %DIR%/www/;";
  const both = await SideBySide.start(
    sandbox,
    `add_header X-Status $limit_req_status always;
    server { %LISTEN%; limit_req zone=k burst=1 nodelay;
      location /none/ { limit_req zone=k; limit_req_status 429; limit_req_log_level warn; ${files} }
      location /early/ { limit_req zone=k burst=3 delay=3; ${files} }
      location /dry/ { limit_req zone=k burst=2 delay=1; limit_req_dry_run on; ${files} }
      location /two/ { limit_req zone=k burst=3 nodelay; limit_req zone=j; ${files} }
      location /page/ { error_page 503 /a; ${files} }
      location /sub/ { auth_request /a; ${files} }
      location /guarded/ { deny all; }
      location /return { return 200 "before the limit"; }
      location /paced/ { limit_req zone=quick burst=20; add_header X-Other 1; ${files} } }
    limit_req_zone $arg_k zone=k:32k rate=1r/m;
    limit_req_zone $arg_j zone=j:32k rate=1r/m;
    limit_req_zone $binary_remote_addr zone=quick:1m rate=20r/s;`,
  );
  const long = "x".repeat(300);
  await both.allSame([
    ...["/a", "/a?k=1", "/a?k=2", "/?k=3", `/a?k=${long}1`, `/a?k=${long}2`].flatMap((target) => repeat(3, target)),
    ...["none", "early", "dry", "page", "sub", "guarded", "return"].flatMap((name) =>
      repeat(5, `/${name}/a?k=${name}`)
    ),
    ...[1, 1, 1, 2, 3, 4, 5].map((j) => `/two/a?k=two&j=${j}`),
    "/two/a?k=other&j=5",
  ]);
  assert.equal((await both.bext.request("/none/a?k=none")).status, 429);
  await both.bext.printed(/\[error\].* limiting requests, excess: [12]\.\d{3} by zone "k", client: 127\.0\.0\.1/);

  const startedAt = performance.now();
  assert.equal(countOf(200, await times(5, () => both.bext.request("/paced/a"))), 5);
  assert.ok(performance.now() - startedAt >= 190);
});

test("limit_conn counts requests in progress as nginx does", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/a": "a", "www/index.html": "index" });
  const files = "alias %DIR%/www/;";
  const both = await SideBySide.start(
    sandbox,
    `limit_conn_zone $arg_k zone=k:32k; limit_conn_zone $arg_j zone=j:32k; error_log stderr info;
    server { %LISTEN%; limit_conn k 1; add_header X-Status $limit_conn_status always;
      location /hold { ${HOLD} }
      location /more/ { limit_conn k 2; ${files} }
      location /two/ { limit_conn j 1; limit_conn k 1; limit_conn_status 429; ${files} }
      location /sub/ { auth_request /a; ${files} }
      location /dry/ { limit_conn_dry_run on; ${files} } }`,
  );
  const held = await Promise.all([both.bext, both.nginx].map(async (server) => {
    const client = await server.connect();
    await client.send(formatRequest("/hold?k=1"));
    await server.printed(/delaying unauthorized request/);
    return client;
  }));
  await both.allSame("/a /a?k=1 /a?k=2 /?k=2 /sub/a?k=2 /more/a?k=1 /dry/a?k=1 /two/a?k=1&j=1 /two/a?j=1".split(" "));
  assert.equal((await both.bext.request("/a?k=1")).status, 503);
  await both.bext.printed(/\[error\].* limiting connections by zone "k", client/);
  for (const client of held) client[Symbol.dispose]();
  await both.bext.until("the place to be free", async () => (await both.bext.request("/a?k=1")).status === 200);
});

test("limits are exact across workers, and outlive a reload and a worker's death", async () => {
  await using sandbox = new Sandbox({
    ...WORKER_ROUTE,
    "app/api/die.ts": `export const GET = () => Deno.exit(3);`,
    "www/a": "a",
  });
  const bext = await serveConfig(
    sandbox,
    `limit_req_zone $arg_k zone=rate:1m rate=1r/m; limit_conn_zone $host zone=busy:1m; error_log stderr info;
    server { %LISTEN%; bext_app %DIR%;
      location = /a { limit_req zone=rate burst=99 nodelay; }
      location = /hold { limit_conn busy 3; ${HOLD} }
      location = /free { limit_conn busy 1; alias %DIR%/www/a; }
      location = /api/die { limit_conn busy 9; } }`,
    { workers: 2, main: `${Deno.uid() === 0 ? "user root;" : ""} error_log stderr notice;` },
  );
  const clients = await connectToEachWorker(bext, 2);
  const answers = await Promise.all(clients.map(async (client) => {
    await client.send(repeat(150, formatRequest("/a?k=1")).join(""));
    const own = [];
    while (own.length < 150) own.push(await client.answer());
    return own;
  }));
  assert.deepEqual([countOf(200, answers.flat()), countOf(503, answers.flat())], [100, 200]);

  const holders = [...clients, ...await connectToEachWorker(bext, 2)];
  for (const client of holders) await client.send(formatRequest("/hold"));
  assert.equal((await Promise.race(holders.map((client) => client.answer()))).status, 503);
  await bext.until("three to be held", () => bext.output.match(/delaying unauthorized/g)?.length === 3);

  bext.signal("SIGHUP");
  await bext.printed(/reloaded/);
  assert.deepEqual([(await bext.request("/a?k=1")).status, (await bext.request("/hold")).status], [503, 503]);
  for (const client of holders) client[Symbol.dispose]();
  const isFree = async () => (await bext.request("/free"))?.status === 200;
  await bext.until("the places to be free", isFree);

  await bext.request("/api/die");
  await bext.printed(/a worker died/);
  await bext.until("the dead worker's place to be free", isFree);
});
