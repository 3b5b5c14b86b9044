import assert from "node:assert/strict";
import { MANY_FILES } from "../../runtime/app/imports/bulk.ts";
import { OWN_PACKAGES, OWN_PACKAGES_ANSWER } from "../support/own_packages.ts";
import { test } from "../support/packages.ts";
import { freePort, ROOT, Sandbox } from "../support/sandbox.ts";
import { serveProject, startBext } from "../support/servers.ts";

const MANY = Object.fromEntries(
  Array.from({ length: MANY_FILES }, (_, n) => [`app/api/many/${n}.ts`, `export const GET = (): number => ${n};`]),
);

test("an app that is read in batches gets its packages, runs each file once, and has its mistakes named", async () => {
  await using sandbox = new Sandbox({
    ...OWN_PACKAGES,
    ...MANY,
    "lib/runs.ts": "export const runs: string[] = [];",
    "lib/early.ts": `export { default } from "tool";`,
    "node_modules/tool/index.js": `module.exports = "tool";`,
    "app/middleware.ts":
      `import { runs } from "@/runs.ts"; runs.push("middleware"); export default (_, next) => next();`,
    "app/api/é #%/[id].ts": `import { runs } from "@/runs.ts";
      runs.push((await import("../../../lib/" + "early.ts")).default);
      export const GET = () => runs;`,
  });
  const bext = await serveProject(sandbox);
  assert.deepEqual((await bext.request("/api/packages")).json, OWN_PACKAGES_ANSWER);
  assert.deepEqual((await bext.request(`/api/${encodeURIComponent("é #%")}/1`)).json, ["middleware", "tool"]);
  assert.equal((await bext.request("/api/many/7")).json, 7);
  await bext.stop();

  const logged = await sandbox.run(Deno.execPath(), ["run", "-A", "--log-level=debug", `${ROOT}/main.ts`, "check"]);
  const copies = logged.output.match(/Building module graph/g).length;
  assert.ok(copies < MANY_FILES / 2, `Deno copied its graph ${copies} times`);

  sandbox.write({
    "app/api/many/0.ts": `import zod from "zod"; export const GET = () => zod;`,
    "app/api/many/7.ts": `import "commander"; export const GET = () => 7;`,
    "app/api/many/99.ts": "export const GET = ((",
    "app/api/many/8.ts": `throw new Error("no key");`,
  });
  const dev = await startBext(sandbox, ["dev", "--port", `${freePort()}`]);
  await dev.printed(/7\.ts imports "commander": the package is not installed/);
  await dev.printed(/99\.ts: cannot be loaded: SyntaxError/);
  await dev.printed(/8\.ts: cannot be loaded.*no key/);
  assert.deepEqual((await dev.request("/api/packages")).json, OWN_PACKAGES_ANSWER);
  assert.equal((await dev.request("/api/many/0")).json, "the project's zod");
});
