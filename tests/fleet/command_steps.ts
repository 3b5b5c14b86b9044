import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { TOKEN } from "../admin/support.ts";
import { ROOT } from "../support/sandbox.ts";
import { php, vhost, writeMachine } from "./support.ts";

export async function useCommands(sandbox, hub) {
  const bext = (args, { input, env } = {}) =>
    spawnSync(Deno.execPath(), ["run", "-A", `${ROOT}/main.ts`, ...args], {
      input: input ?? "",
      encoding: "utf8",
      env: { ...Deno.env.toObject(), XDG_CONFIG_HOME: sandbox.path("home"), ...env },
    });
  const config = writeMachine(sandbox, vhost("shop.example", php("8.1")), vhost("blog.example"));
  const nginx = (command, ...args) => bext(["nginx", command, "--nginx-config", config, ...args]);
  const stored = "home/bext/fleet.json";
  const fleet = (...args) => bext(["fleet", ...args, "--nginx-config", sandbox.path("bext.conf")]);
  const key = fleet("issue", "office").stdout.trim();

  assert.match(bext(["login", hub.url], { env: { BEXT_CLOUD_API_KEY: `${key}0` } }).stderr, /does not accept the key/);
  assert.equal(sandbox.read(stored), "");
  assert.match(bext(["login", `${hub.url}/`], { input: `\ufeff${key}\r\n` }).stdout, /Logged in to \S+ as office/);
  assert.equal(Deno.statSync(sandbox.path(stored)).mode & 0o777, 0o600);

  const { sites } = JSON.parse(nginx("diff", "--json").stdout);
  assert.deepEqual(sites.map(({ state }) => state), ["new", "new"]);
  const synced = nginx("sync-cloud", "--only", `${sites[0].id.toUpperCase()},`, "--client", "Acme");
  assert.match(synced.stdout, /added +PHP +8\.1 +Acme +shop\.example\n\noffice at \S+: 1 added\./);
  assert.equal(nginx("sync-cloud", "--only", "").status, 1);
  writeMachine(sandbox, vhost("shop.example", php("8.3")));
  const byAdmin = nginx("diff", "--cloud-url", hub.url, "--cloud-api-key", TOKEN);
  assert.match(byAdmin.stdout, /drift .*\n +php\.version: 8\.1 -> 8\.3\n/);

  const [, id] = /^(\w+) +office /m.exec(fleet("keys").stdout);
  assert.equal(fleet("revoke", id).status, 0);
  assert.ok(!(await hub.call("GET /v1/fleet")).json.keys.some((each) => each.id === id));

  assert.match(bext(["logout"]).stdout, /Logged out of/);
  assert.ok(!sandbox.read(stored).includes(key));
  const newer = sandbox.read(stored).replace('"version": 1', '"version": 2');
  sandbox.write({ [stored]: newer });
  assert.match(bext(["login", hub.url, "--cloud-api-key", key]).stderr, /fleet\.json has format version 2/);
  assert.equal(sandbox.read(stored), newer);
}
