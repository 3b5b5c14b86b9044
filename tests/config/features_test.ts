import assert from "node:assert/strict";
import { ALL_FEATURES, featuresOf } from "../../runtime/modules/features.ts";
import { loadRegistry } from "../../runtime/modules/list.ts";
import { registry } from "../../runtime/modules/mod.ts";
import { request } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { runBext, serveConfig, writeConfig } from "../support/servers.ts";

const line = (name, ...args) => ({ name, args, file: "", line: 1 });

async function modulesFor(...directives) {
  return (await loadRegistry(featuresOf({ directives }))).modules;
}

test("every directive and variable brings its module with it", async () => {
  const missed = [];
  for (const module of registry.modules) {
    // These are allowed only inside a block that is a sign already.
    const block = (name) => module.directives[name].contexts.join() === "upstream" ? [line("upstream")] : [];
    const uses = Object.keys(module.directives).map((name) => [line(name), ...block(name)]);
    for (const name of Object.keys({ ...module.variables, ...module.variableFamilies, ...module.setters })) {
      uses.push([line("return", `a\${${name.toUpperCase()}}b`)]);
    }
    for (const use of uses) {
      if (!(await modulesFor(...use)).includes(module)) missed.push(use[0].args[0] ?? use[0].name);
    }
  }
  assert.deepEqual(missed, []);
});

test("a module without directives comes with the one whose settings it obeys", async () => {
  const always = await modulesFor();
  const companions = registry.modules.filter((m) => !always.includes(m) && Object.keys(m.directives).length === 0);
  const leaders = { "upload guard": "bext_writable", "upload sandbox": "bext_writable", "OIDC cookies": "bext_oidc" };
  assert.deepEqual(companions.map(({ name }) => name).sort(), Object.keys(leaders).sort());
  for (const module of companions) assert.ok((await modulesFor(line(leaders[module.name]))).includes(module));
  assert.deepEqual(featuresOf({ directives: [line("root", "/a"), line("return", "$host")] }), []);
  assert.deepEqual(featuresOf({ directives: [line("ssi", "on")] }), ALL_FEATURES);
});

test("what is not loaded is still refused, suggested, and there after a reload", async () => {
  await using sandbox = new Sandbox({ "www/a.txt": "a" });
  const refusalOf = async (http) =>
    (await runBext(sandbox, "serve", "--nginx-config", writeConfig(sandbox, "bad", freePort(), http))).output;
  assert.match(await refusalOf("server { %LISTEN% ssl; }"), /ssl_certificate/);
  assert.match(await refusalOf("server { %LISTEN%; auht_basic x; }"), /"auth_basic"/);

  const port = freePort();
  const server = await serveConfig(sandbox, "server { %LISTEN%; }", { port });
  writeConfig(sandbox, "bext", port, "server { %LISTEN%; autoindex on; }");
  server.signal("SIGHUP");
  await server.until("a listing", async () => (await request(port, "/")).text.includes("a.txt"));
});
