import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { formatRequest, times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

const CONFIG = `
server { %LISTEN%; large_client_header_buffers 2 2k;
  location /trailers { alias %DIR%/www/file; add_trailer A $uri; add_trailer Empty ""; add_trailer B $sent_trailer_a;
    location /trailers/missing { add_trailer A usual; add_trailer B $status always; }
    location /trailers/plain { chunked_transfer_encoding off; return 200 plain; }
  }
  location /safari { keepalive_disable safari; return 204; }
  location /none { keepalive_disable none; return 204; }
  location /sent { keepalive_timeout 9 7; add_header My_Name x;
    add_header Seen "$sent_http_connection $sent_http_keep_alive $sent_http_my_name"; return 204; }
  location /refresh { msie_refresh on; return 302 "/a b<c>'?d"; }
  location /rate { set $limit_rate $arg_rate; return 200 $limit_rate; }
  location /slow { alias %DIR%/www/big; limit_rate $arg_rate; limit_rate_after $arg_after; }
  location /status { stub_status; }
  location /time { return 200 $request_time; }
  location /binary { return 200 $binary_remote_addr; }
  location / { return 204; }
}
server { %LISTEN%; server_name roomy; large_client_header_buffers 4 16k; max_headers 5; return 204; }`;

const agent = (text, method = "GET") => ({ method, headers: { "User-Agent": text } });

test("connections and answers follow nginx's core settings", ["nginx"], async (t) => {
  await using sandbox = new Sandbox({ "www/file": "content", "www/big": "x".repeat(30_000) });
  const both = await SideBySide.start(sandbox, CONFIG.replace("max_headers 5;", ""));
  const onBoth = (work) => Promise.all([both.bext, both.nginx].map(work));

  await t.step("trailers", async () => {
    await both.allSame([["/trailers", { method: "HEAD" }], ["/trailers", { version: "1.0" }], "/trailers/plain"]);
    for (const [target, range] of [["/trailers"], ["/trailers", "bytes=1-2"], ["/trailers/missing"]]) {
      const [ours, theirs] = await onBoth(async (server) => {
        using client = await server.connect();
        await client.send(formatRequest(target, { headers: { Connection: "close", Range: range } }));
        const head = await client.head();
        return [head.status, head.header("content-length"), /\r\n0\r\n.+/s.exec(await client.rest())[0]];
      });
      assert.deepEqual(ours, theirs);
    }
  });

  await t.step("old browsers", () => {
    const agents = ["MSIE 5.5", "MSIE 6.0", "MSIE 6.0; SV1", "MSIE 7.0", "MSIE 6.0 Opera", "Mac OS X Safari/1"];
    return both.allSame(
      [...agents, "Mac OS X Chrome/1 Safari/1"].flatMap((text) =>
        ["/", "/safari", "/none", "/refresh"].flatMap((path) => [[path, agent(text)], [path, agent(text, "POST")]])
      ),
    );
  });

  await t.step("variables", () =>
    both.allSame([
      ...["/sent", ["/sent", { version: "1.0" }], "/binary", "/time"],
      ...["/rate", "/rate?rate=40k", "/rate?rate=fast"],
      ["/status", { method: "POST" }],
    ]));

  await t.step(
    "the named server's header buffers",
    () =>
      both.allSame(
        ["localhost", "roomy"].flatMap((Host) =>
          [1500, 9000, 17_000].map((size) => ["/", { headers: { Host, Long: "x".repeat(size) } }])
        ),
      ),
  );

  await t.step("100 Continue without a body", async () => {
    const answer = await both.same("/", { method: "POST", body: "", headers: { Expect: "100-continue" } });
    assert.equal(answer.status, 100);
  });

  await t.step("limit_rate", async () => {
    const started = Date.now();
    assert.equal((await both.bext.request("/slow?rate=10k&after=10k")).text.length, 30_000);
    assert.ok(Date.now() - started >= 990);
    // At a byte a second, these end only because the limit does not apply.
    await both.allSame(["/slow?rate=1&after=31k", "/slow"]);
  });

  await t.step("stub_status", async () => {
    const [ours, theirs] = await onBoth(async (server) => {
      using _waiting = await server.connect();
      using reading = await server.connect();
      using writing = await server.connect();
      await reading.send("GET / HT");
      await writing.send(formatRequest("/slow?rate=1"));
      return await server.until("three other connections", async () => {
        const answer = await server.request("/status");
        return /: 4 .*Reading: 1 Writing: 2 Waiting: 1/s.test(answer.text) &&
          [answer.header("content-type"), answer.text.replace(/\d+ \d+ \d+/, "")];
      });
    });
    assert.deepEqual(ours, theirs);
    await both.bext.until("them to go", async () => /connections: 1 /.test((await both.bext.request("/status")).text));
  });
});

test("connections are counted over all workers, and max_headers holds", async () => {
  await using sandbox = new Sandbox();
  const server = await serveConfig(sandbox, CONFIG, { workers: 2 });
  await times(40, () => server.request("/"));
  assert.match((await server.request("/status")).text, /\n 41 41 41 \n/);
  const statusWith = async (count) =>
    (await server.request("/", { headers: { Host: "roomy", A: Array(count - 1).fill("a") } })).status;
  assert.deepEqual([await statusWith(5), await statusWith(6)], [204, 400]);
});

test("lingering_close decides whether input is read after the answer", async () => {
  await using sandbox = new Sandbox();
  const server = await serveConfig(
    sandbox,
    `server { %LISTEN%; keepalive_timeout 0; lingering_timeout 1m; lingering_time 1m;
       location /always { lingering_close always; return 204; }
       location /off { lingering_close off; return 204; }
       location / { lingering_close off; return 200 $connections_active; } }`,
  );
  using lingering = await server.connect();
  using closed = await server.connect();
  await lingering.request("/always");
  await closed.request("/off", { headers: { "Content-Length": 100 } });
  await Promise.all([lingering.rest(), closed.rest()]);
  await server.until("only one to linger", async () => (await server.request("/")).text === "2");
});

test("a request's body is in a variable or a file, as in nginx", ["nginx", "php-fpm"], async () => {
  await using sandbox = new Sandbox({
    "www/body.php": `<?php $file = $_SERVER["FILE"];
      if (isset($_GET["name"])) exit($file);
      echo json_encode([$_SERVER["BODY"], $file !== "", @file_get_contents($file), file_get_contents("php://input")]);`,
  });
  await startFpm(sandbox);
  const location = (mode) =>
    `location /${mode} { client_body_in_file_only ${mode}; fastcgi_pass unix:%DIR%/fpm.sock; }`;
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; client_body_buffer_size 1k; ${["on", "off", "clean"].map(location).join(" ")}
       fastcgi_param SCRIPT_FILENAME %DIR%/www/body.php; fastcgi_param REQUEST_METHOD $request_method;
       fastcgi_param QUERY_STRING $args; fastcgi_param CONTENT_LENGTH $content_length;
       fastcgi_param BODY $request_body; fastcgi_param FILE $request_body_file; }`,
  );
  const post = (body) => ({ method: "POST", body });
  await both.allSame(
    ["/on", "/off", "/clean"].flatMap((path) => [path, [path, post("a=1")], [path, post("x".repeat(5000))]]),
  );
  const kept = (await both.bext.request("/on?name", post("kept"))).text;
  const cleaned = (await both.bext.request("/clean?name", post("cleaned"))).text;
  await both.bext.until("the file to be removed", () => !existsSync(cleaned));
  assert.equal(Deno.readTextFileSync(kept), "kept");
});
