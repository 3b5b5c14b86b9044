import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { bearer, SECRET, secretKey, tokenOf } from "../sign_in/tokens.ts";
import { makeCertificate } from "../support/certificates.ts";
import { Client, request } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, ROOT, Sandbox } from "../support/sandbox.ts";
import { serveConfig, writeConfig } from "../support/servers.ts";

const PRLIMIT = existsSync("/usr/bin/prlimit") && "/usr/bin/prlimit";
const LIMIT = 120;
/** The password is "secret", in a scheme that is checked on a thread of its own. */
const USERS = "ann:$6$salt$egUxKNxDs8kPfh8iPMNcosMhb2eWah6d3R44JDm5Rj/j/XWR5E33QPd0YmHXoDHOIDR6kL5D3JcQcz0O8FHE00\n";

function eventQueuesOf(pid) {
  return [...Deno.readDirSync(`/proc/${pid}/fd`)].filter(({ name }) => {
    try {
      return Deno.readLinkSync(`/proc/${pid}/fd/${name}`).includes("eventpoll");
    } catch {
      return false; // It has been closed.
    }
  }).length;
}

function limitOpenFiles(sandbox, { pid }, count) {
  return sandbox.run(PRLIMIT, ["--pid", `${pid}`, `--nofile=${count}:`]);
}

test("descriptors", ["openssl"], async (t) => {
  await using sandbox = new Sandbox({ "www/a": "a", "www/file": "text", "users": USERS });
  const { cert, key } = makeCertificate(sandbox.dir, "localhost");
  const [port, tlsPort] = [freePort(), freePort()];
  const server = `bext_jwt_policy staff { algorithms HS256; secret ${SECRET}; }
  server {
    %LISTEN%; listen 127.0.0.1:${tlsPort} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};
    location /a { auth_basic staff; auth_basic_user_file %DIR%/users; }
    location = /token { bext_jwt staff; alias %DIR%/www/file; }
    location = / { return 200; }
  }`;
  // With a shutdown timeout, a reload replaces the workers.
  const main = `${IS_ROOT ? "user root;" : ""} worker_shutdown_timeout 1s; error_log stderr notice;`;
  const config = writeConfig(sandbox, "bext", port, server, main);
  const command = [Deno.execPath(), "run", "-A", `${ROOT}/main.ts`, "serve", "--nginx-config", config, "--workers=1"];
  const bext = sandbox.start("sh", ["-c", `ulimit -n ${LIMIT} && exec "$@"`, "sh", ...command]);
  await bext.printed(/listening on/);
  const signIn = { headers: { Authorization: `Basic ${btoa("ann:secret")}` } };

  await t.step("a retired worker that has spoken TLS leaves none behind", async () => {
    const before = eventQueuesOf(bext.pid);
    using client = Deno.createHttpClient({ caCerts: [Deno.readTextFileSync(cert)] });
    await (await fetch(`https://localhost:${tlsPort}/`, { client })).text();
    bext.signal("SIGHUP");
    await bext.printed(/reloaded/);
    await bext.until("the old worker's descriptors to close", () => eventQueuesOf(bext.pid) === before);
  });

  await t.step("new clients cannot take the last ones, and what needs a thread fails without harm", async () => {
    const idle = [];
    do idle.push(await Client.connect(port)); while (await idle.at(-1).request("/").catch(() => undefined));
    await bext.printed(/accept\(\).*Too many open files/);
    assert.equal((await idle[0].request("/file")).text, "text");
    bext.signal("SIGHUP");
    await bext.printed(/the reload failed.*cannot start a thread \(24: Too many open files\)/);
    assert.equal((await idle[0].request("/a", signIn)).status, 500);
    for (const client of idle) client[Symbol.dispose]();
    await bext.until("a sign-in", async () => (await request(port, "/a", signIn).catch(() => {}))?.status === 200);
  });

  await t.step({
    name: "a reload with none at all fails, and the process goes on",
    ignore: !PRLIMIT,
    async fn() {
      using client = await Client.connect(port);
      await client.request("/");
      await limitOpenFiles(sandbox, bext, 3);
      bext.signal("SIGHUP");
      await bext.printed(/the reload failed.*cannot read.*Too many open files/);
      await limitOpenFiles(sandbox, bext, LIMIT);
      assert.equal((await client.request("/file")).text, "text");
    },
  });

  await t.step({
    name: "code that is first needed while there are none is loaded later",
    ignore: !PRLIMIT,
    async fn() {
      using client = await Client.connect(port);
      await client.request("/");
      const signedIn = bearer(tokenOf(secretKey()));
      await limitOpenFiles(sandbox, bext, 3);
      assert.equal((await client.request("/token", signedIn)).status, 503);
      await limitOpenFiles(sandbox, bext, LIMIT);
      assert.equal((await request(port, "/token", signedIn)).text, "text");
    },
  });
});

test("a worker that dies while there are no descriptors gives back what it held", ["util-linux"], async () => {
  await using sandbox = new Sandbox({
    "app/api/exit.ts": `export const GET = (c) => c.req.query("now") ? Deno.exit(1) : "let in";`,
  });
  const bext = await serveConfig(
    sandbox,
    `limit_conn_zone $server_port zone=one:64k; server { %LISTEN%; limit_conn one 1; bext_app %DIR%; }`,
  );
  using client = await bext.connect();
  assert.equal((await client.request("/api/exit")).json, "let in");
  await limitOpenFiles(sandbox, bext, 3);
  assert.equal(await client.request("/api/exit?now=1"), undefined);
  await bext.printed(/a new worker could not start/);
  await limitOpenFiles(sandbox, bext, LIMIT);
  await bext.until("a request to be let in", async () => (await bext.request("/api/exit")).status === 200);
});
