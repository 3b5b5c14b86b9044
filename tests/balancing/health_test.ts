import assert from "node:assert/strict";
import { makeCertificate } from "../support/certificates.ts";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, sleep, until } from "../support/sandbox.ts";
import { connectToEachWorker, startFpm, WORKER_ROUTE } from "../support/servers.ts";
import { serveUpstreams, startNamed } from "./support.ts";

test("health checks take servers out, and bring them back", async (t) => {
  await using sandbox = new Sandbox({ ...WORKER_ROUTE, "app/api/exit.ts": "export const GET = () => Deno.exit(1);" });
  using a = startNamed("a"), b = startNamed("b"), c = startNamed("c");
  using plus = startNamed("plus"), late = startNamed("late"), silent = startNamed("silent");
  const { promise: lateIsReady, resolve: letLateAnswer } = Promise.withResolvers();
  late.held = lateIsReady;
  silent.held = new Promise(() => {});
  const closed = freePort();
  const check = "bext_health_check http uri=/health interval=20ms";
  const upstreams = (more = "") =>
    `upstream web { ${more} server ${a.address}; server ${b.address}; ${check} timeout=1h rise=2 fall=3; }
     upstream ports { server 127.0.0.1:${closed}; server ${c.address}; bext_health_check tcp interval=20ms; }
     upstream picky { server ${c.address}; ${check} body=healthy; }
     upstream silent { server ${silent.address}; ${check} timeout=50ms fall=1; }
     upstream new { server ${late.address}; server ${c.address} backup; ${check} timeout=1h mandatory; }
     upstream plus { zone plus 64k; server ${plus.address}; }
     upstream unfit { server ${c.address}; }
     match ready { status 200-299 418; header X-Role = main; header ! Refresh; body ~ "is r.ady"; }
     match spare { status ! 500; header X-Role !~ ^ma; }`;
  const bext = await serveUpstreams(sandbox, upstreams(), {
    inServer: `bext_app %DIR%;
      location @plus { proxy_pass http://plus; proxy_set_header Host shop.test; proxy_set_header X-Client $remote_addr;
                       health_check uri=/health?deep interval=20ms match=ready mandatory persistent; }
      location /unfit { proxy_pass http://unfit; health_check uri=/health match=spare; }`,
  });
  const B = `server ${b.address} of upstream "web"`;

  await t.step("after so many in a row, and say so once", async () => {
    assert.equal(await bext.answerers("web"), "a b");
    assert.equal(b.probes[0].header("host"), "web");
    // Each probe is held, so that the test decides what it finds.
    const gates = [];
    b.held = { then: (release) => gates.push(release) };
    const answersAfter = async (...statuses) => {
      for (const status of statuses) {
        const release = await until("a probe", () => gates.shift());
        b.health = status;
        release();
      }
      await until("the next probe", () => gates.length > 0);
      return bext.answerers("web", 4);
    };
    assert.equal(await answersAfter(500, 500, 200, 500, 500), "a b");
    assert.equal(await answersAfter(500), "a");
    assert.equal(await answersAfter(200, 500, 200), "a");
    assert.equal(await answersAfter(200), "a b");
    b.held = undefined;
    gates.shift()();
    await b.probedAgain(3);
    await bext.logged(`${B} is healthy again`);
    assert.deepEqual([`${B} is unhealthy: it answered with status 500`, `${B} is healthy`].map(bext.count), [1, 1]);
  });

  await t.step("by a closed port, a wrong body or silence", async () => {
    await bext.logged('"ports" is unhealthy: connect() to');
    for (let i = 0; i < 4; i++) assert.equal((await bext.request("/to?ports")).header("x-tried"), c.address);
    await bext.logged('"picky" is unhealthy: its answer lacks "healthy"');
    await bext.logged('"silent" is unhealthy: no answer within 50 ms');
    assert.deepEqual([await bext.answerers("picky", 1), await bext.answerers("silent", 1)], ["502", "502"]);
    using _opened = startNamed("opened", { port: closed });
    await bext.logged('"ports" is healthy again');
    assert.equal(await bext.answerers("ports"), "c opened");
  });

  await t.step("in nginx Plus's spelling", async () => {
    assert.equal(await bext.answerers("plus"), "plus");
    const [probe] = plus.probes;
    assert.deepEqual([probe.target, probe.all("host"), probe.all("x-client")], ["/health?deep", ["shop.test"], []]);
    await bext.logged('"unfit" is unhealthy: its answer fails "header X-Role !~ ^ma"');
    plus.health = 302;
    await bext.logged('"plus" is unhealthy: it answered with status 302');
    plus.health = 418;
    await bext.logged('"plus" is healthy again');
  });

  await t.step("a reload keeps what is known, and starts no second probe", async () => {
    b.health = 503;
    await bext.logged(`${B} is unhealthy`, 2);
    await bext.reload(upstreams(`server ${c.address};`));
    assert.equal(await bext.answerers("web"), "a c");
    await b.probedAgain(4);
    assert.equal(bext.count(`${B} is unhealthy`), 2);
    // An app's workers are replaced, and a probe that one of them had open ends before the next begins.
    for (const { peer } of late.probes.slice(0, -1)) assert.equal(await peer.rest(), "");
  });

  await t.step("a mandatory check must pass first", async () => {
    assert.equal(await bext.answerers("new"), "c");
    letLateAnswer();
    await until("the new server", async () => await bext.answerers("new", 1) === "late");
  });

  await t.step("probes go on when the worker that made one dies", async () => {
    a.held = new Promise(() => {});
    await a.probedAgain(1);
    a.held = undefined;
    for (const client of await connectToEachWorker(bext, 2)) await client.request("/api/exit");
    await a.probedAgain(2);
    b.health = 200;
    await bext.logged(`${B} is healthy again`, 2);
  });

  await t.step("a check that is removed holds nobody out", async () => {
    await bext.reload(upstreams().replace(`${check} body=healthy;`, ""));
    assert.equal(await bext.answerers("picky"), "c");
  });
});

test("probes speak TLS, and leave one that is open alone on a reload", ["openssl"], async () => {
  await using sandbox = new Sandbox();
  const [own, other] = ["shop.test", "other.test"].map((name) => makeCertificate(sandbox.dir, name));
  const [cert, key] = [own.cert, own.key].map((path) => Deno.readTextFileSync(path));
  await using secure = Deno.serve(
    { hostname: "127.0.0.1", port: 0, cert, key, onListen() {} },
    () => new Response("tls"),
  );
  using plain = startNamed("plain"), slow = startNamed("slow");
  slow.held = new Promise(() => {});
  const server = `server 127.0.0.1:${secure.addr.port};`;
  const verified = (name, trusted) =>
    `location /${name} { proxy_pass https://${name}; proxy_ssl_verify on; proxy_ssl_name shop.test;
       proxy_ssl_trusted_certificate ${trusted.cert}; health_check mandatory; }`;
  const bext = await serveUpstreams(
    sandbox,
    `upstream mixed { ${server} server ${plain.address}; bext_health_check https body=tls mandatory; }
     upstream trusted { ${server} } upstream stranger { ${server} }
     upstream slow { server ${slow.address}; bext_health_check http uri=/health interval=10ms timeout=1h; }`,
    {
      inServer: `location /mixed { proxy_pass https://mixed; } ${verified("trusted", own)} ${
        verified("stranger", other)
      }`,
    },
  );
  await bext.logged(`${plain.address} of upstream "mixed" is unhealthy`);
  await bext.logged('"stranger" is unhealthy');
  for (const path of ["/mixed", "/trusted"]) await until(path, async () => (await bext.request(path)).text === "tls");
  await until("the slow probe", () => slow.probes.length > 0);
  for (let i = 0; i < 2; i++) await bext.reload();
  assert.equal((await bext.request("/trusted")).text, "tls");
  assert.equal(slow.probes.length, 1);
});

test("PHP-FPM is pinged beside its requests", ["php-fpm"], async (t) => {
  await using sandbox = new Sandbox({
    "www/quick.php": "<?php echo 'quick';",
    "www/slow.php": "<?php touch(__DIR__ . '/began'); while (!file_exists(__DIR__ . '/go')) usleep(5000); echo 'slow';",
    "www/health.php": "<?php http_response_code(file_exists(__DIR__ . '/ill') ? 500 : 200);",
  });
  const extra = `ping.path = /ping\naccess.log = ${sandbox.path("pings.log")}\naccess.format = "%r"`;
  const [fpm] = await Promise.all([
    startFpm(sandbox, { children: 1, extra }),
    startFpm(sandbox, { children: 1, name: "stock" }),
  ]);
  const pings = () => sandbox.read("pings.log").split("/ping").length;
  const check = "bext_health_check fastcgi interval=20ms";
  const bext = await serveUpstreams(
    sandbox,
    `upstream php { server unix:%DIR%/fpm.sock; ${check} uri=/ping body=pong timeout=250ms fall=2 rise=1 busy=1h; }
     upstream stock { server unix:%DIR%/stock.sock; ${check} mandatory; }
     upstream script { server unix:%DIR%/stock.sock; ${check} script=%DIR%/www/health.php; }
     upstream plus { server unix:%DIR%/stock.sock; }`,
    {
      inServer: `fastcgi_param SCRIPT_FILENAME $request_filename; fastcgi_param REQUEST_METHOD GET;
        location ~ \\.php$ { fastcgi_pass $args; fastcgi_keep_conn on; }
        location @plus { fastcgi_pass plus; health_check uri=/health.php interval=20ms; }`,
    },
  );

  await t.step("a pool needs no ping.path, and a script can judge", async () => {
    await until("the first ping", async () => (await bext.request("/quick.php?stock")).text === "quick");
    assert.equal(bext.count("status 404"), 0);
    sandbox.write({ "www/ill": "" });
    for (const name of ["script", "plus"]) await bext.logged(`"${name}" is unhealthy: it answered with status 500`);
  });

  await t.step("pings and kept connections share one child", async () => {
    const wanted = pings() + 10;
    await times(3, async () => {
      await until(
        "more pings",
        async () => (await bext.request("/quick.php?php")).text === "quick" && pings() >= wanted,
      );
    });
  });

  await t.step("a busy pool stays in", async () => {
    const slow = await until("the slow script", async () => {
      const answer = bext.request("/slow.php?php");
      const began = until(
        "its start",
        () => [...Deno.readDirSync(sandbox.path("www"))].some((f) => f.name === "began"),
      );
      return await Promise.race([answer.then(() => undefined), began.then(() => ({ answer }))]);
    });
    const queued = bext.request("/quick.php?php");
    // Time for several pings to go unanswered.
    await sleep(1000);
    const later = bext.request("/quick.php?php");
    await sleep(50);
    sandbox.write({ "www/go": "" });
    assert.deepEqual((await Promise.all([slow.answer, queued, later])).map(({ text }) => text), [
      "slow",
      "quick",
      "quick",
    ]);
  });

  await t.step("one that is idle and does not answer is taken out", async () => {
    const child = Number(Deno.readTextFileSync(`/proc/${fpm.pid}/task/${fpm.pid}/children`));
    const [out, back] = ['"php" is unhealthy: no answer', '"php" is healthy again'];
    await until("a healthy pool", () => bext.count(out) === bext.count(back));
    const before = bext.count(out);
    Deno.kill(child, "SIGSTOP");
    try {
      await bext.logged(out, before + 1);
      assert.equal((await bext.request("/quick.php?php")).status, 502);
    } finally {
      Deno.kill(child, "SIGCONT");
    }
    await bext.logged(back, before + 1);
  });
});
