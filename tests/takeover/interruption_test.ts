import assert from "node:assert/strict";
import { Journal } from "../../runtime/migrate/takeover/journal.ts";
import { rollback, takeover } from "../../runtime/migrate/takeover/mod.ts";
import { hasIpv6 } from "../../runtime/process/sockets.ts";
import { test } from "../support/packages.ts";
import { isRunning } from "../support/processes.ts";
import { ROOT } from "../support/sandbox.ts";
import { countLosses } from "./load.ts";
import { Rig } from "./rig.ts";

const NEEDS = ["nginx", "coreutils"];

async function started(http) {
  const rig = new Rig();
  rig.configure(http);
  await rig.startNginx();
  return Object.assign(rig, { options: { configFile: rig.config, skipVerify: true } });
}

async function killedAt(rig, command, step, ...method) {
  const script = `${import.meta.dirname}/dies_at.ts`;
  const { code, output } = await rig.run(Deno.execPath(), ["run", "-A", script, command, rig.config, step, ...method]);
  assert.deepEqual([code, rig.journal.step], ["SIGKILL", step], output);
}

async function expectAlone(rig, server, { serving, cause }) {
  assert.deepEqual([serving?.server, cause], [server, undefined]);
  await rig.untilOneServerIsLeft();
  assert.deepEqual([await rig.whoAnswers(), rig.pid, rig.servers()[0].pid], [server, serving.pid, serving.pid]);
}

test("killed at any step, a switch leaves a server serving, and can be finished or undone", NEEDS, async () => {
  await using rig = await started();
  const finish = async () => expectAlone(rig, "bext", await takeover(rig.options));
  const undo = async () => expectAlone(rig, "nginx", await rollback(rig.options));
  const { fresh } = await countLosses([rig.address], async () => {
    for (
      const [command, step, recover] of [
        ["takeover", "start-bext", undo],
        ["takeover", "pause-nginx", finish],
        ["rollback", "start-nginx", undo],
        ["takeover", "check-health", undo],
        ["takeover", "end-nginx", finish],
        ["rollback", "stop-bext", undo],
      ]
    ) {
      await killedAt(rig, command, step);
      await rig.whoAnswers();
      await recover();
    }
  });
  assert.equal(fresh.lost, 0);
});

test("after a reboot, the pids in the journal and the pid file are left alone", NEEDS, async () => {
  await using rig = await started();
  await killedAt(rig, "takeover", "start-bext", "stop-and-bind");
  const stranger = rig.start("sleep", ["600"]);
  const stale = { pid: stranger.pid, started: rig.journal.nginx.started };
  rig.write({
    ".bext/nginx.conf.takeover.json": JSON.stringify({ ...rig.journal, nginx: stale, bext: stale }),
    "nginx.pid": `${stranger.pid}\n`,
  });
  await expectAlone(rig, "nginx", await rollback(rig.options));

  const master = rig.pid;
  rig.write({ "nginx.pid": `${stranger.pid}\n` });
  await assert.rejects(takeover(rig.options), new RegExp(`nginx.pid does not name the nginx .*\\(${master}\\)`));
  assert.ok(isRunning(stranger.pid));
});

test("the command asks first, runs alone, and undoes its work on Ctrl-C", NEEDS, async () => {
  await using rig = await started();
  const master = rig.pid;
  await assert.rejects(async () => await rollback(rig.options), /no takeover to roll back/);
  assert.equal((await takeover({ ...rig.options, dryRun: true })).outcome, "planned");
  assert.throws(() => Deno.statSync(rig.path(".bext")));
  {
    using _other = new Journal(rig.options);
    await assert.rejects(takeover(rig.options), /another takeover or rollback/);
  }
  const unasked = await rig.bext("takeover", "--skip-verify");
  assert.equal(unasked.code, 1);
  assert.match(unasked.output, /The plan:.*pass --yes/s);

  const flags = ["takeover", "--nginx-config", rig.config, "--skip-verify", "--yes"];
  const command = rig.start(Deno.execPath(), ["run", "-A", `${ROOT}/main.ts`, "nginx", ...flags]);
  await command.printed(/- Starting bext/);
  command.signal("SIGINT");
  await command.closed;
  assert.match(command.output, /interrupted by SIGINT\nIt was rolled back/);
  await expectAlone(rig, "nginx", { serving: { server: "nginx", pid: master } });

  for (const [text, refusal] of [["{", /damaged/], ['{"version":2}', /newer bext/]]) {
    rig.write({ ".bext/nginx.conf.takeover.json": text });
    await assert.rejects(takeover(rig.options), refusal);
  }
  Deno.chmodSync(rig.path(".bext/nginx.conf.takeover.json"), 0o666);
  await assert.rejects(takeover(rig.options), /others can write/);
});

test("a bext that was restarted is found by the pid file, and gives back the ports that it bound", NEEDS, async () => {
  await using rig = await started(`server { listen %PORT%; ${hasIpv6() ? "listen [::]:%PORT%;" : ""} }`);
  await killedAt(rig, "takeover", "stop-nginx", "stop-and-bind");
  await rig.killServers();
  const flags = ["nginx", "-c", rig.config, "-p", rig.dir];
  assert.equal(await rig.start(Deno.execPath(), ["run", "-A", `${ROOT}/main.ts`, ...flags]).exited, 0);
  const result = await rollback(rig.options);
  assert.equal(result.plan.method, hasIpv6() ? "stop-and-bind" : "share");
  await expectAlone(rig, "nginx", result);
});
