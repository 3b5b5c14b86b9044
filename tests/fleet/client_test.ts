import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:https";
import { findAccess } from "../../runtime/migrate/fleet/access.ts";
import { fetchState } from "../../runtime/migrate/fleet/hub_client.ts";
import { localSitesOf } from "../../runtime/migrate/fleet/local_sites.ts";
import { syncToHub } from "../../runtime/migrate/fleet/sync.ts";
import { readSource } from "../../runtime/migrate/source.ts";
import { answerWith, bodyOf, startBackend } from "../support/backend.ts";
import { makeCertificate } from "../support/certificates.ts";
import { test } from "../support/packages.ts";
import { freePort, ROOT, Sandbox, until } from "../support/sandbox.ts";
import { machineWith, vhost } from "./support.ts";

const EMPTY = JSON.stringify({ version: 1, access: "machine", machine: null, sites: [] });
const loginAt = (url, more) => ({ url, key: "the-key", allowsHttp: false, machine: "web", ...more });

test("a stored key goes to its own hub alone, and in the clear only when allowed", () => {
  const logins = [
    loginAt("https://a.example:9180", { key: "key-a" }),
    loginAt("https://b.example/hub", { key: "key-b" }),
  ];
  const keyFor = (options) => findAccess(options, logins).key;
  assert.deepEqual([keyFor({}), keyFor({ cloudUrl: "A.example:9180/" })], ["key-b", "key-a"]);
  for (
    const cloudUrl of ["https://a.example", "http://a.example:9180", "https://b.example", "https://b.example/hub2"]
  ) {
    assert.throws(() => keyFor({ cloudUrl, allowHttp: true }), /not logged in/);
  }
  for (const host of ["a.example", "192.0.2.1", "127.0.0.1.example", "localhost.example", "[2001:db8::1]"]) {
    assert.throws(() => keyFor({ cloudUrl: `http://${host}`, cloudApiKey: "k" }), /in the clear/);
    assert.equal(keyFor({ cloudUrl: `http://${host}`, cloudApiKey: "k", allowHttp: true }), "k");
  }
  for (const host of ["localhost", "127.0.0.2", "[::1]"]) {
    assert.ok(keyFor({ cloudUrl: `http://${host}`, cloudApiKey: "k" }));
  }
  for (const cloudUrl of ["https://me:secret@a.example", "ftp://a.example", "", "bext_fleet_secret"]) {
    assert.throws(() => keyFor({ cloudUrl }), ({ message }) => /invalid/.test(message) && !/secret/.test(message));
  }
  assert.throws(() => keyFor({ cloudApiKey: "" }), /no key was given/);
});

test("a redirect is not followed, and a hub's words cannot steer the terminal", async () => {
  using elsewhere = startBackend(() => answerWith(EMPTY));
  const answers = [
    answerWith("", { status: "307 Moved", headers: [`Location: http://${elsewhere.address}/`] }),
    answerWith("<html>"),
    answerWith(JSON.stringify({ error: "\x1b[2J the-key" }), { status: "500 Oops" }),
  ];
  using mock = startBackend(() => answers.shift());
  for (
    const expected of [
      /redirect \(307\), which is not followed/,
      /did not answer as a bext hub/,
      /500: {2}\[2J <hidden>$/,
    ]
  ) {
    await assert.rejects(fetchState(loginAt(`http://${mock.address}`)), expected);
  }
  assert.equal(elsewhere.seen.length, 0);
});

test("no key goes to a hub whose certificate is not trusted", ["openssl"], async () => {
  await using sandbox = new Sandbox();
  const [own, other] = ["hub", "other"].map((name) => makeCertificate(sandbox.dir, name, { names: ["127.0.0.1"] }));
  const [port, seen] = [freePort(), []];
  const server = createServer({ cert: sandbox.read("hub.crt"), key: sandbox.read("hub.key") }, (request, response) => {
    seen.push(request.headers.authorization);
    response.end(EMPTY);
  });
  await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
  const ask = (certificate) =>
    fetchState(findAccess({ cloudUrl: `127.0.0.1:${port}`, cloudApiKey: "the-key", machine: "web", certificate }, []));
  try {
    await assert.rejects(ask(), /is not trusted/);
    await assert.rejects(ask(other.cert), /another certificate/);
    await ask(own.cert);
    assert.deepEqual(seen, ["Bearer the-key"]);
  } finally {
    server.close();
  }
});

test("secrets and configuration text are not on the wire", ["openssl"], async () => {
  await using sandbox = new Sandbox({ "users": "ann:{PLAIN}SECRET0\n" });
  const { cert, key } = makeCertificate(sandbox.dir, "shop.example");
  sandbox.write({ "both.pem": sandbox.read("shop.example.key") + sandbox.read("shop.example.crt") });
  const local = machineWith(
    sandbox,
    `# SECRET1
    map $host $backend { default SECRET2:SECRET3@192.0.2.1:9000; }
    server { listen 443 ssl; server_name shop.example; # SECRET4
      ssl_certificate ${sandbox.path("both.pem")}; ssl_certificate_key ${key}; root /srv/SECRET5;
      auth_basic SECRET6; auth_basic_user_file ${sandbox.path("users")}; add_header X-Anything SECRET7;
      location /SECRET8 { fastcgi_param DB SECRET9; fastcgi_pass unix:/srv/none/php8.2-fpm.sock; } }
    server { listen 443 ssl; server_name api.example; ssl_certificate ${cert}; ssl_certificate_key ${key};
      location / { proxy_pass http://ann:SECRET10@192.0.2.1/?k=SECRET11; proxy_set_header Authorization SECRET12; } }
    server { server_name mapped.example; location / { fastcgi_pass $backend; } }
    server { server_name typo.example
      add_header X-Key SECRET13; }
    server { server_name other.example
      more_unknown http://ann:SECRET14@192.0.2.1; }
    include SECRET15.conf;`,
  );
  const wire = [];
  using mock = startBackend(async (head, peer) => {
    wire.push(JSON.stringify(head), String(await bodyOf(head, peer)));
    return answerWith(EMPTY);
  });
  await syncToHub(loginAt(`http://${mock.address}`), local, {});
  const { sites } = JSON.parse(wire.at(-1));
  assert.deepEqual(sites.map(({ facts }) => facts.domains[0].split(".")[0]), [
    "shop",
    "api",
    "mapped",
    "typo",
    "other",
  ]);
  assert.deepEqual(Object.keys(sites[0].facts), ["id", "domains", "listens", "kind", "php", "certificate", "client"]);
  assert.ok(Date.parse(sites[0].facts.certificate.expires) > Date.now());
  assert.doesNotMatch(wire.join("\n"), /secret|BEGIN|192\.0\.2|_pass|add_header/i);
  for (const text of [sandbox.dir, sandbox.read("shop.example.key").split("\n")[1]]) {
    assert.ok(!wire.join().includes(text));
  }
});

test("a lone vhost file counts as a part of a configuration", async () => {
  await using sandbox = new Sandbox({ "shop.conf": `types {} ${vhost("shop.example")}` });
  const { sites, incomplete } = localSitesOf(readSource(sandbox.path("shop.conf")));
  assert.equal(sites.length, 1);
  assert.match(incomplete.join(), /is one vhost file/);
});

test("a key that is typed at a terminal is not shown", ["bsdutils"], async () => {
  await using sandbox = new Sandbox();
  using mock = startBackend(() => answerWith(EMPTY));
  const command = `'${Deno.execPath()}' run -A '${ROOT}/main.ts' login http://${mock.address}`;
  const env = { ...Deno.env.toObject(), XDG_CONFIG_HOME: sandbox.dir };
  const terminal = spawn("script", ["-qec", command, "/dev/null"], { env });
  const closed = once(terminal, "close");
  let shown = "";
  terminal.stdout.on("data", (piece) => shown += piece);
  await until("the prompt", () => shown.includes("Key for")).finally(() => terminal.stdin.write("typed-keyx\x7f\r"));
  assert.equal((await closed)[0], 0, shown);
  assert.doesNotMatch(shown, /typed/);
  assert.equal(JSON.parse(sandbox.read("bext/fleet.json")).logins[0].key, "typed-key");
});
