import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { rollback, takeover } from "../../runtime/migrate/takeover/mod.ts";
import { hasIpv6 } from "../../runtime/process/sockets.ts";
import { makeCertificate } from "../support/certificates.ts";
import { Client, request } from "../support/client.ts";
import { NGINX, test } from "../support/packages.ts";
import { isRunning, servingPid } from "../support/processes.ts";
import { accepts, freePort, IS_ROOT, until } from "../support/sandbox.ts";
import { countLosses, serverOf } from "./load.ts";
import { Rig } from "./rig.ts";

const NEEDS = ["nginx", "coreutils"];

function report(what, { fresh, keptAlive }) {
  console.log(
    `${what}: lost ${fresh.lost} of ${fresh.sent} on new connections, ${keptAlive.lost} of ${keptAlive.sent} on kept ones`,
  );
}

test(
  "every kind of listener changes hands and comes back, and no new connection is lost",
  [...NEEDS, "openssl"],
  async () => {
    await using rig = new Rig({ "www/slow.txt": "x".repeat(3000) });
    const [tlsPort, spreadPort, laterPort] = [freePort(), freePort(), freePort()];
    const { cert, key } = makeCertificate(rig.dir, "site.test");
    const configure = (more = "") =>
      rig.configure(
        `access_log %DIR%/access.log;
      server { listen %PORT%; ${hasIpv6() ? "listen [::]:%PORT%;" : ""} listen unix:%DIR%/site.sock; ${more}
        listen 127.0.0.1:${spreadPort} reuseport; listen 127.0.0.1:${tlsPort} ssl;
        server_name site.test; ssl_certificate ${cert}; ssl_certificate_key ${key};
        location = /who { return 200 "$remote_addr $server_port"; } location = /slow.txt { limit_rate 500; } }`,
        `worker_processes 2; ${IS_ROOT ? "user www-data;" : ""}`,
      );
    configure();
    const master = await rig.startNginx();
    const addresses = [
      rig.address,
      ...hasIpv6() ? [{ hostname: "::1", port: rig.port }] : [],
      { hostname: "127.0.0.1", port: spreadPort },
      { transport: "unix", path: rig.path("site.sock") },
    ];
    const options = { configFile: rig.config, skipVerify: true };
    const overTls = async () => {
      const plain = await Deno.connect({ hostname: "127.0.0.1", port: tlsPort });
      using client = new Client(
        await Deno.startTls(plain, { hostname: "site.test", caCerts: [Deno.readTextFileSync(cert)] }),
      );
      return serverOf(await client.request("/"));
    };

    let download;
    const onStep = (step) => step === "start-bext" && (download = request(rig.port, "/slow.txt"));
    const there = await countLosses(addresses, () => takeover({ ...options, onStep }));
    report("to bext", there);
    assert.deepEqual([there.result.outcome, there.result.cause, there.result.plan.method], [
      "taken-over",
      undefined,
      "share",
    ]);
    assert.deepEqual([there.fresh.lost, there.fresh.pids.size > 1], [0, true]);
    assert.ok(
      there.keptAlive.lost <= addresses.length,
      "only a connection that nginx closed as idle may fail, and once",
    );
    assert.deepEqual([rig.pid, isRunning(master), await overTls()], [there.result.serving.pid, false, "bext"]);
    assert.equal((await request(rig.port, "/who")).text, `127.0.0.1 ${rig.port}`);
    assert.equal((await download).text.length, 3000);
    assert.equal((await takeover(options)).outcome, "unchanged");

    const later = await countLosses(addresses, async () => {
      configure(`listen 127.0.0.1:${laterPort};`);
      assert.equal((await rig.run(NGINX, ["-e", "stderr", "-p", rig.dir, "-c", rig.config, "-s", "reload"])).code, 0);
      await until("the new port", () => accepts({ hostname: "127.0.0.1", port: laterPort }));
      Deno.renameSync(rig.path("access.log"), rig.path("access.log.1"));
      Deno.kill(rig.pid, "SIGUSR1");
      await until("a new log", () => rig.read("access.log"));
    });
    assert.deepEqual([later.fresh.lost, later.keptAlive.lost], [0, 0]);
    if (IS_ROOT) {
      const child = servingPid(rig.pid);
      Deno.kill(child, "SIGKILL");
      await until("the serving process to end", () => !isRunning(child));
      assert.equal(await rig.whoAnswers(), "bext", "the connection waits for the next serving process");
    }

    const bext = rig.pid;
    const back = await countLosses(addresses, async () => {
      const { output } = await rig.bext("rollback", "--yes", "--json");
      await until("bext to end", () => !isRunning(bext));
      return JSON.parse(/^{.*^}/ms.exec(output)[0]);
    });
    report("to nginx", back);
    assert.deepEqual([back.result.outcome, back.result.plan.method, back.fresh.lost], ["rolled-back", "share", 0]);
    assert.deepEqual([rig.pid, await overTls()], [back.result.serving.pid, "nginx"]);
    assert.equal(serverOf(await request(laterPort, "/")), "nginx");
    assert.ok(await accepts(addresses.at(-1)));
    assert.equal((await rollback(options)).outcome, "unchanged");

    Deno.kill(rig.pid, "SIGQUIT");
    await until("nginx to clear up as usual", () => !existsSync(rig.pidFile) && !existsSync(rig.path("site.sock")));
  },
);

test("a site that fails with bext brings the same nginx back, and no new connection is lost", NEEDS, async () => {
  await using rig = new Rig();
  const sites = (status) =>
    `server { %LISTEN%; listen unix:%DIR%/site.sock; } server { %LISTEN%; server_name b.test; return ${status}; }`;
  rig.configure(sites(403));
  const master = await rig.startNginx(["-p", rig.dir, "-c", rig.config, "-g", "daemon off;"]);
  // Never reloaded, so only bext reads this.
  rig.configure(sites(204));
  const addresses = [rig.address, { transport: "unix", path: rig.path("site.sock") }];
  const { result, fresh } = await countLosses(addresses, async () => {
    const result = await takeover({ configFile: rig.config, skipVerify: true });
    await rig.untilOneServerIsLeft();
    return result;
  });
  assert.deepEqual([result.outcome, result.serving.pid, rig.pid, fresh.lost], ["failed", master, master, 0]);
  assert.match(result.cause, /b\.test.*status was 403 with nginx, and is 204 with bext/);
  assert.match(result.plan.notes.join(), /foreground/);
  assert.deepEqual([await rig.whoAnswers(), await accepts(addresses[1])], ["nginx", true]);

  const spoil = (step) => step === "start-bext" && rig.configure("server { %LISTEN%; nonsense; }");
  const { outcome, cause } = await takeover({ configFile: rig.config, skipVerify: true, onStep: spoil });
  assert.deepEqual([outcome, rig.pid, await rig.whoAnswers()], ["failed", master, "nginx"]);
  assert.match(cause, /bext did not start:\n.*nonsense/);
});

test(
  "without sharing, it says so and binds anew; rollback needs a loadable file, but no living bext",
  NEEDS,
  async () => {
    await using rig = new Rig();
    const site = "server { %LISTEN%; listen unix:%DIR%/site.sock; }";
    rig.configure(site);
    await rig.startNginx();
    const options = { configFile: rig.config };
    const script = ["run", "-A", `${import.meta.dirname}/without_sharing.ts`, "nginx", "takeover", "--skip-verify"];
    const { code, output } = await rig.run(Deno.execPath(), [...script, "--nginx-config", rig.config, "--yes"]);
    assert.equal(code, 0, output);
    assert.match(output, /may be lost, since .*pidfd_getfd: 1: .*- Stopping nginx.*bext is serving/s);

    rig.configure(`${site} bext_admin;`);
    await assert.rejects(rollback(options), /nginx cannot load.*unknown directive "bext_admin"/s);
    assert.deepEqual([await rig.whoAnswers(), rig.journal.step], ["bext", "taken-over"]);

    rig.configure(site);
    await rig.killServers();
    const { plan, serving } = await rollback(options);
    assert.deepEqual([plan.method, serving.pid, await rig.whoAnswers()], ["start", rig.pid, "nginx"]);
    assert.ok(await accepts({ transport: "unix", path: rig.path("site.sock") }));
  },
);
