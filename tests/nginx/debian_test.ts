import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { test } from "../support/packages.ts";
import { servingPid, threadStatuses } from "../support/processes.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { runBext, startBext, startNginxWith } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

/** A copy of Debian's tree in which only ports, and paths outside the sandbox, are changed. */
function copyStockTree(sandbox, name, port) {
  cpSync("/etc/nginx", sandbox.path(name), { recursive: true, filter: (path) => !path.includes("-enabled/") });
  const moved = (file) =>
    sandbox.read(`${name}/${file}`).replace(/\/(etc\/nginx|var\/log\/nginx|run)\//g, `${sandbox.path(name)}/`)
      .replace("/var/www/html", sandbox.path("www")).replace("listen 80", `listen 127.0.0.1:${port}`).replace(
        "[::]:80",
        `127.0.0.2:${port}`,
      );
  sandbox.write({
    [`${name}/nginx.conf`]: moved("nginx.conf"),
    [`${name}/sites-enabled/default`]: moved("sites-available/default"),
  });
  return sandbox.path(`${name}/nginx.conf`);
}

test("Debian's own nginx.conf passes the check as it is", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  const { code, output } = await runBext(sandbox, "check", "--nginx-compat");
  assert.deepEqual([code, output.replace(/.*is not loaded.*\n/g, "")], [0, "bext: /etc/nginx/nginx.conf is ok\n"]);
});

test("Debian's stock tree serves as under nginx, and not as root", ["nginx", "root"], async () => {
  await using sandbox = new Sandbox({
    "www/index.nginx-debian.html": "<h1>Welcome</h1>".repeat(9),
    "www/root-only.txt": "secret",
    "www/closed/a": "",
  });
  Deno.chmodSync(sandbox.path("www/root-only.txt"), 0o640);
  Deno.chmodSync(sandbox.path("www/closed"), 0o700);
  const [ourPort, theirPort] = [freePort(), freePort()];
  const bext = await startBext(sandbox, ["serve", "--nginx-config", copyStockTree(sandbox, "bext", ourPort)]);
  const both = new SideBySide(
    bext,
    await startNginxWith(sandbox, copyStockTree(sandbox, "nginx", theirPort), theirPort),
  );
  await both.allSame([
    "/",
    ["/", { headers: { "Accept-Encoding": "gzip" } }],
    "/none",
    "/root-only.txt",
    "/closed/",
    "/closed/a",
  ]);
  assert.equal((await bext.request("/root-only.txt")).status, 403);

  for (const status of threadStatuses(servingPid(bext.pid))) {
    assert.match(status, /Uid:\t33\t33\t33\t33\nGid:\t33\t33\t33\t33\n[^]*Groups:\t33 \n/);
  }
  assert.equal(sandbox.read("bext/nginx.pid"), `${bext.pid}\n`);
  bext.signal("SIGHUP");
  await bext.until("the access log", () => sandbox.read("bext/access.log").includes('"GET /none HTTP/1.1" 404'));
  assert.equal((await bext.request("/")).status, 200);
  assert.equal(await bext.stop("SIGQUIT"), 0);
  assert.equal(sandbox.read("bext/nginx.pid"), "");
});
