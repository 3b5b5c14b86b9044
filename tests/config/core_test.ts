import assert from "node:assert/strict";
import { readNginxConfig } from "../../runtime/config/nginx_file.ts";
import { packTree, unpackTree } from "../../runtime/config/packed_tree.ts";
import { loadNginx } from "../support/load.ts";
import { Sandbox } from "../support/sandbox.ts";

Deno.test("mistakes in listeners, logs and rates are refused with their line and mend", async () => {
  await using sandbox = new Sandbox();
  const mistakes = {
    "listen 90-80;": "a range from low to high",
    "listen 127.0.0.1:;": "expected a number",
    "listen 127.0.0.1:80:81;": "an address with one port",
    "listen unix:;": 'a path after "unix:"',
    [`listen unix:/${"a".repeat(110)};`]: "shorten it",
    "listen unix:/a; listen unix:/a;": "a duplicate listen unix:/a",
    "listen 80 proxy_protocol=on;": '"proxy_protocol" or a socket option',
    "limit_rate fast;": "expected a size",
    "access_log off combined;": 'nothing after "off"',
    "access_log a combined flush=1s;": "add buffer=SIZE",
    "access_log a combined gzip=10;": "a number from 1 to 9",
    "access_log a combined buffer=1k; access_log a combined buffer=2k;": "make them the same",
    "access_log a-$host combined gzip;": "only a file with a fixed name",
    "access_log syslog:tag=a;": "add server=ADDRESS",
    "error_log syslog:server=127.0.0.1,tag=a-b;": "up to 32 letters",
    "open_log_file_cache valid=1m;": "add max=NUMBER",
  };
  for (const [text, mend] of Object.entries(mistakes)) {
    sandbox.write({ "nginx.conf": `http { server {\n${text}\n} }` });
    const isHelpful = ({ message }) => message.includes("nginx.conf:2") && message.includes(mend);
    assert.throws(() => loadNginx(sandbox.path("nginx.conf")), isHelpful, text);
  }
});

Deno.test("a packed tree unpacks to the same tree, and holds a shared snippet once", async () => {
  await using sandbox = new Sandbox({
    "nginx.conf": `events {} http { ${"server { include common; location / { include common; } }\n".repeat(50)} }`,
    "common": 'add_header Shared "caf\u00e9 \\"";',
  });
  const tree = readNginxConfig(sandbox.path("nginx.conf"));
  const packed = packTree(tree);
  assert.deepEqual(JSON.parse(JSON.stringify(unpackTree(packed))), JSON.parse(JSON.stringify(tree)));
  assert.equal(packed.split("Shared").length, 2);
});
