/** verify runs beside a live nginx that has every address, log and folder of the configuration. */
import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { hasIpv6 } from "../../runtime/process/sockets.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { makeCertificate } from "../support/certificates.ts";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, Sandbox, until } from "../support/sandbox.ts";
import { startNginxWith } from "../support/servers.ts";
import { startVerify, verifyIn } from "./support.ts";

const NEEDS = ["nginx", "coreutils", "openssl", "libnginx-mod-http-headers-more-filter"];

function snapshot(folder) {
  return readdirSync(folder, { recursive: true }).sort().map((name) => {
    const { mtime, ctime, ino, isFile } = Deno.lstatSync(`${folder}/${name}`);
    return [name, mtime, ctime, ino, isFile && Deno.readTextFileSync(`${folder}/${name}`)];
  });
}

/** The processes whose temporary files go to this folder. nginx overwrites its environment, but names its file. */
function processesUsing(folder) {
  return readdirSync("/proc").filter((pid) => {
    try {
      return /^\d+$/.test(pid) && Deno.readTextFileSync(`/proc/${pid}/cmdline`).includes(folder);
    } catch {
      return false;
    }
  });
}

test("verify leaves the live server alone", NEEDS, async () => {
  using backend = startBackend(() => answerWith("from the backend"));
  const [plain, secure, proxied, inner, cleartext] = Array.from({ length: 5 }, freePort);
  await using sandbox = new Sandbox({ "www/a/index.html": "hello", "users": "ann:{PLAIN}secret\n", "logs/.keep": "" });
  makeCertificate(sandbox.dir, "a.test");
  Deno.symlinkSync("/usr/lib/nginx/modules", sandbox.path("modules"));
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  const live = `load_module modules/ngx_http_headers_more_filter_module.so; ${IS_ROOT ? "user nobody nogroup;" : ""}
    pid live.pid; lock_file live.lock; error_log logs/error.log; events {}
    http {
      ${temporary.join(" ")} access_log logs/access.log; root www;
      proxy_cache_path cache keys_zone=pages:1m; more_set_headers "X-Port: $server_port";
      map $uri $kind { listen a; error_log b; default c; }
      upstream own { server 127.0.0.1:${inner}; }
      server {
        listen 127.0.0.1:${plain} default_server reuseport; ${hasIpv6() ? `listen [::1]:${plain};` : ""}
        listen 127.0.0.1:${secure} ssl http2; listen 127.0.0.1:${proxied} proxy_protocol;
        listen unix:${sandbox.path("front.sock")};
        server_name a.test; ssl_certificate a.test.crt; ssl_certificate_key a.test.key;
        access_log logs/$host.log; proxy_set_header X-Outer kept;
        location /private/ { auth_basic on; auth_basic_user_file users; }
        location = /ours { allow 127.0.0.1; deny all; proxy_pass http://${backend.address}/from/$remote_addr; }
        location = /theirs { allow 127.0.0.0/8; proxy_pass http://${backend.address}/too/$remote_addr; }
        location /cached/ { proxy_pass http://${backend.address}; proxy_cache pages; proxy_cache_valid 1h; }
        location /stored/ { proxy_pass http://${backend.address}; proxy_store ${sandbox.dir}/logs/stored; }
        location = /by-address { proxy_pass http://127.0.0.1:${inner}; }
        location = /by-name { proxy_pass http://localhost:${inner}; }
        location = /by-group { proxy_pass http://own; }
        location = /by-socket { proxy_pass http://unix:${sandbox.path("inner.sock")}:/by-socket; }
        location = /by-variable { set $to 127.0.0.1:${inner}; proxy_pass http://$to; }
      }
      server {
        listen 127.0.0.1:${inner}; listen unix:${sandbox.path("inner.sock")};
        location /by- { proxy_pass http://${backend.address}/inner/$host/$http_x_outer$uri; }
      }
      server { listen 127.0.0.1:${cleartext} http2; server_name h2.test; }
    }`;
  sandbox.write({ "nginx.conf": live });
  Deno.chmodSync(sandbox.path("logs"), 0o777);
  const nginx = await startNginxWith(sandbox, sandbox.path("nginx.conf"), plain);
  await nginx.request("/cached/");
  await until("the live access log", () => readdirSync(sandbox.path("logs")).length > 3);
  // What no live nginx here could run: it would take port 80, or lacks the module.
  const more = `server { server_name implicit.test; bext_auto_https on; } }
    stream { server { listen 127.0.0.1:${inner}; proxy_pass ${backend.address}; } }`;
  sandbox.write({ "nginx.conf": live.replace(/}$/, () => more) });

  const before = snapshot(sandbox.dir);
  const result = await verifyIn(sandbox);
  assert.deepEqual(snapshot(sandbox.dir), before);
  assert.deepEqual([result.verdict, result.same], ["same", result.probes], result.text);
  const clients = new Set(backend.seen.flatMap((line) => /\/(from|too)\/\S+/.exec(line)?.[0] ?? []));
  assert.deepEqual([...clients], ["/from/127.0.0.1", "/too/127.0.0.1", "/too/127.0.0.2"]);
  assert.match(result.text, /"proxy_store" is left out.*"bext_auto_https" is left out.*"stream" is left out/s);
  for (const way of ["127.0.0.1/kept/by-address", "localhost/kept/by-name", "own/kept/by-group", "/kept/by-socket"]) {
    assert.ok(backend.seen.some((line) => line.includes(`${way} `)), way);
  }
  assert.ok(backend.seen.some((line) => line.includes("/by-variable ")));
  assert.equal((await nginx.request("/a/")).text, "hello");
});

test("verify cleans up when it is interrupted or killed", ["nginx", "coreutils"], async () => {
  using backend = startBackend(() => new Promise(() => {}));
  await using sandbox = new Sandbox({
    "nginx.conf":
      `events {} http { server { listen ${freePort()}; location / { proxy_pass http://${backend.address}; } } }`,
  });
  const tmp = sandbox.path("tmp");
  for (const signal of ["SIGINT", "SIGKILL"]) {
    backend.seen.length = 0;
    const child = startVerify(sandbox, "--yes");
    await child.until("a probe", () => backend.seen.length > 0);
    const folder = `${tmp}/${readdirSync(tmp).find((name) => name.startsWith("bext-verify-"))}`;
    assert.equal(Deno.statSync(folder).mode & 0o066, 0);
    assert.deepEqual(["nginx", "bext"].filter((name) => existsSync(`${folder}/${name}/copy.conf`)), []);
    assert.ok(processesUsing(folder).length >= 2);
    child.signal(signal);
    await child.exited;
    if (signal === "SIGINT") {
      assert.deepEqual([child.code, existsSync(folder), processesUsing(folder)], [130, false, []]);
    }
    await until("both servers to end", () => processesUsing(folder).length === 0);
  }
});
