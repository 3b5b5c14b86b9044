import assert from "node:assert/strict";
import { makeCertificate } from "../support/certificates.ts";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { servingPid } from "../support/processes.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";
import { shownName, TOOLS } from "./support.ts";

const SITE = "server { %LISTEN% ssl; ssl_certificate live/site.crt; ssl_certificate_key live/site.key; return 204; }";

/** As certbot keeps them: links in live/ to files that only their owner can read. */
function archive(sandbox, ...names) {
  for (const name of names) makeCertificate(sandbox.path("archive"), name);
  Deno.mkdirSync(sandbox.path("live"));
  for (const folder of ["archive", "live"]) Deno.chmodSync(sandbox.path(folder), 0o700);
  const link = (name, ending) => {
    Deno.symlinkSync(`../archive/${name}.${ending}`, sandbox.path("live/next"));
    Deno.renameSync(sandbox.path("live/next"), sandbox.path(`live/site.${ending}`));
  };
  for (const ending of ["crt", "key"]) link(names[0], ending);
  return link;
}

async function allShow(bext, name) {
  return (await times(4, () => shownName(bext))).every((shown) => shown === name);
}

test("a certificate that is rewritten in place is picked up, and a damaged one is not", TOOLS, async () => {
  await using sandbox = new Sandbox();
  archive(sandbox, "first", "second");
  const bext = await serveConfig(sandbox, SITE, { workers: 2 });
  sandbox.write({ "live/site.crt": sandbox.read("archive/second.crt").slice(0, 200) });
  await bext.printed(/site.crt.*damaged or cut short.*the earlier files stay in use/);
  assert.ok(await allShow(bext, "first"));
  for (const ending of ["crt", "key"]) {
    sandbox.write({ [`live/site.${ending}`]: sandbox.read(`archive/second.${ending}`) });
  }
  await bext.until("the new certificate", () => allShow(bext, "second"));
});

test("root passes on renewed files that the serving user cannot read", [...TOOLS, "root"], async () => {
  await using sandbox = new Sandbox();
  const link = archive(sandbox, "first", "second");
  const bext = await serveConfig(sandbox, SITE, { workers: 2, main: "user nobody nogroup;" });
  link("second", "crt");
  await bext.printed(/the key does not belong to the certificate/);
  assert.ok(await allShow(bext, "first"));
  link("second", "key");
  await bext.until("the new certificate", () => allShow(bext, "second"));

  // A new serving process gets the last good pair, and not what is on the disk or was there at the start.
  link("first", "key");
  await bext.printed(/does not belong[^]*does not belong/);
  Deno.kill(servingPid(bext.pid), "SIGKILL");
  await bext.printed(/the serving process died/);
  await bext.until("another process to serve", () => allShow(bext, "second"));
});
