/** Runs Debian's own scripts and the drop-in's lines, in a mount namespace where the temporary root covers the machine's. */
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { request } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { isRunning } from "../support/processes.ts";
import { freePort, until } from "../support/sandbox.ts";
import { DebianRoot, DROP_IN, KEPT, succeeded, UNIT } from "./support.ts";

const MOUNTS = `mount -t overlay overlay -o "lowerdir=$0/usr/lib:/usr/lib" /usr/lib
  for path in usr/sbin etc/nginx run var/log var/lib; do mount --bind "$0/$path" "/$path"; done`;
const BARE_ENVIRONMENT = ["env", "-i", "PATH=/usr/sbin:/usr/bin"];

/** Many containers do not allow it, even to root. */
const canMount = () =>
  spawnSync("unshare", ["-m", "mount", "-t", "overlay", "x", "-olowerdir=/etc:/usr", "/mnt"]).status === 0;

test(
  "systemd's lines, the init script and logrotate drive nginx, then bext",
  ["root", "nginx", "logrotate"],
  async (t) => {
    await t.step({ name: "in a mount namespace", ignore: !canMount(), fn: driveBoth });
  },
);

async function driveBoth() {
  await using debian = new DebianRoot();
  debian.copy("usr/sbin/start-stop-daemon", "usr/sbin/invoke-rc.d", "usr/sbin/logrotate");
  debian.shell("rm -f etc/nginx/modules-enabled/*; sed -i 's/^worker_processes.*//' etc/nginx/nginx.conf");
  // invoke-rc.d does nothing in a root that has no init.
  debian.write({ "usr/sbin/init": "" });
  const port = freePort();
  const configure = (text, extra = "") =>
    debian.write({
      "etc/nginx/sites-available/default": `server { listen 127.0.0.1:${port}; return 200 ${text}; ${extra} }`,
    });
  const answer = async (target = "/") => (await request(port, target)).text;
  const server = () => /^nginx: master/.test(Deno.readTextFileSync(`/proc/${debian.pid()}/cmdline`)) ? "nginx" : "bext";
  configure("first");
  await debian.install();

  const holder = debian.start("unshare", ["-m", "sh", "-ec", `${MOUNTS}; echo mounted; exec sleep 600`, debian.dir]);
  await holder.printed(/mounted/);
  const inside = (line) => debian.run("nsenter", ["-m", "-t", `${holder.pid}`, ...BARE_ENVIRONMENT, "sh", "-c", line]);
  const setting = (name) =>
    [...(debian.read(UNIT) + debian.read(DROP_IN)).matchAll(new RegExp(`^${name}=(.*)`, "gm"))].at(-1)[1];
  const rotate = async (target) => {
    await answer();
    await until("a line to rotate", () => debian.read("var/log/nginx/access.log"));
    succeeded(await inside(`logrotate -f -s /run/rotated ${debian.path("etc/logrotate.d/nginx")}`));
    await until(
      "a line in the new log",
      async () => await answer(target) && debian.read("var/log/nginx/access.log").includes(target),
    );
  };

  // An nginx from before the install knows itself by the path that is now the shim's.
  succeeded(await inside(`bash -c 'exec -a /usr/sbin/nginx /${KEPT}'`));
  await until("nginx's pid file", () => debian.pid());
  configure("second", "grpc_read_timeout 1; location /a { grpc_pass 127.0.0.1:1; }");
  assert.match(succeeded(await inside("nginx -t")), /bext, which refuses this[^]*is successful/);
  succeeded(await inside(setting("ExecReload")));
  await until("nginx to reload", async () => await answer() === "second");
  await rotate("/under-nginx");
  configure("third");
  const master = debian.pid();
  succeeded(await inside("/etc/init.d/nginx upgrade"));
  await until("the old master to end", () => !isRunning(master));
  assert.equal(server(), "nginx");
  await debian.stopDaemon(setting("KillSignal"));

  for (const name of ["ExecStartPre", "ExecStart"]) succeeded(await inside(setting(name)));
  assert.deepEqual([setting("PIDFile"), server(), await answer()], ["/run/nginx.pid", "bext", "third"]);
  configure("fourth");
  succeeded(await inside(setting("ExecReload")));
  assert.equal(await answer(), "fourth");
  configure("fifth", "bogus;");
  const refused = await inside(setting("ExecReload"));
  assert.deepEqual([refused.code, await answer()], [1, "fourth"]);
  assert.match(refused.output, /bogus.* in \/etc\/nginx\/sites-enabled\/default:1/);
  await rotate("/under-bext");
  succeeded(await inside("/etc/init.d/nginx status"));
  configure("sixth");
  const bext = debian.pid();
  assert.match((await inside("nginx")).output, /already in use/i);
  assert.equal(debian.pid(), bext);
  await debian.stopDaemon(setting("KillSignal"));
  assert.equal(debian.read("run/nginx.pid"), "");
}
