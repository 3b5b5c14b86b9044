import assert from "node:assert/strict";
import { planInstall } from "../../runtime/migrate/masquerade/install.ts";
import { launcherOf, writablePart } from "../../runtime/migrate/masquerade/launcher.ts";
import { carryOut, stamp } from "../../runtime/migrate/masquerade/plan.ts";
import { findRealNginx } from "../../runtime/migrate/masquerade/real_nginx.ts";
import { planUninstall } from "../../runtime/migrate/masquerade/uninstall.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { runBext } from "../support/servers.ts";
import { DebianRoot, DROP_IN, KEPT, MANIFEST, SHIM, succeeded, UNIT } from "./support.ts";

const NEEDS = ["nginx"];

test("the command plans, asks, installs once, and restores every file", NEEDS, async () => {
  await using debian = new DebianRoot();
  const masquerade = (...args) => runBext(debian, "nginx", "masquerade", ...args, "--root", debian.dir);
  const before = debian.snapshot();
  assert.match(succeeded(await masquerade("install", "--dry-run", "--yes")), /write \/usr\/sbin\/nginx[^]*takeover/);
  const unasked = await masquerade("install");
  assert.equal(unasked.code, 1);
  assert.match(unasked.output, /The plan[^]*pass --yes/);
  assert.deepEqual(debian.snapshot(), before);

  assert.match(succeeded(await masquerade("install", "--yes")), /The masquerade is installed/);
  const status = JSON.parse(succeeded(await masquerade("status", "--json")));
  assert.deepEqual([status.state, status.realNginx, status.problems], ["installed", `/${KEPT}`, []]);
  assert.match(succeeded(await debian.run("env", ["-i", debian.path(SHIM), "-v"])), /\(bext /);
  assert.match(succeeded(await debian.run(findRealNginx(debian.root), ["-v"])), /nginx\/[\d.]+( \((?!bext).*)?\n$/);

  const installed = debian.snapshot();
  assert.deepEqual((await debian.install()).steps, []);
  planUninstall(debian.root, {});
  assert.deepEqual(debian.snapshot(), installed);

  succeeded(await masquerade("uninstall", "--yes"));
  assert.deepEqual(debian.snapshot(), before);
  assert.deepEqual([debian.status().state, (await debian.uninstall()).steps], ["not-installed", []]);
});

const LAYOUTS = {
  "an nginx with its own mode and owner": `chmod 2750 ${SHIM}; [ $(id -u) != 0 ] || chown 12:34 ${SHIM}`,
  "an nginx that is a relative link": `mkdir opt; mv ${SHIM} opt/openresty; ln -s ../../opt/openresty ${SHIM}`,
  "a file in the drop-in's place": `mkdir $(dirname ${DROP_IN}); echo mine >${DROP_IN}; chmod 600 ${DROP_IN}`,
  "a dangling link in the drop-in's place": `mkdir $(dirname ${DROP_IN}); ln -s /nowhere ${DROP_IN}`,
  "dpkg's older list": "echo >var/lib/dpkg/diversions-old",
  "no diversion yet": "rm var/lib/dpkg/diversions",
  "nothing but a configuration": "rm -r usr var lib etc/systemd",
};

test("other layouts come back exactly too", NEEDS, async () => {
  for (const [name, script] of Object.entries(LAYOUTS)) {
    await using debian = new DebianRoot();
    debian.shell(script);
    const [before, hadNginx] = [debian.snapshot(), debian.status().realNginx !== null];
    await debian.install();
    assert.equal(debian.status().state, "installed", name);
    const real = findRealNginx(debian.root);
    assert.equal(real && Deno.statSync(real).size, hadNginx ? Deno.statSync(`/${SHIM}`).size : undefined, name);
    await debian.uninstall();
    assert.deepEqual(debian.snapshot(), before, name);
  }
});

test("links inside the root do not lead out of it", NEEDS, async () => {
  await using debian = new DebianRoot();
  await using outside = new Sandbox({ "file": "mine" });
  debian.shell(
    `rm -r etc/systemd; ln -s $1/systemd etc/systemd; mkdir $1/systemd $1/lib
    ln -s ../../../../..$1/lib usr/lib/bext-masquerade; ln -s $1/file usr/sbin/.nginx.bext-draft`,
    outside.dir,
  );
  const look = () => debian.shell(`find $1 -printf '%p %T@ %s\\n'`, outside.dir);
  const before = look();
  await debian.install();
  assert.match(debian.read(`${outside.dir}/systemd/system/nginx.service.d/bext.conf`), /ExecStart/);
  assert.equal(look(), before);
  await debian.uninstall();
  debian.shell("ln -s $1/file var/lib/dpkg/diversions-new", outside.dir);
  await assert.rejects(debian.install(), /diversions-new is a link[^]*was undone/);
  assert.equal(look(), before);
});

test("an install or uninstall that stops at any step can be undone, or finished", NEEDS, async () => {
  await using debian = new DebianRoot();
  const before = debian.snapshot();
  const stopAfter = (count, { steps }) => steps.slice(0, count).forEach((step) => step.run());
  for (const count of [1, 2, 3, 4]) {
    const plan = await planInstall(debian.root, {});
    plan.steps[count].run = () => assert.fail("the disk is full");
    assert.throws(() => carryOut(debian.root, plan, stamp(debian.root)), /disk is full\nThe install was undone/);
    assert.deepEqual(debian.snapshot(), before);

    stopAfter(count, await planInstall(debian.root, {}));
    assert.equal(debian.status().state, "partly-installed");
    await debian.install();
    assert.equal(debian.status().state, "installed");
    stopAfter(count, planUninstall(debian.root, {}));
    assert.equal(debian.status().state, "partly-installed");
    await debian.uninstall();
    assert.deepEqual(debian.snapshot(), before);
  }
  const [stale, stampThen] = [await planInstall(debian.root, {}), stamp(debian.root)];
  await debian.install();
  assert.throws(() => carryOut(debian.root, stale, stampThen), /something else is changing/);
});

test("what somebody has changed or added is not destroyed", NEEDS, async () => {
  await using debian = new DebianRoot();
  const before = debian.snapshot();
  for (const script of [`echo Nice=1 >>${DROP_IN}`, `chmod 700 ${SHIM}`]) {
    await debian.install();
    debian.shell(script);
    const changed = debian.snapshot();
    assert.equal(debian.status().state, "changed");
    await assert.rejects(debian.uninstall(), /has changed \/.*--force/);
    await assert.rejects(debian.install(), /has changed \/.*--force/);
    assert.deepEqual(debian.snapshot(), changed);
    await debian.uninstall({ force: true });
    assert.deepEqual(debian.snapshot(), before);
  }
  await debian.install();
  const override = DROP_IN.replace("bext.conf", "override.conf");
  debian.shell(`echo mine >${override}; rm ${DROP_IN}; printf '/c\\n/c.old\\n:\\n' >>var/lib/dpkg/diversions`);
  assert.deepEqual(debian.status().problems, [`/${DROP_IN} is missing`]);
  await debian.uninstall();
  assert.equal(debian.read(override), "mine\n");
  assert.deepEqual(debian.read("var/lib/dpkg/diversions").match(/^\/[a-z/]+$/gm).sort(), ["/a", "/b", "/c"]);
});

test("what would not work is refused, with nothing changed", NEEDS, async () => {
  const refusals = [
    [`echo 'server { bogus on; }' >etc/nginx/sites-available/default`, /cannot load[^]*default:1: .*bogus/],
    [
      `echo 'server { listen 1 ssl; include snippets/snakeoil.conf; }' >etc/nginx/conf.d/a.conf`,
      /cannot read.*snakeoil/,
    ],
    ["rm etc/nginx/nginx.conf", /found no nginx.conf/],
    [`printf '[Service]\\nMemoryDenyWriteExecute=yes' >>${UNIT}`, /MemoryDenyWriteExecute/],
    [`printf '[Service]\\nExecStart=\\nExecStart=/bin/wrapper' >>${UNIT}`, /starts "\/bin\/wrapper"/],
    [`printf '/${SHIM}\\n/elsewhere\\n:\\n' >>var/lib/dpkg/diversions`, /already diverts/],
    [`sed -i /^pid/d etc/nginx/nginx.conf; sed -i s,=/run/,=/logs/, ${UNIT}`, /add "pid \/logs\/nginx.pid;"/],
    [`mkdir -p ${DROP_IN}`, /is not a file/],
    [`mkdir $(dirname ${KEPT}); touch ${KEPT}`, /left from another install/],
    [`mkdir $(dirname ${MANIFEST}); echo '{"version":2}' >${MANIFEST}`, /newer bext/],
    [`mkdir $(dirname ${MANIFEST}); touch ${MANIFEST}`, /damaged/],
  ];
  for (const [script, message] of refusals) {
    await using debian = new DebianRoot();
    debian.shell(script);
    const before = debian.snapshot();
    await assert.rejects(debian.install(), message);
    assert.deepEqual(debian.snapshot(), before);
  }
  await using debian = new DebianRoot();
  await debian.install();
  debian.shell(`rm ${MANIFEST}`);
  assert.equal(debian.status().state, "partly-installed");
  await assert.rejects(debian.install({ force: true }), /is gone/);
});

test("an upgrade by dpkg leaves the shim, and the newer nginx comes back", [...NEEDS, "root"], async () => {
  await using debian = new DebianRoot();
  await using build = new Sandbox();
  const upgradeTo = async (version) => {
    build.write({
      "nginx/DEBIAN/control": `Package: nginx\nVersion: ${version}\nArchitecture: all\nMaintainer: a\nDescription: b\n`,
      [`nginx/${SHIM}`]: `nginx ${version}`,
    });
    succeeded(await build.run("dpkg-deb", ["-Znone", "--build", "nginx"]));
    const env = { PATH: "/usr/sbin:/usr/bin:/sbin:/bin" };
    succeeded(await build.run("dpkg", [`--root=${debian.dir}`, "--log=/dev/null", "-i", "nginx.deb"], { env }));
  };
  await upgradeTo(1);
  await debian.install();
  await upgradeTo(2);
  assert.deepEqual([debian.status().state, debian.read(KEPT)], ["installed", "nginx 2"]);
  await debian.uninstall();
  assert.equal(debian.read(SHIM), "nginx 2");
  await upgradeTo(3);
  assert.equal(debian.read(SHIM), "nginx 3");
});

test("without dpkg, an upgrade that overwrites the shim is seen, and its nginx is the one kept", NEEDS, async () => {
  await using debian = new DebianRoot();
  debian.shell("rm -r var/lib/dpkg");
  assert.match((await debian.install()).warnings.join(), /an upgrade of nginx will overwrite/);
  debian.write({ [SHIM]: "\x7fELF newer" });
  assert.deepEqual([debian.status().state, debian.status().realNginx], ["changed", `/${SHIM}`]);
  await debian.install();
  await debian.uninstall();
  assert.equal(debian.read(SHIM), "\x7fELF newer");
});

test("a bext that another user can change is found out", ["root", "nginx"], async () => {
  await using debian = new DebianRoot();
  debian.shell("mkdir -m 755 opt; touch opt/bext; chmod 755 opt/bext; ln -s opt/bext link");
  const found = () => writablePart({ ...launcherOf(debian.path("link")), cache: debian.path("run") });
  assert.equal(found(), undefined);
  for (const [change, path] of [["chown 12", "opt/bext"], ["chmod 777", "opt"], ["chown 12", "run"]]) {
    debian.shell(`${change} ${path}`);
    assert.equal(found(), debian.path(path));
    debian.shell(`chown 0 ${path}; chmod 755 ${path}`);
  }
  debian.shell("chown 12 opt");
  assert.match((await debian.install({ bext: debian.path("link") })).warnings.join(), /not root can change it/);
});

test("the shim passes on odd names, and falls back to nginx once bext is gone", NEEDS, async () => {
  await using debian = new DebianRoot();
  const bext = `it's a $HOME "bext"`;
  debian.write({ [bext]: `#!/bin/sh\nprintf '<%s>' "$@"`, "etc/my 100%.conf": "events {}" });
  Deno.chmodSync(debian.path(bext), 0o755);
  await debian.install();
  await debian.install({ bext: debian.path(bext), nginxConfig: debian.path("etc/my 100%.conf") });
  assert.match(debian.read(DROP_IN), /^ExecStart=.* -c "\/etc\/my 100%%.conf"$/m);
  const shim = () =>
    debian.run("sh", ["-c", debian.read(SHIM).replaceAll(`/${KEPT}`, debian.path(KEPT)), "nginx", "-v"]);
  assert.equal(succeeded(await shim()), "<nginx><-c></etc/my 100%.conf><-v>");
  Deno.removeSync(debian.path(bext));
  assert.match(succeeded(await shim()), /bext is no longer where.*\nnginx version/);
  assert.match(debian.status().problems.join(), /bext is no longer at/);
});

const NGINX_ORG_UNIT = `[Service]
Type=forking
PIDFile=/run/nginx.pid
Environment="conffile=/etc/nginx/other.conf"
LimitNOFILE=999999
ExecStart=/usr/sbin/nginx \\
  -c \${conffile}
ExecReload=/bin/sh -c "/bin/kill -s HUP $(/bin/cat /run/nginx.pid)"
`;

test(
  "systemd accepts the drop-in with Debian's unit, and with one like nginx.org's",
  [...NEEDS, "systemd"],
  async () => {
    await using debian = new DebianRoot();
    await using units = new Sandbox();
    const verify = async (extra = "") => {
      units.write({ "nginx.service": debian.read(UNIT), "nginx.service.d/bext.conf": debian.read(DROP_IN) + extra });
      // It only warns of most faults, so its silence is what counts.
      return (await units.run("systemd-analyze", ["verify", "--man=no", units.path("nginx.service")])).output;
    };
    await debian.install();
    assert.equal(await verify(), "");
    assert.match(await verify("Typo=1\n"), /Unknown key.*Typo/);
    debian.write({ [UNIT]: NGINX_ORG_UNIT, "etc/nginx/other.conf": "pid /run/other.pid; events {}" });
    await debian.install();
    assert.equal(await verify(), "");
    assert.match(debian.read(DROP_IN), /PIDFile=\/run\/other.pid[^]*-c \$\{conffile\} -s reload[^]*NOFILE=999999/);
  },
);
