import assert from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import manifest from "../../package.json" with { type: "json" };
import { ServiceManager } from "../../runtime/process/service_manager.ts";
import { answerWith, startBackend } from "../support/backend.ts";
import { request, times } from "../support/client.ts";
import { findProgram, test } from "../support/packages.ts";
import { servingPid } from "../support/processes.ts";
import { freePort, ROOT, Sandbox, sleep } from "../support/sandbox.ts";
import { serveConfig, startFpm, writeConfig } from "../support/servers.ts";
import { METRICS_SERVER, scrape } from "./support.ts";

const UNIT = Deno.readTextFileSync(`${ROOT}/deploy/bext.service`);
const settings = (name) => [...UNIT.matchAll(new RegExp(`^${name}=(.*)`, "gm"))].map(([, value]) => value);

/** Deno has datagram sockets only as an unstable API, and PHP is at hand. */
const NOTIFY_LISTENER = String.raw`
  $socket = stream_socket_server("udg://" . preg_replace('/^@/', "\0", $argv[1]), $code, $why, STREAM_SERVER_BIND);
  echo "listening\n";
  while (true) echo strtr(stream_socket_recvfrom($socket, 4096), "\n", "|"), "\n";`;

async function listenForNotices(sandbox, name) {
  const listener = sandbox.start(findProgram("php"), ["-r", NOTIFY_LISTENER, name]);
  await listener.printed(/listening/);
  return listener;
}

test("deploy/ is in the npm package", () => assert.ok(manifest.files.includes("deploy")));

test("systemd-analyze finds no fault in the unit", ["systemd"], async () => {
  const installed = UNIT.replace(/^(Exec\w+=)bext /gm, `$1"${ROOT}/bin/bext" `);
  await using sandbox = new Sandbox({ "bext.service": installed, "bad.service": `${installed}[Service]\nTypo=1\n` });
  // It only warns of most faults, so its silence is what counts.
  const verify = (name) => sandbox.run("systemd-analyze", ["verify", sandbox.path(name)]);
  const good = await verify("bext.service");
  assert.deepEqual([good.code, good.output], [0, ""]);
  assert.match((await verify("bad.service")).output, /Unknown key.*Typo/);
});

test("the unit's commands, with its capabilities, start, reload and stop", ["root", "php-fpm", "php-cli"], async () => {
  await using sandbox = new Sandbox({ "www/index.php": "<?php echo 'PHP';" });
  const held = Promise.withResolvers();
  using backend = startBackend(() => held.promise);
  await startFpm(sandbox);
  const notices = await listenForNotices(sandbox, sandbox.path("notify"));
  const [port, tlsPort] = [freePort(), freePort()];
  const configure = (text) =>
    writeConfig(
      sandbox,
      "bext",
      port,
      `server { %LISTEN%;
        location / { return 200 ${text}; }
        location /held { proxy_pass http://${backend.address}; }
        location /php { fastcgi_pass unix:%DIR%/fpm.sock; fastcgi_param REQUEST_METHOD GET;
          fastcgi_param SCRIPT_FILENAME %DIR%/www/index.php; }
      }
      server { listen 127.0.0.1:${tlsPort} ssl; server_name localhost; bext_auto_https on; }
      ${METRICS_SERVER}`,
      "user nobody; worker_processes 1;",
    );
  const capabilities = settings("CapabilityBoundingSet")[0].toLowerCase().replaceAll("cap_", ",+").replaceAll(" ", "");
  const variables = { $BEXT_ARGS: ["--nginx-config", configure("first")] };
  const execute = (line, env) => {
    const words = { ...variables, bext: [Deno.execPath(), "run", "-A", `${ROOT}/main.ts`] };
    const command = line.split(" ").flatMap((word) => words[word] ?? word);
    return sandbox.start("setpriv", ["--no-new-privs", `--bounding-set=-all${capabilities}`, ...command], { env });
  };
  const reload = async () => {
    for (const line of settings("ExecReload")) if (await execute(line).exited !== 0) return false;
    return true;
  };
  const bext = execute(settings("ExecStart")[0], { NOTIFY_SOCKET: sandbox.path("notify") });
  Object.assign(bext, { request: (target, options) => request(port, target, options) });
  variables.$MAINPID = String(bext.pid);

  await bext.until("READY", () => notices.output.endsWith("\nREADY=1|STATUS=Serving\n"));
  assert.deepEqual([(await bext.request("/")).text, (await bext.request("/php")).text], ["first", "PHP"]);
  const child = servingPid(bext.pid);
  assert.match(Deno.readTextFileSync(`/proc/${child}/status`), /^Uid:\t65534\t/m);
  await scrape(bext, (found) => found.sum("bext_certificate_expiry_timestamp_seconds") > 0);

  configure("second");
  assert.ok(await reload());
  const [, microseconds] = await notices.printed(/RELOADING=1\|MONOTONIC_USEC=(\d+)\|.*\nREADY=1\|STATUS=Serving\n$/);
  assert.equal((await bext.request("/")).text, "second");
  const now = await sandbox.run(findProgram("php"), ["-r", "echo hrtime(true);"]);
  const age = Number(now.output) / 1e6 - Number(microseconds) / 1e3;
  assert.ok(age >= 0 && age <= performance.now(), `${age} ms`);

  configure("third; nonsense");
  assert.equal(await reload(), false);
  bext.signal("SIGHUP");
  await notices.printed(/\nREADY=1\|STATUS=Serving the old configuration.*nonsense.*\n$/);
  assert.deepEqual((await scrape(bext)).by("result", "bext_reloads_total"), { success: 1, failure: 1 });

  const inProgress = bext.request("/held");
  await bext.until("the request to arrive", () => backend.seen.length === 1);
  bext.signal("SIGTERM");
  await notices.printed(/\nSTOPPING=1/);
  held.resolve(answerWith("finished"));
  assert.deepEqual([(await inProgress).text, await bext.exited], ["finished", 0]);
  assert.deepEqual(
    [...Deno.readDirSync("/var/lib")].filter(({ name }) => name.startsWith(`bext-run-${bext.pid}-`)),
    [],
  );
});

test("an abstract socket is reached too, and one that is gone is reported", ["php-cli", "coreutils"], async () => {
  await using sandbox = new Sandbox();
  const notices = await listenForNotices(sandbox, `@${sandbox.dir}`);
  const failures = [];
  const manager = new ServiceManager((error) => failures.push(error), `@${sandbox.dir}`);
  manager.ready("one line\nMAINPID=1");
  await notices.printed(/\nREADY=1\|STATUS=one line\n$/);
  await notices.stop();
  manager.stopping();
  assert.equal(failures.length, 1);
});

/** In systemd's place, for bext's process. The real command only says whether it knows the flags. */
const SYSTEMCTL = `#!/bin/sh
"$REAL_SYSTEMCTL" "$@" --no-pager --help >/dev/null || exit 1
[ "$1" = is-active ] || kill -"\${3#--signal=}" "$BEXT_PID"
`;

test("logrotate loses no line while requests go on", ["logrotate", "systemd"], async () => {
  await using sandbox = new Sandbox({ "bin/systemctl": SYSTEMCTL, "logs/.keep": "" });
  Deno.chmodSync(sandbox.path("bin/systemctl"), 0o755);
  const rules = Deno.readTextFileSync(`${ROOT}/deploy/bext.logrotate`).replace("/var/log/bext", sandbox.path("logs"));
  Deno.writeTextFileSync(sandbox.path("rules"), rules, { mode: 0o644 });
  const logs = `log_format id $arg_id; access_log %DIR%/logs/plain.log id;
    access_log %DIR%/logs/buffered.log id buffer=64 flush=10ms;`;
  const bext = await serveConfig(sandbox, `${logs} server { %LISTEN%; return 204; }`, { main: "" });
  const env = {
    PATH: `${sandbox.path("bin")}:${Deno.env.get("PATH")}`,
    REAL_SYSTEMCTL: findProgram("systemctl"),
    BEXT_PID: String(bext.pid),
  };
  const allHaveLines = () =>
    bext.until("lines", () => sandbox.read("logs/plain.log") && sandbox.read("logs/buffered.log"));

  let [sent, isDone] = [0, false];
  const traffic = times(2, async () => {
    for (; !isDone; await sleep(3)) assert.equal((await bext.request(`/?id=${sent++}`)).status, 204);
  });
  try {
    for (let round = 0; round < 3; round++) {
      await allHaveLines();
      const run = await sandbox.run(findProgram("logrotate"), ["--force", "--state", "state", "rules"], { env });
      assert.deepEqual([run.code, run.output], [0, ""]);
    }
    await allHaveLines();
  } finally {
    isDone = true;
    await traffic;
  }
  assert.equal(await bext.stop(), 0);

  for (const log of ["logs/plain.log", "logs/buffered.log"]) {
    const older = [3, 2].map((age) => gunzipSync(Deno.readFileSync(sandbox.path(`${log}.${age}.gz`))));
    const ids = [...older, sandbox.read(`${log}.1`), sandbox.read(log)].join("").trim().split("\n").map(Number);
    assert.deepEqual(ids.sort((a, b) => a - b), Array.from({ length: sent }, (_, id) => id));
  }
});
