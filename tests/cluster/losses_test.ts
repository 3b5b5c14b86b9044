/** What becomes of a node's messages when its disk is full, too many wait, or it ends. */
import { deepStrictEqual as same, equal, match, rejects } from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { BATCH, NOWHERE } from "../../runtime/cluster/log.ts";
import { ClusterNode } from "../../runtime/cluster/node.ts";
import { parseRedisUrl } from "../../runtime/common/redis.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, until } from "../support/sandbox.ts";
import { startRedis } from "./support.ts";

const SITE = { kind: "site", names: () => ["shop"] };
const FULL_DISK = ["INSERT", "DELETE"].map((change) =>
  `CREATE TRIGGER no_${change} BEFORE ${change} ON outbox BEGIN SELECT RAISE(FAIL, 'database or disk is full'); END;`
).join("");

test("a node that cannot send everything says so to the others", ["redis-server"], async (t) => {
  await using sandbox = new Sandbox();
  await using members = new AsyncDisposableStack();
  const redis = await startRedis(sandbox);
  const [up, down] = [redis.url, redis.urlAt(freePort())];
  const logged = [];

  /** Members with one `name` have one file, and those with one `memory` are one process. */
  async function memberOf(name, url, { memory = new SharedArrayBuffer(256), logBytes = 1 << 20 } = {}) {
    const log = (_, text) => logged.push(text);
    const options = { path: sandbox.path(name), prefix: name, timeoutMs: 20_000, maxStaleMs: 100, logBytes, log };
    const member = await new ClusterNode({ ...options, server: parseRedisUrl(url) }, () => memory).open();
    await member.start();
    return members.adopt(member, () => member.stop());
  }
  const messagesIn = async (log) => (await log.readAfter(NOWHERE)).messages.map((text) => JSON.parse(text));
  const arrivals = (log) => until("a message", () => messagesIn(log).then((all) => all.length > 0 && all));
  const alter = (name, sql) => {
    using db = new DatabaseSync(sandbox.path(name));
    db.exec(sql);
  };

  await t.step("with a full disk, all that waits is sent once, and a refused purge clears its site", async () => {
    const member = await memberOf("full", up);
    const count = BATCH.messages + 1;
    for (let i = 0; i < count; i++) member.outbox.add(SITE, { tags: [`${i}`] });
    alter("full", FULL_DISK);
    await rejects(member.announce(SITE, { tags: ["refused"] }), /disk is full/);
    for (let i = 0; i < 2; i++) await member.outbox.send();
    equal((await member.invalidationLog.readAfter(NOWHERE)).end.number, count + 1);
    same((await messagesIn(member.invalidationLog))[0].what, { all: true });
    alter("full", "DROP TRIGGER no_DELETE");
    await member.outbox.send();
    equal(member.file.waiting, 0);
  });

  await t.step("a purge that only memory held outlasts a reload", async () => {
    const memory = new SharedArrayBuffer(256);
    const old = await memberOf("reloaded", down, { memory });
    alter("reloaded", FULL_DISK);
    await rejects(old.announce(SITE, { tags: ["refused"] }));
    await old.stop();
    match(logged.at(-1), /neither the disk nor Redis/);
    const next = await memberOf("reloaded", up, { memory });
    await next.outbox.send();
    same((await messagesIn(next.invalidationLog)).map(({ kind }) => kind), ["node"]);
  });

  await t.step("events that overflow give way to a notice, and the later ones follow it", async () => {
    const member = await memberOf("overflow", up, { logBytes: 4096 });
    // It has not been in touch with Redis yet, so they wait.
    for (const json of [`"${"x".repeat(4096)}"`, "2", "3"]) await member.publish(["shop"], "news", json);
    match(logged.at(-1), /dropped unsent events \(1\)/);
    member.begin();
    same((await arrivals(member.eventLog)).map(({ lost, json }) => lost ?? json), [true, "2", "3"]);
  });

  await t.step("the next process gives notice of the events that a killed one held, once", async () => {
    await (await memberOf("killed", down)).publish(["shop"], "news", "1");
    const next = await memberOf("killed", up);
    next.begin();
    same((await arrivals(next.eventLog)).map(({ lost }) => lost), [true]);
    await next.stop();
    equal(next.file.takeEventBacklogs(1), false);
  });
});
