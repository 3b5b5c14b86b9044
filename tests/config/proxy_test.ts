import assert from "node:assert/strict";
import { loadNginx } from "../support/load.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";

test("mistakes in upstreams and passes are refused with their file, line and mend", async () => {
  const inLocation = {
    "proxy_pass 127.0.0.1:3000;": "expected a URL such as http://",
    "proxy_pass http://a:99999;": "expected a number from 1 to 65535",
    "proxy_pass http://user@a;": "expected a host name or an IP address",
    "proxy_pass http://app:80;": 'the upstream "app" may not have a port',
    "if ($args) { proxy_pass http://app/x; }": "cannot have a URI part",
    "location ~ a { proxy_pass http://app/; }": 'remove "/"',
    "proxy_pass http://app; proxy_pass http://app;": '"proxy_pass" is a duplicate',
    "proxy_pass http://$host; proxy_redirect default;": "give both URLs",
    "proxy_redirect default;": 'needs a "proxy_pass"',
    "proxy_redirect /a;": 'expected "off", or a second argument',
    "proxy_cookie_path off; proxy_cookie_path /a /b;": "contradicts",
    "proxy_cookie_flags a safe;": 'expected "secure"',
    "proxy_set_header Host: a;": "without a colon",
    "proxy_http_version 2;": 'expected "1.0" or "1.1"',
    "proxy_next_upstream http_501;": 'expected "error"',
    "proxy_cache one;": "there is no cache zone",
    "proxy_ssl_verify on; proxy_pass https://$host;": 'no "proxy_ssl_trusted_certificate"',
    "scgi_bind 127.0.0.2;": '"scgi_bind" is not supported',
    "uwsgi_pass suwsgi://a:1;": '"suwsgi://" is not supported',
    "resolver valid=5s;": "no name server is given",
    "resolver 127.0.0.1 ttl=5;": 'expected an address, "valid="',
  };
  const inUpstream = {
    "": 'has no "server"',
    "server a backup;": "has only backups",
    "server a slow_start=5s;": 'expected "weight="',
    "server a; hash $uri ring;": 'expected "consistent"',
    "server a weight=20000; hash $uri consistent;": "scale them down",
    "server a; random three;": 'expected "two"',
    "server a; keepalive 0;": "expected a number from 1",
  };
  const cases = [
    ...Object.entries(inLocation).map(([text, cause]) => [`server { location / { ${text} } }`, cause]),
    ...Object.entries(inUpstream).map(([text, cause]) => [`upstream other { ${text} }`, cause]),
  ];
  await using sandbox = new Sandbox();
  const path = sandbox.path("nginx.conf");
  for (const [text, cause] of cases) {
    sandbox.write({ "nginx.conf": `http {\n${text}\nupstream app { server 127.0.0.1:3000; } }` });
    assert.throws(() => loadNginx(path), ({ message }) => {
      assert.ok(message.startsWith(`${path}:2: `) && message.includes(cause), `${text} gave: ${message}`);
      return true;
    }, text);
  }
});
