import assert from "node:assert/strict";
import { answerWith, bodyOf, echo, startBackend } from "../support/backend.ts";
import { formatRequest, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, until } from "../support/sandbox.ts";
import { connectToEachWorker, serveConfig, WORKER_ROUTE } from "../support/servers.ts";

const CHUNKED_HEAD = "HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nTransfer-Encoding: chunked\r\n\r\n";

/** A backend whose requests the test answers itself, one by one. */
function startManual(options) {
  const waiting = [];
  const backend = startBackend((head, peer) => new Promise((finish) => waiting.push({ head, peer, finish })), options);
  return Object.assign(backend, { waiting, next: () => until("a request", () => waiting.shift()) });
}

test("answers and uploads flow while they are being made", async (t) => {
  await using sandbox = new Sandbox();
  using backend = startManual();
  using silent = startBackend(async ({ target }, peer) => {
    if (target.endsWith("partly")) await peer.send("HTTP/1.0 200 OK\r\n\r\nso far");
    await peer.rest();
  });
  const bext = await serveConfig(
    sandbox,
    `log_format short "$request_uri $status $upstream_response_length"; access_log %DIR%/access.log short;
     server { %LISTEN%; proxy_http_version 1.1; gzip on;
       location / { proxy_pass http://${backend.address}; }
       location /upload { proxy_pass http://${backend.address}; proxy_request_buffering off; client_max_body_size 20; }
       location /impatient { proxy_pass http://${silent.address}; proxy_read_timeout 600ms; }
       location /patient { proxy_pass http://${backend.address}; proxy_ignore_client_abort on; }
       location /slow { proxy_pass http://${backend.address}; proxy_limit_rate 100k; } }`,
  );
  const logged = (line) => until(line, () => sandbox.read("access.log").includes(line));
  const begin = async (target, options) => {
    const client = await bext.connect();
    await client.send(formatRequest(target, options));
    return Object.assign(client, await backend.next(), { head: client.head });
  };
  const upload = { method: "POST", headers: { "Transfer-Encoding": "chunked" } };

  await t.step("each event of a stream, until the client leaves", async () => {
    using client = await begin("/events");
    await client.peer.send(CHUNKED_HEAD);
    await client.head();
    for (const event of ["one", "two"]) {
      await client.peer.send(`3\r\n${event}\r\n`);
      assert.equal(String(await client.chunk()), event);
    }
    client[Symbol.dispose]();
    assert.equal(await client.peer.rest(), "");
    await logged("/events 200 6");
  });

  await t.step("a large answer is taken off the upstream before the client reads", async () => {
    using client = await begin("/large");
    await client.peer.send(answerWith("x".repeat(20_000_000)));
    assert.equal(await client.peer.rest(), "");
    assert.equal((await client.answer()).bytes.length, 20_000_000);
  });

  await t.step("each piece of an upload", async () => {
    using client = await begin("/upload", upload);
    for (const piece of ["one", "two", ""]) {
      await client.send(`${piece.length}\r\n${piece}\r\n`);
      assert.equal(String(await client.peer.chunk()), piece);
    }
    client.finish(answerWith("stored"));
    assert.equal((await client.answer()).text, "stored");
  });

  await t.step("an upload that breaks off or grows too large never looks complete", async () => {
    for (const [rest, status] of [["zz\r\n", 400], ["20\r\n", 413]]) {
      using client = await begin("/upload", upload);
      await client.send(rest);
      assert.equal(await client.peer.rest(), "");
      assert.equal((await client.answer()).status, status);
    }
  });

  await t.step("an answer that comes before the upload's end is delivered", async () => {
    using client = await begin("/upload", upload);
    client.finish(answerWith("no", { status: "403 Forbidden" }));
    assert.equal((await client.answer()).status, 403);
  });

  await t.step("a truncated answer never looks whole, compressed or not", async () => {
    const sized = `HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nContent-Length: 100\r\n\r\nshort`;
    for (const answer of [sized, `${CHUNKED_HEAD}2\r\nab\r\n`, `${CHUNKED_HEAD}2\r\nab\r\nzz\r\n0\r\n\r\n`]) {
      for (const headers of [{}, { "Accept-Encoding": "gzip" }]) {
        using client = await begin("/", { headers });
        client.finish(answer);
        await assert.rejects(client.answer(), /closed in the middle/);
      }
    }
  });

  await t.step("silence is a 504 before the head, and a cut after it", async () => {
    assert.equal((await bext.request("/impatient")).status, 504);
    await assert.rejects(bext.request("/impatient/partly"), /closed in the middle/);
  });

  await t.step("a client that leaves takes its request along, unless that is ignored", async () => {
    const [patient, hasty] = [await begin("/patient"), await begin("/left")];
    for (const client of [patient, hasty]) client[Symbol.dispose]();
    await logged("/left 499");
    patient.finish(answerWith("done"));
    await logged("/patient 200 4");
  });

  await t.step("proxy_limit_rate and X-Accel-Limit-Rate hold an answer back", async () => {
    for (const [target, headers] of [["/slow", []], ["/", ["X-Accel-Limit-Rate: 40000"]]]) {
      using client = await begin(target);
      const startedAt = performance.now();
      client.finish(answerWith("x".repeat(60_000), { headers }));
      assert.equal((await client.answer()).bytes.length, 60_000);
      assert.ok(performance.now() - startedAt > 400);
    }
  });
});

test("a WebSocket is relayed both ways, and ends with either side or with silence", async () => {
  await using sandbox = new Sandbox();
  let open = 0;
  const server = Deno.serve({ hostname: "127.0.0.1", port: freePort(), onListen() {} }, (request) => {
    const { socket, response } = Deno.upgradeWebSocket(request, { idleTimeout: 0 });
    socket.onopen = () => (open++, socket.send("welcome"));
    socket.onmessage = ({ data }) => data === "bye" ? socket.close(4000) : socket.send(data);
    socket.onclose = () => open--;
    return response;
  });
  const pass = `proxy_pass http://127.0.0.1:${server.addr.port}`;
  const bext = await serveConfig(
    sandbox,
    `server { %LISTEN%; proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
       location / { ${pass}; } location /quiet { ${pass}; proxy_read_timeout 1s; } }`,
  );
  const join = async (path) => {
    const socket = Object.assign(new WebSocket(`ws://127.0.0.1:${bext.port}${path}`), { got: [] });
    socket.onmessage = ({ data }) => socket.got.push(data);
    socket.ended = new Promise((resolve) => socket.onclose = ({ code }) => resolve(code));
    await until("the greeting", () => socket.got[0]);
    return socket;
  };
  const [talker, leaver, quiet] = await Promise.all(["/", "/", "/quiet"].map(join));
  const messages = ["a", "large ".repeat(400_000), "z"];
  for (const message of [...messages, "bye"]) talker.send(message);
  assert.equal(await talker.ended, 4000);
  assert.ok(talker.got.join() === ["welcome", ...messages].join());
  leaver.close();
  await quiet.ended;
  await until("the server to lose all three", () => open === 0);
  await server.shutdown();
});

test("a client's text stays inside its request line or header", async () => {
  await using sandbox = new Sandbox();
  using backend = startBackend(echo);
  const url = `http://${backend.address}`;
  const bext = await serveConfig(
    sandbox,
    `server { %LISTEN%;
       location /uri/ { proxy_pass ${url}$uri; proxy_set_header X-Uri $uri; }
       location /args/ { set $args $uri; proxy_pass ${url}; }
       location ~ ^/method/([^/]*) { proxy_pass ${url}; proxy_method $1; }
       location ~ ^/host/([^/]*) { proxy_pass http://$1; } }`,
  );
  const text = "a%20HTTP%2F1.0%0d%0aAdmin:%201%0d%0a%0d%0a";
  for (const place of ["uri", "args"]) {
    const lines = (await bext.request(`/${place}/${text}`)).text.split("\n");
    assert.match(lines[0], /^GET \S+a%20HTTP\/1\.0%0D%0AAdmin:%201%0D%0A%0D%0A HTTP\/1\.0$/);
    assert.ok(!lines.some((line) => line.startsWith("Admin")));
  }
  for (const place of ["method", "host"]) assert.equal((await bext.request(`/${place}/${text}`)).status, 500);
  assert.equal(backend.seen.length, 2);
});

test("a kept connection is used only while it is in step", async (t) => {
  await using sandbox = new Sandbox();
  using backend = startBackend(async (head, peer) => {
    if (!head.target.startsWith("/unframed")) await bodyOf(head, peer);
    if (head.target === "/drop" && peer.wasUsed) return;
    peer.wasUsed = true;
    return answerWith(String(peer.number)) + (head.target === "/extra" ? answerWith("for the next visitor") : "");
  }, { keepsAlive: true });
  const bext = await serveConfig(
    sandbox,
    `upstream kept { server ${backend.address}; keepalive 4; }
     upstream brief { server ${backend.address}; keepalive 4; keepalive_timeout 100ms; }
     server { %LISTEN%; proxy_http_version 1.1; proxy_set_header Connection "";
       location / { proxy_pass http://kept; }
       location /brief { proxy_pass http://brief; }
       location /unframed { proxy_pass http://kept; proxy_set_header Connection ""; proxy_set_header Content-Length 9; } }`,
  );
  const connectionOf = async (target, options) => Number((await bext.request(target, options)).text);

  await t.step("not after too long an answer, nor after a request with a wrong length", async () => {
    assert.deepEqual([await connectionOf("/"), await connectionOf("/extra"), await connectionOf("/")], [1, 1, 2]);
    assert.deepEqual([await connectionOf("/unframed"), await connectionOf("/")], [3, 2]);
  });

  await t.step("when it proves dead, a GET is sent again and a POST is not", async () => {
    assert.equal(await connectionOf("/drop"), 4);
    assert.equal((await bext.request("/drop", { method: "POST", body: "once" })).status, 502);
    assert.equal(backend.seen.filter((line) => line.startsWith("POST")).length, 1);
  });

  await t.step("it is closed after keepalive_timeout", async () => {
    await connectionOf("/brief");
    await until("the connection to close", () => backend.peers.size === 0);
  });
});

test("workers share a group's turns, failures and connections", async (t) => {
  await using sandbox = new Sandbox({ ...WORKER_ROUTE, "app/api/exit.ts": "export const GET = () => Deno.exit(1);" });
  using a = startBackend(() => answerWith("a")), b = startBackend(() => answerWith("b"));
  using held = startManual();
  const dead = freePort();
  const bext = await serveConfig(
    sandbox,
    `upstream turns { server ${a.address}; server ${b.address}; }
     upstream failing { server 127.0.0.1:${dead} fail_timeout=1h; server ${a.address} backup; }
     upstream returning { server 127.0.0.1:${dead} fail_timeout=100ms; server ${a.address} backup; }
     upstream limited { server ${held.address} max_conns=2; server ${b.address} backup; }
     upstream idlest { least_conn; server ${held.address}; server ${a.address}; }
     server { %LISTEN%; bext_app %DIR%; add_header X-Tried $upstream_status; location /to { proxy_pass http://$args; } }`,
    { workers: 2 },
  );
  const clients = await connectToEachWorker(bext, 2);
  const inTurn = async (target, order, read = ({ text }) => text) => {
    const results = [];
    for (const worker of order) results.push(read(await clients[worker].request(target)));
    return results;
  };

  await t.step("turns", async () => assert.deepEqual(await inTurn("/to?turns", [0, 1, 1, 0]), ["a", "b", "a", "b"]));

  await t.step("a failure, until its time is up", async () => {
    assert.deepEqual(await inTurn("/to?failing", [0, 1], (answer) => answer.header("x-tried")), ["502, 200", "200"]);
    assert.deepEqual(await inTurn("/to?returning", [0]), ["a"]);
    using _back = startBackend(() => answerWith("back"), { port: dead });
    await until("the server to rejoin", async () => (await clients[1].request("/to?returning")).text === "back");
    assert.deepEqual(await inTurn("/to?failing", [0, 1]), ["a", "a"]);
  });

  await t.step("least_conn", async () => {
    const slow = clients[0].request("/to?idlest");
    const { finish } = await held.next();
    assert.deepEqual(await inTurn("/to?idlest", [1, 1, 1]), ["a", "a", "a"]);
    finish(answerWith("held"));
    await slow;
  });

  await t.step("max_conns, also after a worker has died with connections open", async () => {
    const [doomed, other] = await connectToEachWorker(bext, 2);
    await times(2, (i) => clients[i].send(formatRequest("/to?limited")));
    await until("both requests", () => held.waiting.length === 2);
    assert.equal((await other.request("/to?limited")).text, "b");
    await doomed.request("/api/exit");
    await until("the dead worker's place", async () => {
      const answer = bext.request("/to?limited").catch(() => {});
      return await Promise.race([
        answer.then(() => false),
        until("a third request", () => held.waiting[2], 500).catch(() => {}),
      ]);
    });
    assert.equal((await other.request("/to?limited")).text, "b");
  });
});

test("a reload wakes resting servers, and keeps count of open connections", async () => {
  await using sandbox = new Sandbox();
  using held = startManual(), spare = startBackend(() => answerWith("spare"));
  const dead = freePort();
  const bext = await serveConfig(
    sandbox,
    `upstream limited { server ${held.address} max_conns=1; server ${spare.address} backup; }
     upstream failing { server 127.0.0.1:${dead} fail_timeout=1h; server ${spare.address} backup; }
     server { %LISTEN%; location / { proxy_pass http://$args; } }`,
  );
  const slow = bext.request("/?limited");
  const first = await held.next();
  assert.equal((await bext.request("/?failing")).text, "spare");
  using _back = startBackend(() => answerWith("back"), { port: dead });
  bext.signal("SIGHUP");
  await until("the reload", async () => (await bext.request("/?failing")).text === "back");
  assert.equal((await bext.request("/?limited")).text, "spare");
  first.finish(answerWith("first"));
  await slow;
  const next = bext.request("/?limited");
  (await held.next()).finish(answerWith("second"));
  assert.equal((await next).text, "second");
});
