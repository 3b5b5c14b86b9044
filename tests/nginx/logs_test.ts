import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { existsSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { PHP, test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

const LONG = "x".repeat(50);
const CONFIG = `log_format short "$uri $status $arg_a"; access_log %DIR%/%NAME%/all short;
server { %LISTEN%;
  location /buffered { access_log %DIR%/%NAME%/buffered short buffer=64k; return 204; }
  location /shared { access_log %DIR%/%NAME%/buffered short; return 204; }
  location /small { access_log %DIR%/%NAME%/small short buffer=100; return 204; }
  location /gzip { access_log %DIR%/%NAME%/gzip short gzip=9 flush=50ms; return 204; }
  location /named { access_log %DIR%/%NAME%/named-$arg_a short; return 204; }
  location /rootless { root /no/such/folder; access_log %DIR%/%NAME%/named-$arg_a short; return 204; }
  location /cached { open_log_file_cache max=2 min_uses=2; access_log %DIR%/%NAME%/cached-$arg_a short; return 204; }
  location /climb { access_log %DIR%/%NAME%/$arg_a short; return 204; }
  location /main { }
  location /sub { log_subrequest on; return 204; }
  location /rewrite { error_log %DIR%/%NAME%/rewrites notice; rewrite_log on;
    rewrite ^/other /x; if ($arg_a ~ ^r) { rewrite ^ http://example.com/ permanent; }
    rewrite ^/rewrite/(.*) /file?b=$1 break; }
}`;

test("logs hold what nginx's hold", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/file": "", "www/main": "", "bext/.keep": "", "nginx/.keep": "" });
  const both = await SideBySide.start(sandbox, CONFIG);
  const names = ["bext", "nginx"];
  const unzipped = (name) => gunzipSync(Deno.readFileSync(sandbox.path(`${name}/gzip`))).toString();
  const ask = async (...targets) => {
    for (const target of targets) await both.same(target);
  };

  await ask("/buffered", "/shared", "/named?a=1", "/named?a=2", "/named?a=1", "/rootless?a=3", "/main");
  await ask("/rewrite/x?a=1", "/rewrite?a=r", `/small?a=${LONG}1`, `/small?a=${LONG}2`);
  await ask("/cached?a=often", "/cached?a=often", "/cached?a=once", "/gzip");
  await until("the timed flush", () => names.every((name) => sandbox.read(`${name}/gzip`) !== ""));
  for (const name of names) {
    assert.deepEqual(
      [sandbox.read(`${name}/buffered`), sandbox.read(`${name}/small`)],
      ["", `/small 204 ${LONG}1\n`],
      name,
    );
    for (const log of ["often", "once"]) {
      Deno.renameSync(sandbox.path(`${name}/cached-${log}`), sandbox.path(`${name}/rotated-${log}`));
    }
  }
  await ask("/cached?a=often", "/cached?a=once", "/gzip?a=2");
  await both.bext.request("/climb?a=../escaped");
  await Promise.all([both.bext.stop(), both.nginx.stop("SIGQUIT")]);

  const [ours, theirs] = names.map((name) =>
    Object.fromEntries([...Deno.readDirSync(sandbox.path(name))].map(({ name: log }) => {
      const text = log === "gzip" ? unzipped(name) : sandbox.read(`${name}/${log}`);
      return [log, text.replace(/^.*(\[\w+\]).*?\*\d+/gm, "$1")];
    }))
  );
  assert.deepEqual(ours, theirs);
  assert.equal(ours.buffered, "/buffered 204 -\n/shared 204 -\n");
  assert.ok(!existsSync(sandbox.path("escaped")));
});

test("syslog gets the datagrams that nginx sends", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  const socket = createSocket("udp4");
  using _ = { [Symbol.dispose]: () => socket.close() };
  const received = [];
  socket.on("message", (bytes) => received.push(bytes.toString()));
  await new Promise((resolve) => socket.bind(0, "127.0.0.1", resolve));
  const syslog = `syslog:server=127.0.0.1:${socket.address().port},tag=%NAME%`;
  const both = await SideBySide.start(
    sandbox,
    `log_format short $uri; server { %LISTEN%;
       location /access { access_log ${syslog} short; return 204; }
       location /options { access_log ${syslog},facility=mail,severity=warn,nohostname short; return 204; }
       location /error { error_log ${syslog},severity=alert; deny all; } }`,
  );
  await both.allSame(["/access", "/options", "/error"]);
  await until("six datagrams", () => received.length === 6);
  const [ours, theirs] = ["bext", "nginx"].map((tag) =>
    received.filter((text) => text.includes(` ${tag}: `)).map((text) =>
      text.replace(` ${tag}: `, " ").replace(/ [ \d]\d \d\d:\d\d:\d\d| \d{4}\/\S+ \S+|\d+#\d+: \*\d+/g, "")
    ).sort()
  );
  assert.deepEqual(ours, theirs);
});

test("syslog reaches a Unix socket, also one that appears later", ["php-cli"], async () => {
  await using sandbox = new Sandbox({
    "syslog.php": `<?php $socket = stream_socket_server("udg://log.sock", $code, $message, STREAM_SERVER_BIND);
      echo "ready\n", stream_socket_recvfrom($socket, 999);`,
  });
  const server = await serveConfig(sandbox, `server { %LISTEN%; access_log syslog:server=unix:%DIR%/log.sock; }`);
  await server.request("/lost");
  await server.printed(/syslog server unix:\S+ are being lost/);
  const syslog = sandbox.start(PHP, ["syslog.php"]);
  await syslog.printed(/ready/);
  await server.request("/kept");
  await syslog.printed(/<190>.* nginx: 127.0.0.1 .*"GET \/kept /);
});
