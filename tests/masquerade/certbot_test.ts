import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { httpsText, NEEDS_PEBBLE, shownCertificate, startPebble } from "../support/pebble.ts";
import { freePort } from "../support/sandbox.ts";
import { DebianRoot, SHIM, succeeded } from "./support.ts";

const NAME = "shop.example.com";
const NEEDS = [...NEEDS_PEBBLE, "nginx", "root", "python3-certbot-nginx"];

test("certbot --nginx issues, installs and renews a certificate through the shim", NEEDS, async () => {
  await using debian = new DebianRoot();
  const [port, tlsPort] = [freePort(), freePort()];
  using pebble = await startPebble(debian, port, [NAME]);
  debian.shell(`cd etc/nginx; rm -f modules-enabled/* sites-enabled/*; ln -s ../sites-available/shop sites-enabled
    sed -i -E "s, (/etc/|/run/|/var/), $0\\1,; s/^worker_processes.*//; s/^user .*/user root;/" nginx.conf`);
  debian.write({
    "www/index.html": "the shop",
    "etc/nginx/sites-available/shop":
      `server {\n listen 127.0.0.1:${port};\n server_name ${NAME};\n root ${debian.dir}/www;\n}\n`,
  });
  await debian.install();
  succeeded(await debian.run(debian.path(SHIM), ["-c", debian.path("etc/nginx/nginx.conf")]));
  const pid = debian.pid();

  const options = {
    "config-dir": debian.path("certbot/config"),
    "work-dir": debian.path("certbot/work"),
    "logs-dir": debian.path("certbot/logs"),
    "nginx-server-root": debian.path("etc/nginx"),
    "server": /https:[^;]+/.exec(pebble.directory)[0],
    "http-01-port": port,
    "https-port": tlsPort,
  };
  const env = {
    PATH: `${debian.path("usr/sbin")}:/usr/bin:/bin`,
    REQUESTS_CA_BUNDLE: debian.path("pebble-ca.crt"),
    no_proxy: "*",
  };
  const certbot = async (...args) =>
    succeeded(
      await debian.run("certbot", [
        ...args,
        "-n",
        ...Object.entries(options).map(([name, value]) => `--${name}=${value}`),
      ], { env }),
    );

  assert.match(await certbot("--nginx", "-d", NAME, "--agree-tos", "--register-unsafely-without-email"), /deployed/);
  assert.equal(await httpsText(tlsPort, NAME, pebble.root), "the shop");
  const first = await shownCertificate(debian, tlsPort, NAME);

  assert.match(await certbot("renew", "--force-renewal", "--no-random-sleep-on-renew"), /all renewals succeeded/);
  assert.notEqual((await shownCertificate(debian, tlsPort, NAME)).serialNumber, first.serialNumber);
  assert.equal(await httpsText(tlsPort, NAME, pebble.root), "the shop");
  assert.equal(debian.pid(), pid);
  assert.doesNotMatch(debian.read("var/log/nginx/error.log"), /\[(emerg|alert|crit)\]/);
});
