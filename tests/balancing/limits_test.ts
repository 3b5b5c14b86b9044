import assert from "node:assert/strict";
import { formatRequest, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { serveUpstreams, startNamed } from "./support.ts";

test("breakers, drains and WebSocket caps hold on all workers", async (t) => {
  await using sandbox = new Sandbox();
  using a = startNamed("a"), b = startNamed("b");
  const upstreams = ({ open = "1h", drain = "" } = {}) =>
    `upstream guarded { server ${a.address}; server ${b.address} backup;
                        bext_circuit_breaker failures=3 open=${open} trials=2 successes=3; }
     upstream lone { server ${a.address}; bext_circuit_breaker failures=2 status=500; }
     upstream pair { server ${a.address} ${drain}; server ${b.address} backup; }
     upstream named { server ${a.address}; server ${b.address}; bext_drain ${b.address}; }
     upstream chat { server ${a.address}; server ${b.address}; bext_max_websockets 2; }
     upstream sticky { bext_jump_hash $uri; server ${a.address}; server ${b.address}; }`;
  const bext = await serveUpstreams(sandbox, upstreams(), {
    inServer: `proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade;`,
  });
  const answersTo = async (name, ...statuses) => {
    const texts = [];
    for (a.status of statuses) texts.push((await bext.request(`/to?${name}`)).text.slice(0, 1));
    return texts.join("");
  };

  await t.step("failures in a row open the circuit, and a reload leaves it open", async () => {
    assert.equal(await answersTo("guarded", 503, 503, 500, 502, 504, 503, 200), "aaaaaab");
    await bext.reload();
    assert.equal(await answersTo("guarded", 200), "b");
    assert.equal(bext.count('"guarded" has its circuit open after 3 failed in a row'), 1);
  });

  await t.step("a failed trial opens it again", async () => {
    await bext.reload(upstreams({ open: "10ms" }));
    await until("a trial", async () => await answersTo("guarded", 503) === "a");
    await bext.logged("has its circuit open again");
  });

  await t.step("only so many trials run at once, and enough good ones close it", async () => {
    a.status = 200;
    await bext.reload();
    const answers = times(5, () => bext.request("/to/wait?guarded"));
    await until("five requests", () => a.waiting.length + b.waiting.length === 5);
    assert.equal(a.waiting.length, 2);
    for (const finish of [...a.waiting.splice(0), ...b.waiting.splice(0)]) finish();
    await answers;
    assert.equal(bext.count("has its circuit closed"), 0);
    assert.equal(await answersTo("guarded", 200, 503, 503, 200), "aaaa");
    await bext.logged("has its circuit closed");
    assert.deepEqual(["open again", "half-open", "circuit closed"].map(bext.count), [1, 2, 1]);
  });

  await t.step("a lone server's circuit opens too", async () => {
    await answersTo("lone", 500, 500);
    a.status = 200;
    assert.equal(await bext.answerers("lone"), "502");
  });

  await t.step("a draining server finishes what it has, and gets no more", async () => {
    const open = bext.request("/to/wait?pair");
    const finish = await until("the request", () => a.waiting.shift());
    await bext.reload(upstreams({ drain: "drain" }));
    await bext.logged('"pair" is draining');
    assert.deepEqual([await bext.answerers("pair"), await bext.answerers("named")], ["b", "a"]);
    assert.equal(bext.count('"pair" has drained'), 0);
    finish();
    assert.equal((await open).text, "a");
    await bext.logged('"pair" has drained');
    await bext.reload(upstreams());
    assert.deepEqual([await bext.answerers("pair"), bext.count('"named" has drained')], ["a", 1]);
  });

  await t.step("WebSockets are capped for each server, and other requests are not", async () => {
    const open = async () => {
      const client = await bext.connect();
      await client.send(formatRequest("/to?chat", { headers: { Upgrade: "WebSocket", Connection: "upgrade" } }));
      const head = await client.head();
      return { client, server: head.status === 101 ? head.header("x-tried") : head.status };
    };
    const sockets = await times(6, open);
    const expected = [a.address, a.address, b.address, b.address, 502, 502];
    assert.deepEqual(sockets.map(({ server }) => server).sort(), expected.sort());
    await bext.reload();
    assert.deepEqual([(await open()).server, await bext.answerers("chat")], [502, "a b"]);
    sockets.find(({ server }) => server === b.address).client[Symbol.dispose]();
    const again = await until("the free place", () => open().then((socket) => socket.server === b.address && socket));
    for (const { client } of [...sockets, again]) client[Symbol.dispose]();
  });

  await t.step("a jump hash keeps a key with its server", async () => {
    const owners = () => times(16, async (key) => (await bext.request(`/to/${key}?sticky`)).text);
    const first = await owners();
    assert.deepEqual([new Set(first).size, await owners()], [2, first]);
  });
});
