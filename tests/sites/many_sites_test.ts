import assert from "node:assert/strict";
import { Sandbox } from "../support/sandbox.ts";
import { serveToml } from "../support/sites.ts";

Deno.test("one file serves many sites, each with its routes", async () => {
  await using sandbox = new Sandbox({ "a/index.html": "a", "b/index.html": "b", "more/docs/index.html": "docs" });
  const server = await serveToml(
    sandbox,
    `[[sites]]
    domains = ["a.test"]
    %LISTEN%
    root = "a"

    [[sites.routes]]
    path = "/docs"
    root = "more"

    [[sites]]
    domains = ["b.test"]
    %LISTEN%
    root = "b"`,
  );
  const [a, b] = [server.site("a.test"), server.site("b.test")];
  assert.equal((await a("/")).text, "a");
  assert.equal((await a("/docs/")).text, "docs");
  assert.equal((await b("/")).text, "b");
  assert.equal((await b("/docs/")).status, 404);
});
