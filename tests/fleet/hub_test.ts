import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { DatabaseSync } from "node:sqlite";
import { fetchState, sendChanges } from "../../runtime/migrate/fleet/hub_client.ts";
import { diffWithHub, syncToHub } from "../../runtime/migrate/fleet/sync.ts";
import { adminClient, compile, TOKEN } from "../admin/support.ts";
import { missingOf, test } from "../support/packages.ts";
import { IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { useDashboard } from "./browser_steps.ts";
import { useCommands } from "./command_steps.ts";
import { facts, machineWith, php, READER, startHub, vhost } from "./support.ts";

const states = ({ sites }) => sites.map(({ domains, action, state }) => `${domains[0]} ${action ?? state}`);
const changes = (more) => ({ revision: 0, sites: [], stale: [], remove: [], ...more });
const added = (all) => ({ sites: all.map((facts) => ({ replaces: null, facts })) });

test("a hub with two workers, and without root where there is root", async (t) => {
  await using sandbox = new Sandbox();
  const hub = await startHub(sandbox, { workers: 2, main: IS_ROOT ? "user nobody;" : "" });
  const { call, join, sitesOf } = hub;
  const file = sandbox.path(".bext/hub/fleet.sqlite");
  const config = (...servers) => machineWith(sandbox, ...servers);

  await t.step({
    name: "the dashboard shows sites by client, assigns clients and issues keys (needs chromium)",
    ignore: missingOf(["chromium"]).length > 0 && !Deno.env.get("BEXT_TEST_NO_SKIP"),
    fn: () => useDashboard(sandbox, hub),
  });
  await t.step("login, diff, sync-cloud and logout", () => useCommands(sandbox, hub));

  await t.step("sites go from new to synced, drift and stale, and keep their client throughout", async () => {
    const web = await join("web-1");
    const first = config(vhost("shop.example", php("8.1")), vhost("blog.example"), vhost("old.example"));
    assert.deepEqual((await diffWithHub(web, first)).counts, { synced: 0, new: 3, drift: 0, stale: 0, unknown: 0 });
    await syncToHub(web, first, { only: [first.sites[0].id], client: "Acme" });
    assert.deepEqual(states(await diffWithHub(web, first)), [
      "shop.example synced",
      "blog.example new",
      "old.example new",
    ]);
    await syncToHub(web, first, {});
    const old = (await sitesOf(web))[2];
    await call(`PATCH /v1/fleet/sites/${old.number}`, { client: " Bäcker " });

    const second = config(vhost("shop.example www.shop.example", php("8.3")), vhost("blog.example"));
    const diff = await diffWithHub(web, second);
    assert.deepEqual(states(diff), ["shop.example drift", "blog.example synced", "old.example stale"]);
    assert.deepEqual(diff.sites[0].differences.map(({ field }) => field), [
      "id",
      "domains",
      "php.version",
      "php.socket",
    ]);
    assert.deepEqual(diff.sites[0].differences[2], { field: "php.version", hub: "8.1", here: "8.3" });
    await syncToHub(web, second, {});
    const shown = async () => (await sitesOf(web)).map((site) => [site.domains.length, site.client, !!site.staleSince]);
    assert.deepEqual(await shown(), [[2, "Acme", false], [1, null, false], [1, "Bäcker", true]]);
    await syncToHub(web, first, {});
    assert.deepEqual(await shown(), [[1, "Acme", false], [1, null, false], [1, "Bäcker", false]]);
    await syncToHub(web, second, { prune: true, client: "" });
    assert.deepEqual(await shown(), [[2, null, false], [1, null, false]]);
    await assert.rejects(syncToHub(web, first, { only: [first.sites[2].id, "0000"] }), /no site has the id 0000/);
    assert.equal((await sitesOf(web)).length, 2);
  });

  await t.step("an assigned client goes before the configured one", async () => {
    const web = await join("web-clients");
    await syncToHub(web, config(vhost("a.example", "bext_client One;")), {});
    const [{ number, client }] = await sitesOf(web);
    assert.equal(client, "One");
    await call(`PATCH /v1/fleet/sites/${number}`, { client: "Two" });
    await syncToHub(web, config(vhost("a.example", "bext_client Three;")), {});
    assert.equal((await sitesOf(web))[0].client, "Two");
    await call(`PATCH /v1/fleet/sites/${number}`, { client: null });
    assert.equal((await sitesOf(web))[0].client, "Three");
  });

  await t.step("a configuration that is read in part takes nothing away", async () => {
    const web = await join("web-partial");
    await syncToHub(web, config(vhost("a.example b.example"), vhost("c.example")), {});
    const faults = ["include gone.conf;", "server { listen", `gzip on ${vhost("c.example")}`, vhost("c.example ~(")];
    for (const broken of [...faults.map((fault) => [vhost("b.example"), fault]), []]) {
      const local = config(...broken);
      await assert.rejects(syncToHub(web, local, { prune: true }), /--prune needs the whole configuration/);
      assert.ok(states(await syncToHub(web, local, {})).includes("a.example left alone"));
      const kept = (await sitesOf(web)).slice(0, 2).map(({ domains, staleSince }) => [domains.join(), staleSince]);
      assert.deepEqual(kept, [["a.example,b.example", null], ["c.example", null]]);
    }
  });

  await t.step("a key reaches its own machine's sites, and nothing else", async () => {
    const [one, two] = [await join("one"), await join("two")];
    const local = config(vhost("same.example"));
    await Promise.all([syncToHub(one, local, {}), syncToHub(two, local, {})]);
    const before = await sitesOf(one);
    const [{ number }] = before;
    assert.notEqual((await sitesOf(two))[0].number, number);
    for (
      const change of [{ remove: [number] }, { stale: [number] }, { sites: [{ replaces: number, facts: facts("x") }] }]
    ) {
      await assert.rejects(sendChanges(two, changes({ revision: 1, ...change })), /404: this machine has no site/);
    }
    for (const machine of ["one", one.machineId, "nobody"]) {
      await assert.rejects(fetchState({ ...two, machine }), /403: this key is for the machine "two" alone/);
    }
    assert.equal((await fetchState({ ...two, machineId: one.machineId })).machine.name, "two");
    assert.deepEqual(await sitesOf(one), before);
    for (const route of ["GET /v1/fleet", "POST /v1/fleet/keys", "GET /v1/config"]) {
      assert.equal((await adminClient(hub.port, two.key)(route)).status, 401);
    }

    assert.ok(!Buffer.from(Deno.readFileSync(file)).includes(two.key.slice(-32)));
    assert.ok(!(await call("GET /v1/fleet")).text.includes(two.key.slice(-32)));
    const next = await join("two");
    assert.equal((await call(`DELETE /v1/fleet/keys/${two.keyId}`)).status, 200);
    await assert.rejects(fetchState(two), /does not accept the key/);
    assert.equal((await call("PATCH /v1/fleet/machines/two", { name: "ONE" })).status, 409);
    await call("PATCH /v1/fleet/machines/two", { name: "second" });
    const { machine, counts } = await diffWithHub(next, local);
    assert.deepEqual([machine.name, counts.synced], ["second", 1]);
    await call("DELETE /v1/fleet/machines/second");
    await assert.rejects(fetchState(next), /does not accept the key/);
    assert.deepEqual([await sitesOf(two), await sitesOf(one)], [[], before]);
  });

  await t.step("admin tokens sync too, and machines of one host name stay apart", async () => {
    const local = config(vhost("same.example"));
    const as = (digit, key = TOKEN) => ({ url: hub.url, key, machineId: digit.repeat(32) });
    const [first, second] = await Promise.all([syncToHub(as("1"), local, {}), syncToHub(as("2"), local, {})]);
    assert.notEqual(first.machine.name, second.machine.name);
    assert.equal((await diffWithHub(as("1", READER), local)).counts.synced, 1);
    await assert.rejects(syncToHub(as("1", READER), local, {}), /403: this token may only read/);
    await assert.rejects(syncToHub({ ...as("1"), machine: "hub" }, local, {}), /is the hub itself/);
    for (
      const route of [
        "POST keys",
        "DELETE keys/1",
        ...["PATCH", "DELETE"].flatMap((m) => [`${m} machines/one`, `${m} sites/1`]),
      ]
    ) {
      assert.equal((await adminClient(hub.port, READER)(route.replace(" ", " /v1/fleet/"), {})).status, 403, route);
    }
  });

  await t.step("the hub lists its own sites, and judges certificates by today's date", async () => {
    assert.deepEqual((await sitesOf({ machineId: "hub" })).map(({ domains }) => domains), [["agency.example"]]);
    const web = await join("web-certificates");
    const ending = (days) => ({ certificate: { expires: days && new Date(Date.now() + days * 864e5).toISOString() } });
    await sendChanges(web, changes(added([60, 3, -1, null].map((days) => facts("a", ending(days))))));
    const statuses = (await sitesOf(web)).map(({ certificate }) => certificate.status);
    assert.deepEqual(statuses, ["ok", "expiring", "expired", "unreadable"]);
  });

  await t.step("uploads are checked and bounded, and a refused one changes nothing", async () => {
    const web = await join("web-bounds");
    const send = (body) => adminClient(hub.port, web.key)("POST /fleet/v1/sync", body);
    const wrong = [{ root: "/srv" }, { id: "../x" }, { domains: ["x".repeat(256)] }, { client: "a\nb" }, { kind: "x" }];
    for (const more of [...wrong, { certificate: { expires: "soon" } }, { domains: Array(1001).fill("a") }]) {
      assert.equal((await send(changes(added([facts("a"), facts("b", more)])))).status, 400, JSON.stringify(more));
    }
    const announced = { "Content-Type": "application/json", "Content-Length": 5e6 };
    assert.equal((await adminClient(hub.port, web.key)("POST /fleet/v1/sync", undefined, announced)).status, 413);
    const large = facts("a", { domains: Array(1000).fill("x".repeat(255)) });
    await assert.rejects(sendChanges(web, changes(added(Array(9).fill(large)))), /413: .* bytes for a machine/);
    assert.deepEqual(await sitesOf(web), []);

    const racing = await Promise.all([1, 2, 3].map(() => send(changes(added([facts("a")])))));
    assert.deepEqual(racing.map(({ status }) => status).sort(), [200, 409, 409]);
    const many = changes({ revision: 1, ...added(Array(5000).fill(facts("a"))) });
    await assert.rejects(sendChanges(web, many), /413: .* 5000 sites for a machine/);
    assert.equal((await sitesOf(web)).length, 1);
    for (let keys = 1; keys < 10; keys++) await join("web-bounds");
    assert.match((await call("POST /v1/fleet/keys", { machine: "web-bounds" })).json.error, /limit of 10 keys/);
  });

  await t.step("a newer, foreign or damaged file is refused and left as it is, while sites are served", async () => {
    const web = await join("web-file");
    const good = Deno.readFileSync(file);
    assert.equal(Deno.statSync(file).mode & 0o777, 0o600);
    const edit = (sql) => () => {
      using db = new DatabaseSync(file);
      db.exec(sql);
    };
    const machines = `WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 1000)
      INSERT INTO machines (id, name) SELECT i, i FROM n`;
    for (
      const [spoil, status, expected] of [
        [edit("PRAGMA user_version = 2"), 503, /format version 2, and this bext reads version 1/],
        [edit("PRAGMA application_id = 0; PRAGMA user_version = 0"), 503, /not a hub's file/],
        [() => Deno.writeTextFileSync(file, "some notes ".repeat(50)), 503, /is damaged/],
        [() => Deno.writeFileSync(file, good.slice(0, 9000)), 503, /is damaged/],
        [() => Deno.writeFileSync(file, good.slice().fill(0x55, 7 * 4096, 8 * 4096)), 503, /is damaged/],
        [edit(machines), 409, /limit of 1000 machines/],
      ]
    ) {
      spoil();
      const spoilt = Deno.readFileSync(file);
      const answer = await call("POST /v1/fleet/keys", { machine: "another" });
      assert.equal(answer.status, status, answer.text);
      assert.match(answer.json.error, expected);
      if (status === 503) await assert.rejects(sendChanges(web, changes()), expected);
      assert.ok(Buffer.from(spoilt).equals(Deno.readFileSync(file)));
      assert.equal((await hub.server.request("/")).text, "own");
      Deno.writeFileSync(file, good);
    }
    await hub.server.printed(/the hub's file \S+\/hub\/fleet\.sqlite is damaged/);
    assert.equal((await call("POST /v1/reload")).status, 200);
    assert.equal((await fetchState(web)).machine.name, "web-file");
  });
});

test("a hub's folder without a hub draws a warning", () => {
  const { warnings } = compile("bext_admin; bext_admin_hub_dir /srv/hub;").load;
  assert.match(warnings.join(), /"bext_admin_hub_dir" has no effect/);
});
