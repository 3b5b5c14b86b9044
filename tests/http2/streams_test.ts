import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { answerWith, echo, startBackend } from "../support/backend.ts";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox, sleep, until } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";
import { CODE, DATA, END_STREAM, frame, FrameClient, GOAWAY, head, HEADERS, MAX_WINDOW } from "./clients.ts";
import { PREFACE, RESET, Session, SETTINGS, WINDOW, word } from "./clients.ts";

const MEGABYTE = Buffer.alloc(1 << 20, "x");
/** More than the kernel's buffers between two sockets hold. */
const ENDLESS = 200;

const site = (backend) => `
  log_format short "$uri $status $body_bytes_sent $request_completion $connection_requests"; access_log %DIR%/log short;
  server {
    %LISTEN%; http2 on; client_max_body_size 0; proxy_http_version 1.1;
    location / { proxy_pass http://${backend.address}; }
    location /streamed/ { proxy_pass http://${backend.address}; proxy_request_buffering off; proxy_buffering off; }
    location /stubborn/ { proxy_pass http://${backend.address}; proxy_ignore_client_abort on; }
    location /impatient/ { proxy_pass http://${backend.address}; client_body_timeout 100ms; send_timeout 100ms; }
    location = /ok { return 200 "ok"; }
    location = /odd { add_header Upgrade h2; add_header X-Path " $arg_a "; return 200 "ok"; }
    location = /600 { return 600 "x"; }
    location = /paced { limit_rate 1000; return 200 "${"x".repeat(1500)}"; }
    location = /status { stub_status; }
  }
  server { %LISTEN%; server_name old.test; return 200 "old"; }`;

/** Resolves with the count, once it has stopped rising. */
async function whenStill(count) {
  for (let before = -1;; await sleep(250)) {
    if (count() === before && before > 0) return before;
    before = count();
  }
}

test("HTTP/2 streams", async (t) => {
  await using sandbox = new Sandbox();
  let handle = echo;
  using backend = startBackend((...args) => handle(...args));
  const bext = await serveConfig(sandbox, site(backend));
  const logged = (line) => bext.until(`"${line}" in the log`, () => line.test(sandbox.read("log")));
  const step = (name, body) =>
    t.step(name, async () => {
      handle = echo;
      backend.seen.length = 0;
      await body();
    });
  async function outcomeOf(...frames) {
    using client = await FrameClient.connect(bext.port);
    await client.sendAll(...frames);
    return await client.outcome(1);
  }

  await step("stub_status counts a connection once, and each stream as a request", async () => {
    using session = new Session(bext.port);
    await times(3, () => session.request("/ok"));
    const { text } = await session.request("/status");
    assert.match(text, /^Active connections: 1 \n.*\n 1 1 4 \nReading: 0 Writing: 1 Waiting: 0/);
    await logged(/^\/ok 200 2 OK 3$/m);
  });

  await step("HTTP/1.1 shares the port, and a server without http2 answers 421", async () => {
    assert.equal((await bext.request("/", { headers: { Host: "old.test" } })).text, "old");
    assert.match(await outcomeOf(head(1, "/", { authority: "old.test" })), /421 Misdirected/);
    using slow = new FrameClient((await bext.connect()).connection);
    for (const part of ["P", "RI * HT", PREFACE.slice(8)]) await slow.send(part).then(() => sleep(20));
    await slow.sendAll(frame(SETTINGS, 0, 0), head(1, "/ok"));
    assert.equal(await slow.outcome(1), "ok");
    using put = await bext.connect();
    await put.send("P").then(() => sleep(20));
    await put.send("UT /ok HTTP/1.1\r\nHost: a\r\n\r\n");
    assert.equal((await put.answer()).text, "ok");
  });

  await step("nothing is smuggled to an upstream", async () => {
    const refused = [
      ["/a HTTP/1.1\r\nX: y"],
      ["/a b"],
      ["http://old.test/"],
      ["/", { method: "GET /x" }],
      ["/", { method: "get" }],
      ["/", { authority: "a\r\nX: y" }],
      ["/", { authority: null }],
      ["/", { fields: [["host", "old.test"]] }],
      ["/", { fields: [[":path", "/second"]] }],
      ["/", { fields: [["transfer-encoding", "chunked"]] }],
      ["/", { fields: [["Transfer-Encoding", "chunked"]] }],
      ["/", { fields: [["connection", "upgrade"]] }],
      ["/", { fields: [["content-length", "5"]] }],
      ["/", { fields: [["content-length", "0"], ["content-length", "0"]] }],
      ["/", { fields: [["authorization", "a"], ["authorization", "b"]] }],
    ];
    for (const asked of refused) {
      assert.match(await outcomeOf(head(1, ...asked)), /^(goaway|reset) 1$|400 Bad/, JSON.stringify(asked));
    }
    assert.deepEqual(backend.seen, []);
    const fields = [["a", "1\r\nevil: 1"], ["b: 1\r\nevil", "1"], ["c", "evil\0"], ["d", " kept "], [
      "host",
      "localhost",
    ]];
    const arrived = await outcomeOf(head(1, "/", { fields }));
    assert.match(arrived, /^d: kept$/m);
    assert.doesNotMatch(arrived, /evil/);
  });

  await step("a body that is cut short, or not as long as declared, reaches no upstream as a whole one", async () => {
    const bodies = [];
    handle = async (request, peer) => void bodies.push((await peer.body(request)).text);
    const declared = [["content-length", "5"]];
    for (const path of ["/cut", "/streamed/cut"]) {
      for (
        const [fields, last] of [
          [declared, frame(DATA, END_STREAM, 1, "4")],
          [declared, frame(DATA, END_STREAM, 1, "456")],
          [[], frame(RESET, 0, 1, word(CODE.none))],
          [[], frame(RESET, 0, 1, word(CODE.cancel))],
          [[], undefined],
        ]
      ) {
        Deno.truncateSync(sandbox.path("log"));
        using client = await FrameClient.connect(bext.port);
        await client.sendAll(head(1, path, { method: "POST", fields, hasBody: true }), frame(DATA, 0, 1, "123"));
        await client.roundTrip();
        await (last ? client.send(last) : client.connection.closeWrite());
        await logged(/cut (400|499) /);
      }
    }
    await until("the upstream's connections to close", () => backend.peers.size === 0);
    assert.deepEqual(bodies, []);
  });

  await step("heads have the limits of HTTP/1.1", async () => {
    const withFields = (count, name, size) => head(1, "/ok", { fields: Array(count).fill([name, "x".repeat(size)]) });
    assert.equal(await outcomeOf(withFields(4, "cookie", 7000)), "ok");
    assert.equal(await outcomeOf(withFields(900, "a", 1)), "ok");
    assert.match(await outcomeOf(withFields(1, "a", 9000)), /Header Or Cookie Too Large/);
    assert.match(await outcomeOf(withFields(6, "a", 7000)), /Header Or Cookie Too Large/);
    assert.match(await outcomeOf(withFields(1001, "a", 1)), /Header Or Cookie Too Large/);
    assert.match(await outcomeOf(head(1, `/${"x".repeat(9000)}`)), /414 Request-URI/);
    assert.equal(await outcomeOf(withFields(12, "a", 7000)), `reset ${CODE.calm}`);
  });

  await step("an answer's headers are made fit for HTTP/2", async () => {
    using session = new Session(bext.port);
    const answer = await session.request("/odd?a=b");
    assert.deepEqual([answer.text, answer.header("x-path"), answer.header("upgrade")], ["ok", "b", undefined]);
    assert.equal((await session.request("/600")).resetWith, CODE.internal);
    await bext.printed(/status 600 cannot be sent over HTTP\/2/);
  });

  await step("a truncated answer resets its stream, and the connection goes on", async () => {
    using client = await FrameClient.connect(bext.port);
    const starts = ["Content-Length: 9\r\n\r\nhalf", "Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"];
    for (const [index, start] of starts.entries()) {
      handle = (_, peer) => peer.send(`HTTP/1.1 200 OK\r\n${start}`);
      await client.send(head(2 * index + 1, "/streamed/"));
      assert.equal(await client.outcome(2 * index + 1), `reset ${CODE.internal}`);
    }
    await client.send(head(5, "/ok"));
    assert.equal(await client.outcome(5), "ok");
  });

  await step("a download waits for the window, and for the socket", async () => {
    for (const window of [10, MAX_WINDOW]) {
      let sent = 0;
      handle = async (_, peer) => {
        await peer.send("HTTP/1.1 200 OK\r\n\r\n");
        while (sent++ < ENDLESS) await peer.send(MEGABYTE);
      };
      using client = await FrameClient.connect(bext.port, { window });
      await client.sendAll(frame(WINDOW, 0, 0, word(MAX_WINDOW - 65535)), head(1, "/streamed/"));
      assert.ok(await whenStill(() => sent) < ENDLESS / 4, `${sent} MB were taken`);
      if (window === MAX_WINDOW) continue;
      await client.sendAll(frame(WINDOW, 0, 1, word(5)), head(3, "/ok"));
      assert.equal(await client.outcome(3), "ok");
      assert.equal(client.dataOf(1).length, 15);
    }
    await until("the upstream to be let go", () => backend.peers.size === 0);
  });

  await step("an answer that fills the window exactly still ends", async () => {
    handle = (_, peer) => peer.send("HTTP/1.1 200 OK\r\n\r\n12345");
    using client = await FrameClient.connect(bext.port, { window: 5 });
    await client.send(head(1, "/streamed/exact"));
    await logged(/exact 200 5 OK/);
    await client.send(frame(WINDOW, 0, 1, word(1)));
    assert.equal(await client.outcome(1), "12345");
  });

  await step("an upload waits for its upstream, holds no other stream up, and arrives whole", async () => {
    const reading = Promise.withResolvers();
    handle = async (request, peer) => {
      await reading.promise;
      return answerWith(`${(await peer.body(request)).bytes.length >> 20}`);
    };
    using session = new Session(bext.port);
    const stream = session.open("/streamed/", { method: "POST" });
    let [sent, goal] = [0, ENDLESS];
    (async () => {
      for (; sent < goal && !stream.closed; sent++) await new Promise((done) => stream.write(MEGABYTE, done));
      stream.end();
    })();
    goal = await whenStill(() => sent) + 2;
    assert.ok(sent < ENDLESS / 4, `${sent} MB were taken`);
    assert.equal((await session.request("/ok", { method: "POST", body: MEGABYTE })).text, "ok");
    reading.resolve();
    assert.equal((await stream.answer).text, `${goal}`);
  });

  await step("a client is told to send its body, or to stop", async () => {
    using client = await FrameClient.connect(bext.port);
    await client.send(head(1, "/", { method: "POST", hasBody: true, fields: [["expect", "100-continue"]] }));
    await client.until(({ type }) => type === HEADERS);
    await client.send(frame(DATA, END_STREAM, 1, "asked for"));
    assert.match(await client.outcome(1), /asked for$/);
    await client.send(head(3, "/ok", { method: "POST", hasBody: true }));
    assert.deepEqual([await client.outcome(3), await client.outcome(3)], ["ok", `reset ${CODE.none}`]);
  });

  await step("a stalled body or window times its stream out", async () => {
    assert.equal(
      await outcomeOf(head(1, "/impatient/up", { method: "POST", hasBody: true })),
      `reset ${CODE.protocol}`,
    );
    await logged(/up 408 /);
    using client = await FrameClient.connect(bext.port, { window: 1 });
    await client.send(head(1, "/impatient/down"));
    assert.equal(await client.outcome(1), `reset ${CODE.internal}`);
    await logged(/down 200 \d+ (-|) 1/);
  });

  await step("limit_rate paces a stream", async () => {
    const startedAt = Date.now();
    assert.equal((await outcomeOf(head(1, "/paced"))).length, 1500);
    assert.ok(Date.now() - startedAt >= 990);
  });

  await step("a reset gives the upstream's request up", async () => {
    handle = (_, peer) => peer.rest().then(() => {});
    using client = await FrameClient.connect(bext.port);
    for (const [id, method, code] of [[1, "GET", CODE.cancel], [3, "HEAD", CODE.none], [5, "GET", CODE.none]]) {
      await client.send(head(id, `/left${id}`, { method }));
      await until("the request to arrive", () => backend.seen.at(-1)?.includes(`/left${id}`));
      await client.send(frame(RESET, 0, id, word(code)));
      await logged(new RegExp(`left${id} 499 `));
    }
    await until("the upstream to be let go", () => backend.peers.size === 0);
  });

  await step("a reset stream counts until its work has ended", async () => {
    const answering = Promise.withResolvers();
    handle = () => answering.promise.then(() => answerWith("late"));
    using client = await FrameClient.connect(bext.port);
    for (let round = 0; round < 3; round++) {
      const ids = Array.from({ length: 100 }, (_, index) => 200 * round + 2 * index + 1);
      await client.sendAll(...ids.map((id) => head(id, "/stubborn/")));
      await client.roundTrip();
      await client.sendAll(...ids.map((id) => frame(RESET, 0, id, word(CODE.cancel))));
    }
    await client.send(head(601, "/ok"));
    await until("the requests to arrive", () => backend.seen.length >= 128);
    answering.resolve();
    assert.equal(await client.outcome(601), "ok");
    assert.equal(backend.seen.length, 128);
  });

  await step("too many streams, or a flood of resets, end the connection", async () => {
    const ids = (length) => Array.from({ length }, (_, index) => 2 * index + 1);
    const open = ids(129).map((id) => head(id, "/", { method: "POST", hasBody: true }));
    assert.equal(await outcomeOf(...open), `goaway ${CODE.protocol}`);
    using client = await FrameClient.connect(bext.port);
    await client.sendAll(...ids(3000).flatMap((id) => [head(id, "/"), frame(RESET, 0, id, word(CODE.cancel))]));
    assert.notEqual((await client.until(({ type }) => type === GOAWAY)).code, CODE.none);
    assert.ok(backend.seen.length < 20, `${backend.seen.length} reached the upstream`);
  });

  await step("every connection is released, and nothing crashed", async () => {
    await until("one connection", async () => /connections: 1 /.test((await bext.request("/status")).text));
    assert.doesNotMatch(bext.output, /a connection failed|uncaught/i);
  });
});
