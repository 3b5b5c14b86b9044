import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { mismatchOf } from "../../runtime/migrate/takeover/health.ts";
import { Journal } from "../../runtime/migrate/takeover/journal.ts";
import { launch } from "../../runtime/migrate/takeover/launch.ts";
import { takeover } from "../../runtime/migrate/takeover/mod.ts";
import { flagsInTitle } from "../../runtime/migrate/takeover/nginx.ts";
import { isOwnStatus, procFile, signal, titleOf } from "../../runtime/migrate/takeover/processes.ts";
import { unitIn } from "../../runtime/migrate/takeover/systemd.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { fc, forAll } from "../support/property.ts";
import { freePort, until } from "../support/sandbox.ts";
import { Rig } from "./rig.ts";

test(
  "a blocker, a difference, or a file that nginx has not loaded stops a takeover",
  ["nginx", "coreutils"],
  async () => {
    await using rig = new Rig();
    const options = { configFile: rig.config, rate: 1000 };
    rig.configure();
    await assert.rejects(takeover(options), /no nginx of this user is running/);
    const master = await rig.startNginx();

    rig.configure("server { %LISTEN%; nonsense on; }");
    assert.equal((await takeover(options)).outcome, "blocked");
    rig.configure(`server { %LISTEN%; listen 127.0.0.1:${freePort()}; }`);
    await assert.rejects(takeover(options), /does not listen on .* reload nginx first/);
    rig.configure(`server { listen 127.0.0.1:${freePort()}; }`);
    await assert.rejects(takeover(options), /which no http server names/);
    // nginx has no room for such a header, and bext has.
    using backend = startBackend(() => answerWith("", { headers: [`X-Large: ${"x".repeat(20_000)}`] }));
    rig.configure(`server { %LISTEN%; location /large { proxy_pass http://${backend.address}; } }`);
    assert.equal((await takeover(options)).outcome, "different");
    assert.deepEqual([rig.pid, await rig.whoAnswers(), existsSync(rig.path(".bext"))], [master, "nginx", false]);

    const { outcome, verify } = await takeover({ ...options, acceptDifferences: true });
    assert.deepEqual([outcome, verify.verdict, await rig.whoAnswers()], ["taken-over", "different", "bext"]);
  },
);

test("nginx's flags are read back from its title", async () => {
  const read = (args) => flagsInTitle(`nginx: master process /usr/sbin/nginx ${args}`.trim());
  assert.deepEqual(read(""), {});
  assert.deepEqual(read("-q -c/a.conf -g env A -p; daemon on;"), { "": "", c: "/a.conf", g: "env A -p; daemon on;" });
  const path = fc.stringMatching(/^\/[a-z.-]{1,6}( [a-z]{1,4})?$/);
  const globals = fc.constantFrom("daemon off;", "daemon on; master_process on;", "pid /a -c b;");
  await forAll(fc.record({ c: path, g: globals, p: path, e: path }, { requiredKeys: [] }), (flags) => {
    const args = Object.entries(flags).map(([letter, value]) => `-${letter} ${value}`).join(" ");
    assert.deepEqual(read(args), { ...flags });
  });
});

test("the health check holds bext to what did not vary with nginx", () => {
  const page = (status, more) => ({ status, TLS: "none", Location: "none", ...more });
  const judge = (before, now, isLenient = false) => mismatchOf(before, now, isLenient)?.split(" ")[0];
  const moved = (Location) => page("302", { Location });
  assert.equal(judge([page("200"), page("503")], page("503")), "status");
  assert.equal(judge([page("200"), page("404")], page("404")), undefined);
  assert.equal(judge([page("502"), page("502")], page("200")), undefined);
  assert.equal(judge([page("502"), page("502")], page("closed without an answer")), "status");
  assert.equal(judge([moved("/a"), moved("/b")], moved("/c")), undefined);
  assert.equal(judge([moved("/a"), moved("/a")], moved("/c")), "Location");
  assert.equal(judge([moved("/a"), moved("/a")], moved("/c"), true), undefined);
  assert.equal(judge([page("200"), page("200")], page("200", { TLS: "other" }), true), "TLS");
});

test(
  "under a unit, bext is no child of the command, or systemd would not wait for its requests",
  ["coreutils"],
  async () => {
    await using rig = new Rig({ "nginx.conf": "" });
    using journal = new Journal({ configFile: rig.config });
    journal.begin("start-bext", { unit: { cgroup: `/none-${crypto.randomUUID()}` } });
    const server = await launch("bext", ["sleep", "60"], [], journal);
    try {
      await until("it to run", () => titleOf(server) === "sleep 60");
      assert.deepEqual(rig.journal.bext, server);
      assert.doesNotMatch(procFile(server.pid, "status"), new RegExp(`^PPid:\\t${Deno.pid}$`, "m"));
    } finally {
      signal(server, "SIGKILL");
    }
  },
);

test("a set-uid program, or a container's root, is not taken for root's nginx", () => {
  const isRoots = (uids, pids) => isOwnStatus(`Name:\tnginx\nUid:\t${uids}\t0\t0\nNSpid:\t${pids}\n`, 0);
  assert.deepEqual([isRoots("0\t0", "7"), isRoots("1000\t0", "7"), isRoots("0\t0", "7\t1")], [true, false, false]);
});

test("a unit counts only if nginx is its main process", () => {
  const cgroups = "1:name=systemd:/x\n0::/system.slice/nginx.service\n";
  const unit = { name: "nginx.service", cgroup: "/system.slice/nginx.service", followsPidFile: true };
  assert.deepEqual(unitIn(cgroups, 7, () => "PIDFile=/run/nginx.pid\nMainPID=7\n"), unit);
  assert.equal(unitIn(cgroups, 7, () => "PIDFile=\nMainPID=7\n").followsPidFile, false);
  assert.equal(unitIn(cgroups, 7, () => "PIDFile=\nMainPID=70\n"), undefined);
  assert.equal(unitIn("0::/user.slice/user-0.slice/session-1.scope\n", 7, assert.fail), undefined);
});
