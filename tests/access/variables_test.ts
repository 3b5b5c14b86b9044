import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";

const md5 = (text, encoding) => createHash("md5").update(text).digest(encoding);

test("split_clients, valid_referers and secure_link agree with nginx", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  const referer = `return 200 "[$invalid_referer]";`;
  const link = `return 200 "[$secure_link] [$secure_link_expires]";`;
  const both = await SideBySide.start(
    sandbox,
    `split_clients "\${arg_id}" $group { 0.5% a; 33.33% b; 20% "$c"; * d; }
    split_clients "é$arg_id" $some { 50% half; }
    server { %LISTEN%;
      location /split { return 200 "$group $some"; }
      location /r/unset { ${referer} }
      location /r/hosts { valid_referers a.test *.b.test c.* .d.test; valid_referers E.test/Dir/ ~\\.g\\.test/x ~^h; ${referer}
        location /r/hosts/inner { ${referer} } }
      location /r/own { valid_referers none blocked server_names; ${referer} }
      location /r/moved { valid_referers a.test; set $first $invalid_referer; rewrite ^ /r/unset last; }
      location /md5 { secure_link $arg_h,$arg_e; secure_link_md5 "$secure_link_expires$uri key"; ${link}
        location /md5/forever { secure_link $arg_h; ${link} } }
      location /p/ { secure_link_secret key; ${link} }
      location /q/ { secure_link_secret key; if ($secure_link = "") { return 403; } rewrite ^ /shown last; }
      location /shown { ${link} }
      server_name localhost *.own.test ~^re\\d\\.test$; }`,
  );
  const urls = "a.test A.TEST:81/x xa.test a.test.evil a.test@evil b.test x.y.b.test c.org d.test x.d.test e.test " +
    "e.test/Dir/x e.test:8/Dir/ e.test/dir/ x.G.test/x x.g.test/y hello x.own.test re1.test localhost/ a.b";
  const referers = [
    null,
    "",
    "a.test",
    "ftp://a.test/long",
    "HTTPS://a.test",
    ...urls.split(" ").map((url) => `http://${url}`),
  ];
  const sign = (text) => md5(`${text} key`, "base64url");
  const future = 4102444800;
  await both.allSame([
    ...Array.from({ length: 60 }, (_, i) => `/split?id=${"\xe9x".repeat(i % 4)}${i ** 3}`),
    ...["unset", "hosts", "hosts/inner", "own", "moved"].flatMap((name) =>
      referers.map((Referer) => [`/r/${name}`, { headers: { Referer } }])
    ),
    ...[future, 1, 0, "", "x", `0${future}`].map((expiry) => `/md5?h=${sign(`${expiry}/md5`)}&e=${expiry}`),
    ...["", "=", "==", "===", "A", "*"].map((tail) => `/md5/forever?h=${sign("/md5/forever")}${tail}`),
    `/md5?h=${sign("1/md5")}&e=${future}`,
    `/md5/other?h=${sign(`${future}/md5`)}&e=${future}`,
    "/md5",
    ...["p", "q"].flatMap((prefix) => [
      ...["a/b", "a%20b?c", ""].map((name) => `/${prefix}/${md5(`${name}key`, "hex")}/${name}`),
      `/${prefix}/${md5("akey", "hex").toUpperCase()}/a`,
      `/${prefix}/${md5("akey", "hex")}/b`,
    ]),
  ]);
  assert.equal((await both.bext.request(`/md5?h=${sign(`${future}/md5`)}&e=${future}`)).text, `[1] [${future}]`);
});

test("userid sets and reads nginx's cookies", ["nginx"], async () => {
  await using sandbox = new Sandbox();
  const show = `return 200 "$uid_got|$uid_set";`;
  const both = await SideBySide.start(
    sandbox,
    `map $arg_reset $uid_reset { default $arg_reset; }
    server { %LISTEN%; userid on;
      location / { ${show} }
      location /v1 { userid v1; userid_service 7; ${show} }
      location /log { userid log; ${show} }
      location /off { userid off; ${show} }
      location /marked { userid_mark M; userid_name UID; userid_domain a.test; userid_path /p; userid_expires max;
        userid_flags samesite=lax httponly secure; userid_p3p 'CP="X"'; userid_service 258; ${show} }
      location /year { userid_expires 365d; ${show} } }`,
  );
  const cookies = ["uid=fwAAAWVkZWZnaGlqAwMDAg==", "a=b; uid=fwAAAWVkZWZnaGlqAwMDAgM=; c=d"];
  await both.allSame(
    ["/", "/?reset=0", "/v1", "/log", "/off", "/marked"].flatMap((target) =>
      cookies.map((Cookie) => [target, { headers: { Cookie } }])
    ),
  );

  // A new identifier is unique, so only its service and its version can be compared.
  const issued = new Set();
  const fresh = [["/"], ["/v1"], ["/marked"], ["/year"], ["/?reset=1", cookies[0]], ["/", "uid=short"], [
    "/",
    `uid=${"*".repeat(24)}`,
  ]];
  for (const [target, Cookie] of fresh) {
    const [ours, theirs] = await Promise.all([both.bext, both.nginx].map(async (server) => {
      const answer = await server.request(target, { headers: { Cookie } });
      const [, name, digits, rest] = /^(\w+)=(.{22})(.*)/.exec(answer.header("set-cookie"));
      const id = Buffer.from(digits, "base64").swap32().toString("hex").toUpperCase();
      assert.ok(answer.text.endsWith(`|${name}=${id}`), answer.text);
      issued.add(id);
      const version = target === "/v1" ? id.slice(30) : id.slice(24, 26);
      return [
        name,
        id.slice(0, 8),
        version,
        rest.replace(/\w{3}, \d\d-\w{3}(-\d\d) [\d:]{8}/, "DATE$1"),
        answer.header("p3p"),
      ];
    }));
    assert.deepEqual(ours, theirs, target);
  }
  assert.equal(issued.size, 2 * fresh.length);
});
