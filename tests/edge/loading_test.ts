import assert from "node:assert/strict";
import { readProject } from "../../runtime/config/project.ts";
import { compileDryRun } from "../../runtime/process/dry_run.ts";
import { test } from "../support/packages.ts";
import { IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { startFpm } from "../support/servers.ts";
import { serveToml, writeToml } from "../support/sites.ts";

const SITE = `[[sites]]\ndomains = ["a.test"]\n%LISTEN%\nroot = "www"\n`;
const stamp = (text) =>
  `export default ({ as }) => async (c, next) => { await next(); c.header(as, ${text}, { append: true }); };`;

Deno.test("a bad plugin or header setting stops the load, with its line and cause", async () => {
  await using sandbox = new Sandbox({
    "www/index.html": "",
    "picky.ts": `export default ({ key }) => { if (!key) throw new Error("key is missing"); };`,
    "broken.ts": "export default (",
    "none.ts": "export const a = 1;",
  });
  const cases = {
    'plugins = ["./picky.ts"]': /plugin ".\/picky.ts": key is missing/,
    'plugins = [{ use = "./picky.ts", config.key = 1 }]': /must return Hono middleware/,
    'plugins = ["./broken.ts"]': /plugin ".\/broken.ts": .*cannot be loaded/,
    'plugins = ["./none.ts"]': /exports no function/,
    'plugins = ["./absent.ts"]': /absent.ts does not exist/,
    'plugins = ["absent"]': /npm install absent/,
    'plugins = ["hono/absent"]': /Hono has no middleware/,
    'plugins = ["hono/trailing-slash"]': /name one of them, as in "hono\/trailing-slash#/,
    'plugins = ["hono/jwt"]': /plugin "hono\/jwt": .*"secret"/,
    'plugins = ["hono/body-limit"]': /set maxSize/,
    'plugins = [{ use = "hono/ip-restriction", config.allow_list = ["::1"] }]': /unknown option "allow_list"/,
    'cors = { origins = ["*"], credentials = true }': /any site act as your users/,
    'cors.origins = ["https://a.test/"]': /an origin without a path/,
    'headers.set.X-A = "a\\r\\nb: c"': /on one line/,
    'headers.set.Content-Length = "1"': /does not write itself/,
    'request_headers.remove = ["Transfer-Encoding"]': /does not write itself/,
    'security_headers.hts = "x"': /hts/,
    'forwarded_header = "forwarded"': /add trusted_proxies/,
  };
  for (const [line, cause] of Object.entries(cases)) {
    writeToml(sandbox, SITE + line, 8080);
    const check = async () => {
      for (const service of compileDryRun(await readProject({ dir: sandbox.dir })).load.services) {
        await service.check?.();
      }
    };
    await assert.rejects(check, ({ message }) => /toml:5: /.test(message) && cause.test(message), line);
  }
});

Deno.test("plugins come from files and packages, run as the serving user, and are reloaded", async () => {
  await using sandbox = new Sandbox({
    "www/index.html": "home",
    "plugins/own.ts": `import { version } from "./version.ts"; ${stamp("`${version} ${Deno.uid()}`")}`,
    "plugins/version.ts": `export const version: string = "one";`,
    "node_modules/stamp/package.json": `{ "name": "stamp", "type": "module", "exports": "./main.js" }`,
    "node_modules/stamp/main.js": `import { getPath } from "hono/utils/url"; ${stamp("getPath(c.req.raw)")}`,
  });
  const server = await serveToml(
    sandbox,
    `${IS_ROOT ? 'server.user = "nobody"' : ""}
    ${SITE}plugins = [{ use = "./plugins/own.ts", config.as = "X-Stamp" }]
    [[sites.routes]]
    path = "/both"
    [[sites.routes.plugins]]
    use = "stamp"
    config = { as = "X-Stamp" }
    [[sites.routes]]
    path = "/bare"
    inherit_plugins = false`,
  );
  const stampOf = async (target) => (await server.site("a.test")(target)).header("x-stamp");
  const uid = IS_ROOT ? 65534 : Deno.uid();
  assert.equal(await stampOf("/"), `one ${uid}`);
  assert.equal(await stampOf("/both"), `/both, one ${uid}`);
  assert.equal(await stampOf("/bare"), undefined);

  sandbox.write({ "plugins/version.ts": "export const version = " });
  server.signal("SIGHUP");
  await server.printed(/plugin ".\/plugins\/own.ts"/);
  assert.equal(await stampOf("/"), `one ${uid}`);
  sandbox.write({ "plugins/version.ts": `export const version = "two";` });
  server.signal("SIGHUP");
  await server.until("the new code", async () => await stampOf("/") === `two ${uid}`);
});

test("PHP gets what headers, proxies and plugins make of a request", ["php-fpm"], async () => {
  await using sandbox = new Sandbox({
    "www/index.php": `<?php setcookie("a", "1"); setcookie("b", "2"); echo json_encode($_SERVER + ["post" => $_POST]);`,
    "form.ts": `export default () => async (c, next) => {
      c.req.raw.headers.append("X-Name", (await c.req.parseBody()).name);
      await next();
    };`,
  });
  await startFpm(sandbox);
  const server = await serveToml(
    sandbox,
    `${SITE}php = "%DIR%/fpm.sock"
    front_controller = true
    plugins = ["./form.ts"]
    request_headers = { set.X-Site = "a", remove = ["X-Name"] }
    trusted_proxies = ["127.0.0.1"]
    request_id = true
    trace_context = true`,
  );
  const answer = await server.site("a.test")("/some/page", {
    method: "POST",
    body: "name=ann",
    headers: {
      "Content-Type": "application/x-www-form-urlencoded",
      "X-Name": "forged",
      "X-Forwarded-For": "192.0.2.7",
      "X-Forwarded-Proto": "https",
    },
  });
  const { post, HTTP_X_NAME, HTTP_X_SITE, REMOTE_ADDR, HTTPS, HTTP_X_REQUEST_ID, HTTP_TRACEPARENT } = answer.json;
  assert.deepEqual([post, HTTP_X_NAME, HTTP_X_SITE, REMOTE_ADDR, HTTPS], [
    { name: "ann" },
    "ann",
    "a",
    "192.0.2.7",
    "on",
  ]);
  assert.equal(HTTP_X_REQUEST_ID, answer.header("x-request-id"));
  assert.match(HTTP_TRACEPARENT, /^00-/);
  assert.deepEqual(answer.all("set-cookie"), ["a=1", "b=2"]);
});
