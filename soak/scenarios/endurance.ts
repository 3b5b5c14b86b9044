/** Mixed load with one fault after another. Memory and descriptors must be flat afterwards. */
import assert from "node:assert/strict";
import { request } from "../../tests/support/client.ts";
import { sleep } from "../../tests/support/sandbox.ts";
import type { Scenario, Settings } from "../scenario.ts";
import { childrenOf, Stage } from "../stage.ts";
import { EVERYTHING, PHP, PROXIED, Traffic } from "../traffic.ts";
import { median, type Usage, usageOf } from "../usage.ts";

const BETWEEN_FAULTS_MS = 1500;
/** Under load, much depends on where in a reload a sample falls. */
const MEMORY_GROWTH = { underLoad: 1.15, atRest: 1.05 };
const REST_MS = 5000;
/** The pools of idle upstream connections fill and empty. */
const SPARE_DESCRIPTORS = 24;

type Fault = (stage: Stage, traffic: Traffic) => Promise<unknown> | void;

const reload: Fault = (stage) => stage.reload();

const rotateLog: Fault = ({ sandbox, bext }) => {
  Deno.renameSync(sandbox.path("disk/access.log"), sandbox.path(`disk/access.log.${Date.now()}`));
  bext.signal("SIGUSR1");
  return bext.until("a new log", () => sandbox.read("disk/access.log"));
};

const killPhp: Fault = ({ fpm }, traffic) =>
  traffic.excusing(PHP, () => {
    for (const pid of childrenOf(fpm.pid)) Deno.kill(pid, "SIGKILL");
    return sleep(200);
  });

const killBackend: Fault = (stage, traffic) =>
  traffic.excusing(PROXIED, () => stage.backend.stop("SIGKILL").then(() => stage.startBackend()));

const killWorker: Fault = (stage, traffic) =>
  traffic.excusing(EVERYTHING, () => stage.expectLine(/a worker died/, () => request(stage.port, "/api/exit")));

function checkLogs({ sandbox }: Stage): number {
  const logs = [...Deno.readDirSync(sandbox.path("disk"))].filter(({ name }) => name.startsWith("access.log"));
  const lines = logs.flatMap(({ name }) => sandbox.read(`disk/${name}`).split("\n").slice(0, -1));
  assert.equal(lines.find((line) => !/^\d{3} \S+ \d+ end$/.test(line)), undefined, "a log line is torn");
  return lines.length;
}

async function endure(stage: Stage, faults: Fault[], seconds: number, { perSecond }: Settings): Promise<string> {
  using traffic = new Traffic(stage);
  const samples: number[] = [];
  const rests: Usage[] = [];
  let count = 0;
  // Four quarters, of which the first warms up.
  for (let quarter = 0; quarter < 4; quarter++) {
    traffic.start(perSecond);
    const megabytes: number[] = [];
    for (const endsAt = Date.now() + seconds * 250; Date.now() < endsAt; await sleep(BETWEEN_FAULTS_MS)) {
      megabytes.push(usageOf(stage.bext.pid).megabytes);
      await faults[count++ % faults.length](stage, traffic);
    }
    await traffic.pause();
    samples.push(median(megabytes));
    // Every rest then finds workers of the same age.
    await stage.reload();
    await sleep(REST_MS);
    rests.push(usageOf(stage.bext.pid));
  }
  const descriptors = rests.map((usage) => usage.descriptors);
  const resting = rests.map((usage) => usage.megabytes);
  const report = `${count} faults; ${traffic}; ${checkLogs(stage)} whole log lines; by quarter, ` +
    `${samples.join(", ")} MB under load, and ${resting.join(", ")} MB and ${
      descriptors.join(", ")
    } descriptors at rest`;
  assert(samples[3] <= MEMORY_GROWTH.underLoad * samples[1], `memory grows: ${report}`);
  assert(resting[3] <= MEMORY_GROWTH.atRest * resting[1], `memory at rest grows: ${report}`);
  assert(descriptors[3] <= descriptors[0] + SPARE_DESCRIPTORS, `descriptors grow: ${report}`);
  assert.doesNotMatch(stage.bext.output, /uncaught|unhandled|a connection failed/);
  return report;
}

export const mixed: Scenario = async (settings) => {
  await using stage = await Stage.start();
  const faults = [reload, killPhp, rotateLog, killBackend, killWorker];
  return await endure(stage, faults, settings.seconds ?? 300, settings);
};

/** Without an app the workers outlast every reload, and so would whatever they leak. */
export const lasting: Scenario = async (settings) => {
  await using stage = await Stage.start({ hasApp: false, user: "nobody" });
  const faults = [reload, killPhp, reload, rotateLog, reload, killBackend];
  return await endure(stage, faults, settings.seconds ?? 60, settings);
};
