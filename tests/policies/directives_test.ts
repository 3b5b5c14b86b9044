import assert from "node:assert/strict";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";
import { as, hashOf, keyHashOf, startEcho, statuses } from "./support.ts";

test("nginx.conf has the policies' directives, also once root is given up", async (t) => {
  await using sandbox = new Sandbox({ users: `ann:${hashOf("ann-pw")}\n` });
  Deno.chmodSync(sandbox.path("users"), 0o600);
  using echo = startEcho();
  const pass = `proxy_pass http://${echo.address};`;
  const http = `
    limit_req_zone $bext_client_network zone=outer:1m rate=2r/h;
    limit_req_zone $bext_client_network zone=inner:1m rate=1r/h;
    server {
      %LISTEN%; bext_auth Staff; bext_auth_user_file users; error_page 400 =200 /open;
      location / { ${pass} }
      location /open { bext_auth off; ${pass} }
      location /late { return 200; }
      location /first { bext_access_first on; if ($arg_x) { return 204; } return 200; }
      location /either { satisfy any; bext_api_auth query=k; bext_api_key acme ${keyHashOf("key")}; ${pass} }
      location /outer { bext_auth off; bext_limit_req zone=outer burst=1 nodelay; try_files /none /inner; }
      location /inner { bext_auth off; bext_limit_req zone=outer burst=1 nodelay; bext_limit_req zone=inner; ${pass} }
      location /guarded { bext_shield zone=s offences=3; ${pass} }
    }`;
  const server = await serveConfig(sandbox, http, { workers: 2, main: IS_ROOT ? "user nobody;" : "" });
  const statusOf = async (target, headers) => (await server.request(target, { headers })).status;

  await t.step("a block inherits a check, turns it off, or takes either of two", async () => {
    assert.deepEqual([await statusOf("/"), await statusOf("/", as("ann")), await statusOf("/open")], [401, 200, 200]);
    assert.deepEqual(
      [await statusOf("/either"), await statusOf("/either?k=key"), await statusOf("/either", as("ann"))],
      [401, 200, 200],
    );
  });

  await t.step("only bext_access_first guards a return", async () => {
    assert.deepEqual([await statusOf("/late"), await statusOf("/first"), await statusOf("/first?x=1")], [
      200,
      401,
      401,
    ]);
    assert.equal(await statusOf("/first?x=1", as("ann")), 204);
  });

  await t.step("a limit that is met after an internal redirect still counts", async () => {
    assert.deepEqual(await statuses(2, () => server.request("/outer")), [200, 429]);
  });

  await t.step("a malformed request brings no forged name to its error page", async () => {
    const answer = await server.request("/", { headers: { "X-Bext-User": "root", "Content-Length": "x" } });
    assert.equal(answer.json.headers["x-bext-user"], undefined);
  });

  await t.step("a changed user file reaches the workers", async () => {
    sandbox.write({ users: `bob:${hashOf("bob-pw")}\n` });
    await server.until("Bob to be let in", async () => await statusOf("/", as("bob")) === 200);
    await server.until("Ann to be refused", async () => await statusOf("/", as("ann")) === 401);
  });

  await t.step("guesses that are sent at once end in a ban", async () => {
    const answers = await times(20, (i) => statusOf("/guarded", as("bob", `guess ${i}`)));
    // Each worker may be judging one as the ban begins.
    assert.ok([3, 4].includes(answers.filter((status) => status === 401).length), `${answers}`);
    assert.equal(await statusOf("/guarded", as("bob")), 403);
  });
});
