import assert from "node:assert/strict";
import { loadNginx } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";

test("a mistake in an access rule is refused with its line and mend", async () => {
  await using sandbox = new Sandbox();
  const zone = "limit_req_zone $uri zone=a:1m rate=1r/s;";
  const inHttp = {
    "limit_req zone=a;": 'unknown zone "a"; declare it with "limit_req_zone"',
    [`${zone} limit_conn a 1;`]: 'declare it with "limit_conn_zone"',
    [`${zone} limit_req zone=a; limit_req zone=a;`]: 'duplicate for the zone "a"',
    [`${zone} limit_req zone=a brust=5;`]: "expected zone=NAME or burst=NUMBER",
    [`${zone} limit_req burst=5;`]: 'must have a "zone"',
    [zone + zone]: "declared twice",
    "limit_req_zone $uri zone=a:1m rate=0.5r/s;": "a rate such as 10r/s",
    "limit_req_zone $uri zone=a rate=1r/s;": "a name and a size",
    "limit_conn_zone $uri zone=a:1k;": "from 32k to 2g",
    "limit_req_status 200;": "from 400 to 599",
    "set_real_ip_from 10.0.0;": "expected an address",
    "geo $a { 10.0.0.0/40 x; }": "expected an address",
    "geo $a { default x; ranges; }": '"ranges" must come first',
    "geo $a { ranges; 1.0.0.5-1.0.0.9 x; 1.0.0.0-1.0.0.6 y; }": "overlaps",
    "geo $a { ranges; 1.0.0.9-1.0.0.5 x; }": "the lower first",
    "split_clients $uri $a { 60% x; 50% y; }": "more than 100%",
    "split_clients $uri $a { 0.001% x; }": "at most two decimals",
    "server { valid_referers a.test a.test/x; }": "conflicting parameter",
    "secure_link $uri; secure_link_secret s;": "cannot be mixed",
    "disable_symlinks off from=/a;": 'nothing after "off"',
    "disable_symlinks from=/a;": '"if_not_owner"',
    "userid_mark ab;": "one letter or digit",
  };
  for (const [text, cause] of Object.entries(inHttp)) {
    sandbox.write({ "nginx.conf": `events {} http { server { }\n${text} }` });
    assert.throws(() => loadNginx(sandbox.path("nginx.conf")), ({ message }) => {
      assert.ok(message.includes("nginx.conf:2: ") && message.includes(cause), `${text}\n${message}`);
      return true;
    }, text);
  }
});

test("auth_basic without a user file, and a network with stray bits, are warned of", async () => {
  await using sandbox = new Sandbox({ "nginx.conf": "events {} http { server {\nauth_basic a;\ndeny 10.0.0.1/8; } }" });
  const warnings = loadNginx(sandbox.path("nginx.conf")).load.warnings.join("\n");
  assert.match(warnings, /:2: "auth_basic" asks nobody for a password here; add "auth_basic_user_file"/);
  assert.match(warnings, /:3: low address bits of 10.0.0.1\/8 are meaningless/);
});
