/** Access rules where they meet the other ways of moving a request between blocks. */
import assert from "node:assert/strict";
import { echo, startBackend } from "../support/backend.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

test("access rules hold as in nginx across if, limit_except, indexes and error pages", ["nginx"], async () => {
  await using sandbox = new Sandbox({ "www/page": "page", "www/index/index.html": "index", "users": "ann:{PLAIN}a\n" });
  using backend = startBackend(echo);
  const pass = `proxy_pass http://${backend.address};`;
  const password = "auth_basic Staff; auth_basic_user_file %DIR%/users;";
  const blocks = {
    "if": `deny all; if ($request_method = POST) { break; } ${pass}`,
    "except": `deny all; limit_except GET { allow all; } ${pass}`,
    "except-any": `satisfy any; ${password} limit_except GET { deny all; } ${pass}`,
    "except-internal": `internal; limit_except GET { allow all; } ${pass}`,
    "except-ask": `auth_request /judge; limit_except GET { allow all; } ${pass}`,
    "ask-any": `satisfy any; deny all; auth_request /judge; ${password} ${pass}`,
    "ask-nobody": `auth_request /none; ${pass}`,
    "ask-page": `auth_request /refusal; ${pass}`,
    "error": "error_page 404 = /if/;",
    "index": "location = /index/index.html { deny all; }",
  };
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; ${Object.entries(blocks).map(([name, body]) => `location /${name}/ { ${body} }`).join("\n")}
       location = /judge { if ($request_method = POST) { return 403; } if ($remote_user) { return 204; } return 401; }
       location = /refusal { error_page 401 /page; return 401; }
     }`,
  );
  const ways = [{}, { method: "POST", body: "a" }, { headers: { Authorization: `Basic ${btoa("ann:a")}` } }];
  await both.allSame(Object.keys(blocks).flatMap((name) => ways.map((way) => [`/${name}/`, way])));
  assert.equal((await both.same("/ask-page/")).status, 401);
});
