import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { OWN_PACKAGES, OWN_PACKAGES_ANSWER } from "../support/own_packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { runBext, serveProject } from "../support/servers.ts";

test("an app gets its own packages, and bext's Hono and JSX, whatever its own configuration says", async () => {
  await using sandbox = new Sandbox(OWN_PACKAGES);
  const bext = await serveProject(sandbox, 2);
  assert.deepEqual((await bext.request("/api/packages")).json, OWN_PACKAGES_ANSWER);
});

test("a package that is missing or broken is named, with the file that wants it", async () => {
  await using sandbox = new Sandbox({
    "app/pages/index.ts": `import "commander"; export default "x";`,
    "package.json": "\uFEFF{}",
    "node_modules/broken/package.json": "{}",
    "node_modules/broken/index.js": `throw new Error("no licence key");`,
  });
  const missing = await runBext(sandbox, "check");
  assert.equal(missing.code, 1);
  assert.match(
    missing.output,
    /index\.ts imports "commander": the package is not installed; run "npm install commander"/,
  );
  sandbox.write({ "app/pages/index.ts": `import "broken"; export default "x";` });
  const broken = await runBext(sandbox, "check");
  assert.equal(broken.code, 1);
  assert.match(broken.output, /index\.ts: cannot be loaded.*no licence key/);
});
