import assert from "node:assert/strict";
import { parse } from "smol-toml";
import { z } from "zod";
import { decodeUtf8 } from "../../runtime/common/bytes.ts";
import { jsonSchemaText } from "../../runtime/config/json_schema.ts";
import { readNginxConfig } from "../../runtime/config/nginx_file.ts";
import { printTree } from "../../runtime/config/printer.ts";
import { createProject } from "../../runtime/init/project.ts";
import { test } from "../support/packages.ts";
import { freePort, ROOT, Sandbox } from "../support/sandbox.ts";
import { runBext, startBext, writeConfig } from "../support/servers.ts";
import { serveToml, writeToml } from "../support/sites.ts";
import { nginxProblemsOf } from "./support.ts";

const answers = (server, target, text, headers) =>
  server.until(`${target} to say ${text}`, async () => (await server.request(target, { headers })).text === text);

test("--watch follows an nginx.conf and what it includes", async (t) => {
  const saying = (path, text) => `location ${path} { return 200 ${text}; }`;
  await using sandbox = new Sandbox({ "one.conf": saying("/a", "first") });
  const main = `${Deno.uid() === 0 ? "user root;" : ""} error_log %DIR%/error.log;`;
  const config = writeConfig(
    sandbox,
    "bext",
    freePort(),
    "server { %LISTEN%; include one.conf; include */x.conf; }",
    main,
  );
  const server = await startBext(sandbox, ["serve", "--watch", "--workers", "1", "--nginx-config", config]);

  await t.step("saved by renaming", async () => {
    sandbox.write({ ".one.swp": saying("/a", "second") });
    Deno.renameSync(sandbox.path(".one.swp"), sandbox.path("one.conf"));
    await answers(server, "/a", "second");
  });

  await t.step("a broken file in a new folder, and its mend", async () => {
    sandbox.write({ "new/x.conf": "\nretrun 200;" });
    await server.printed(/bext: the reload failed.*x\.conf:2: unknown directive "retrun"/);
    assert.equal((await server.request("/a")).text, "second");
    sandbox.write({ "new/x.conf": "include later.conf;" });
    await server.printed(/cannot read .*later\.conf/);
    sandbox.write({ "later.conf": saying("/b", "mended") });
    await answers(server, "/b", "mended");
  });
});

test("--watch follows the TOML", async () => {
  await using sandbox = new Sandbox({ "one/a": "one", "two/a": "two" });
  const [port, host] = [freePort(), { Host: "a.test" }];
  const site = (root) => `[[sites]]\ndomains = ["a.test"]\n%LISTEN%\nroot = ${root}`;
  const server = await serveToml(sandbox, site('"one"'), { port, args: ["--watch"] });
  writeToml(sandbox, site('"two'), port);
  await server.printed(/the reload failed.*bext\.config\.toml:4: /);
  await answers(server, "/a", "one", host);
  writeToml(sandbox, site('"two"'), port);
  await answers(server, "/a", "two", host);
  assert.equal(server.output.match(/the reload failed/g).length, 1);
  Deno.removeSync(sandbox.path("bext.config.toml"));
  await server.printed(/the reload failed.*is gone or empty/);
  writeToml(sandbox, site('"one"'), port);
  await answers(server, "/a", "one", host);
});

test("a dump serves as its project does, from another folder", async () => {
  const odd = String.raw`a "b" 'c' \n \\ ; { } # $uri`;
  await using sandbox = new Sandbox({ "my sité/public/a.css": "css", "my sité/public/.env": "secret" });
  sandbox.write({
    "my sité/bext.config.toml": `[[sites]]\ndomains = ["a.test"]\nlisten = "127.0.0.1:${freePort()}"\nroot = "public"
      cache_control = { "*.css" = ${JSON.stringify(odd)} }
      redirects = [{ regex = '^/(\\d{2})\\.html$', to = "/é/$1" }]`,
  });
  const { output: dump } = await runBext(sandbox, "config", "dump", "my sité");
  sandbox.write({ "elsewhere/dump.conf": dump });
  const server = await startBext(sandbox, ["serve", "--workers", "1", "--nginx-config", "elsewhere/dump.conf"]);
  const get = (target) => server.request(target, { headers: { Host: "a.test" } });
  const file = await get("/a.css");
  assert.deepEqual([file.text, file.header("cache-control")], ["css", odd]);
  assert.equal((await get("/12.html")).header("location"), "/%C3%A9/12");
  assert.equal(decodeUtf8(printTree(readNginxConfig(sandbox.path("elsewhere/dump.conf")))), dump);
});

test("a dump hides secrets unless asked, and then does not load", async () => {
  await using sandbox = new Sandbox();
  await nginxProblemsOf(sandbox, "secure_link_secret S3CRET;");
  const dump = async (...flags) =>
    (await runBext(sandbox, "config", "dump", "--nginx-config", "nginx.conf", ...flags)).output;
  const [hidden, whole] = await Promise.all([dump(), dump("--show-secrets")]);
  assert.doesNotMatch(hidden, /S3CRET/);
  assert.match(whole, /secure_link_secret S3CRET;/);
  sandbox.write({ "dump.conf": hidden });
  assert.throws(() => readNginxConfig(sandbox.path("dump.conf")), /dump.conf:2: .*--show-secrets/);
});

test("the JSON Schema accepts the manual's examples, and refuses mistakes", () => {
  const schema = z.fromJSONSchema(JSON.parse(jsonSchemaText()));
  const faultOf = (toml) => schema.safeParse(JSON.parse(JSON.stringify(parse(toml)))).error?.message;
  const examples = [...Deno.readDirSync(`${ROOT}/docs`)].filter(({ name }) => name.endsWith(".md"))
    .flatMap(({ name }) => [...Deno.readTextFileSync(`${ROOT}/docs/${name}`).matchAll(/^```toml\n([^]*?)^```/gm)]);
  assert.ok(examples.length > 5);
  for (const [, toml] of examples) assert.equal(faultOf(toml), undefined, toml);
  const site = '[[sites]]\ndomains = ["a.test"]\n';
  assert.equal(faultOf(`${site}root = "\${ROOT}"\nlisting = "\${LISTS:-false}"`), undefined);
  for (
    const wrong of [
      "[sever]",
      '[server]\nport = "high"',
      "[server]\nport = 70000",
      `${site}listng = true`,
      `${site}compression = ["zip"]`,
      `${site}redirects = [{ from = "/a" }]`,
      `${site}error_pages = { 200 = "a.html" }`,
    ]
  ) assert.ok(faultOf(wrong), wrong);
});

test("a new project names a schema that is there", async () => {
  await using sandbox = new Sandbox();
  createProject(sandbox.dir, "typescript");
  const [, path] = /^#:schema (.*)/.exec(sandbox.read("bext.config.toml"));
  assert.equal(JSON.parse(sandbox.read(path)).title, "bext.config.toml");
});
