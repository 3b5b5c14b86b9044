import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { runBext } from "../support/servers.ts";

test("a root that the serving user cannot enter is named, with its line", ["root"], async () => {
  const site = (name) => `[[sites]]\ndomains = ["${name}.test"]\nlisten = 8080\nroot = "${name}"\n`;
  await using sandbox = new Sandbox({
    "bext.config.toml": site("open") + site("closed"),
    "open/index.html": "",
    "closed/index.html": "",
  });
  Deno.chmodSync(sandbox.path("closed"), 0o700);
  const { output, code } = await runBext(sandbox, "check");
  assert.equal(code, 0, output);
  assert.equal(output.match(/cannot enter/g)?.length, 1, output);
  assert.match(output, /bext.config.toml:8: the serving user "[\w-]+" cannot enter ".*closed".*\[server\]/);
});
