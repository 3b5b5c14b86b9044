import assert from "node:assert/strict";
import { readNginxConfig } from "../../runtime/config/nginx_file.ts";
import { explain } from "../../runtime/explain/explain.ts";
import { answerWith, echo, startBackend } from "../support/backend.ts";
import { times } from "../support/client.ts";
import { missingOf, test } from "../support/packages.ts";
import { Sandbox, sleep } from "../support/sandbox.ts";
import { serveConfig, startFpm } from "../support/servers.ts";
import { bearer, makeKey, now, SECRET, secretKey, tokenOf } from "./tokens.ts";

test("JWT policies in nginx.conf", async (t) => {
  const [ec, rsa, ed, stranger] = [makeKey(), makeKey("RS256"), makeKey("EdDSA", "ed"), makeKey()];
  const [first, second] = [makeKey("ES256", "first"), makeKey("ES256", "second")];
  const hs = secretKey();
  const hasPhp = missingOf(["php-fpm"]).length === 0;
  await using sandbox = new Sandbox({
    "keys.pem": rsa.pem + ec.pem,
    "keys.json": JSON.stringify({ keys: [first.jwk, ed.jwk] }),
    "secret": `\ufeff${SECRET}\r\n`,
    "www/index.html": "home",
    "www/who.php": `<?php echo $_SERVER["HTTP_X_NAME"] ?? "nobody";`,
    "site/app/api/who.ts": `export const GET = (c) => ({ name: c.req.header("x-name") });`,
    "site/app/pages/shared.ts": `export default (c) => "for " + (c.req.header("x-name") ?? "anyone");`,
    "site/app/pages/carried.ts": `export default (c) => "with " + (c.req.header("x-token") ?? "nothing");`,
  });
  using backend = startBackend(echo);
  const published = { keys: [first.jwk] };
  using provider = startBackend(({ target }) => {
    if (target === "/silent") return new Promise(() => {});
    if (target === "/huge") return answerWith(JSON.stringify({ ...published, padding: "x".repeat(600_000) }));
    if (target === "/moved") return answerWith("", { status: "302 Found", headers: ["Location: /keys"] });
    if (target === "/brief" && published.isDown) return answerWith("", { status: "500 Down" });
    return answerWith(JSON.stringify({ keys: [{ kty: "unheard of" }, ...published.keys] }));
  });
  const remote = (name, more = "") =>
    `bext_jwt_policy ${name} { algorithms ES256; jwks_url http://${provider.address}/${name}; issuer me; audience us; ${more} }`;
  const guarded = ["pem", "set", "strict", "elsewhere", "keys", "paced", "brief", "silent", "huge", "moved"];
  if (hasPhp) await startFpm(sandbox, { children: 1 });
  const server = await serveConfig(
    sandbox,
    `bext_jwt_policy pem { algorithms ES256 RS256; key_file keys.pem; }
    bext_jwt_policy set { algorithms ES256 EdDSA; key_file keys.json; require_expiry off; }
    bext_jwt_policy hs { algorithms HS256; key_file secret; header X-Name name; header X-Roles access.roles; }
    bext_jwt_policy strict {
      algorithms HS256; secret ${SECRET}; issuer me; audience us them; leeway 10m; realm "The API";
      require scope write; require tenant;
    }
    bext_jwt_policy elsewhere { algorithms HS256; secret ${SECRET}; token_from header=X-Token cookie=t query=t; }
    ${remote("keys", "jwks_retry 10ms;")} ${remote("paced", "jwks_retry 10m;")} ${remote("brief", "jwks_cache 50ms;")}
    ${remote("silent", "timeout 50ms;")} ${remote("huge")} ${remote("moved")}
    proxy_cache_path %DIR%/cache keys_zone=z:1m;
    server {
      %LISTEN%;
      underscores_in_headers on; ignore_invalid_headers off;
      bext_jwt hs;
      ${guarded.map((name) => `location = /${name} { bext_jwt ${name}; try_files /index.html =404; }`).join("\n")}
      location /again { bext_jwt elsewhere; try_files /none /elsewhere; }
      location /echo { proxy_pass http://${backend.address}; add_header X-Claims "$jwt_claim_sub $jwt_claim_user_id"; }
      location /open { bext_jwt off; proxy_pass http://${backend.address}; }
      location /any { satisfy any; allow 127.0.0.1; deny all; proxy_pass http://${backend.address}; }
      location /either { satisfy any; deny all; proxy_pass http://${backend.address}; }
      location /both { deny all; }
      location /writes { bext_jwt off; limit_except GET { bext_jwt hs; } proxy_pass http://${backend.address}; }
      location /cached { proxy_pass http://${backend.address}; proxy_cache z; proxy_cache_valid 1h; expires 1h; }
      location /who.php { fastcgi_pass unix:%DIR%/fpm.sock; fastcgi_param SCRIPT_FILENAME %DIR%/www/who.php;
        fastcgi_param REQUEST_METHOD GET; }
      location /carried { bext_jwt elsewhere; bext_app %DIR%/site; }
      location / { bext_app %DIR%/site; }
    }`,
  );
  const statusOf = async (path, token) => (await server.request(path, bearer(token))).status;
  const refusalOf = async (path, token) => {
    const answer = await server.request(path, bearer(token));
    assert.equal(answer.status, 401);
    return /error="invalid_token", error_description="(.*)"$/.exec(answer.header("www-authenticate"))[1];
  };
  const ours = { iss: "me", aud: "us" };
  const fetches = (name) => provider.seen.filter((line) => line.includes(`/${name} `)).length;

  await t.step("each kind of key verifies its own tokens", async () => {
    for (const [path, key] of [["/pem", ec], ["/pem", rsa], ["/set", first], ["/set", ed], ["/echo", hs]]) {
      assert.equal(await statusOf(path, tokenOf(key)), 200, `${path} ${key.alg}`);
    }
    assert.match(await refusalOf("/pem", tokenOf(stranger)), /signature is wrong/);
    assert.match(await refusalOf("/set", tokenOf(second)), /key is not known/);
    assert.match(await refusalOf("/echo", tokenOf(secretKey(`${SECRET}!`))), /signature is wrong/);
  });

  await t.step("a token chooses neither its algorithm nor its key", async () => {
    const unsigned = tokenOf(hs, {}, { alg: "none" }).replace(/[^.]+$/, "");
    for (const token of [unsigned, tokenOf(secretKey(rsa.pem)), tokenOf(ed)]) {
      assert.match(await refusalOf("/pem", token), /algorithm is not accepted/);
    }
    const header = { jwk: stranger.jwk, jku: `http://${provider.address}/own` };
    assert.match(await refusalOf("/pem", tokenOf(stranger, {}, header)), /signature is wrong/);
    assert.match(await refusalOf("/pem", tokenOf(ec, {}, { crit: ["odd"], odd: 1 })), /malformed/);
    assert.match(await refusalOf("/pem", "a.b.c"), /malformed/);
    assert.deepEqual(provider.seen, []);
  });

  await t.step("time, issuer, audience and claims are checked", async () => {
    const good = { iss: "me", aud: ["other", "them"], scope: "read write", tenant: 7 };
    const strict = (claims) => tokenOf(hs, { ...good, ...claims });
    assert.equal(await statusOf("/strict", strict({ exp: now() - 60, nbf: now() + 60 })), 200);
    assert.match(await refusalOf("/strict", strict({ exp: now() - 601 })), /has expired/);
    assert.match(await refusalOf("/strict", strict({ nbf: now() + 3000 })), /not valid yet/);
    assert.match(await refusalOf("/strict", strict({ exp: undefined })), /no exp claim/);
    assert.match(await refusalOf("/strict", strict({ iss: "you" })), /iss claim is not accepted/);
    assert.match(await refusalOf("/strict", strict({ aud: undefined })), /no aud claim/);
    assert.equal(await statusOf("/set", tokenOf(ed, { exp: undefined })), 200);
    assert.match(await refusalOf("/set", tokenOf(ed, { exp: 1 })), /has expired/);
    for (const claims of [{ scope: "rewrite" }, { tenant: undefined }, { tenant: [] }]) {
      const answer = await server.request("/strict", bearer(strict(claims)));
      assert.equal(answer.status, 403);
      assert.match(answer.header("www-authenticate"), /^Bearer realm="The API", error="insufficient_scope"/);
    }
    const bare = await server.request("/strict", { headers: { Authorization: "Basic YTpi" } });
    assert.deepEqual([bare.status, ...bare.all("www-authenticate")], [401, 'Bearer realm="The API"']);
  });

  await t.step("the token is taken from the places named, and from one only", async () => {
    const token = tokenOf(hs);
    const status = async (path, headers) => (await server.request(path, { headers })).status;
    assert.equal(await status("/elsewhere", { "X-Token": token }), 200);
    assert.equal(await status("/elsewhere", { Cookie: `at=1; t=${token}` }), 200);
    assert.equal(await status(`/again?at=1&t=${token}`), 200);
    assert.equal(await statusOf("/elsewhere", token), 401);
    assert.equal(await status(`/pem?t=${tokenOf(ec)}`), 401);
    assert.equal(await status(`/elsewhere?t=${token}&t=unverified`), 401);
  });

  await t.step("claims reach backends as text, and a client cannot supply them", async () => {
    const name = " Zoë\r\nX-Admin: 100%";
    const token = tokenOf(hs, { name, "user-ID": 5, access: { roles: ["a,b", "c"] } });
    const forged = { "X-Name": "forged", X_Name: "forged", "x.name": "forged", "X-Bext-User": "forged" };
    const text = "%20Zo%C3%AB%0D%0AX-Admin: 100%25";
    const answer = await server.request("/echo", bearer(token, forged));
    const added = answer.text.split("\n").filter((line) => /^x/i.test(line));
    assert.deepEqual(added, ["X-Bext-User: ann", `X-Name: ${text}`, "X-Roles: a%2Cb,c"]);
    assert.equal(answer.header("x-claims"), "ann 5");
    assert.equal(decodeURIComponent((await server.request("/api/who", bearer(token, forged))).json.name), name);
    for (const path of ["/echo", "/open", "/any"]) {
      const { status, text } = await server.request(path, bearer(tokenOf(hs), forged));
      assert.deepEqual([status, text.includes("forged")], [200, false], path);
    }
    if (!hasPhp) return;
    assert.equal((await server.request("/who.php", bearer(token, forged))).text, text);
    assert.equal((await server.request("/who.php", bearer(tokenOf(hs), forged))).text, "nobody");
  });

  await t.step("satisfy and limit_except hold", async () => {
    const statuses = async (path, method) => [
      (await server.request(path, { method })).status,
      (await server.request(path, { method, ...bearer(tokenOf(hs)) })).status,
    ];
    assert.deepEqual(await statuses("/any"), [200, 200]);
    assert.deepEqual(await statuses("/either"), [401, 200]);
    assert.deepEqual(await statuses("/both"), [403, 403]);
    assert.deepEqual(await statuses("/writes"), [200, 200]);
    assert.deepEqual(await statuses("/writes", "DELETE"), [401, 200]);
  });

  await t.step("no cache hands one user's answer to another", async () => {
    for (const name of ["ann", "bob"]) {
      const answer = await server.request("/cached", bearer(tokenOf(hs, { name })));
      assert.match(answer.text, new RegExp(`X-Name: ${name}`));
      assert.equal(answer.header("cache-control"), "private, max-age=3600");
      assert.match((await server.request("/shared", bearer(tokenOf(hs, { name })))).text, /for anyone/);
    }
    assert.match((await server.request("/carried", { headers: { "X-Token": tokenOf(hs) } })).text, /with nothing/);
    for (const path of ["/cached", "/shared"]) assert.equal((await server.request(path)).status, 401);
  });

  await t.step("explain fetches nothing", async () => {
    const [url, header] = [`http://localhost:${server.port}/keys`, `Authorization: Bearer ${tokenOf(first, ours)}`];
    const { result } = await explain(readNginxConfig(sandbox.path("bext.conf")), { url, headers: [header] });
    assert.equal(result.target, `http://${provider.address}/keys`);
    assert.deepEqual(provider.seen, []);
  });

  await t.step("published keys are fetched once, and again when they rotate", async () => {
    assert.deepEqual(await times(5, () => statusOf("/keys", tokenOf(first, ours))), Array(5).fill(200));
    assert.equal(fetches("keys"), 1);
    for (let i = 0; i < 5; i++) assert.equal(await statusOf("/paced", tokenOf({ ...first, kid: `${i}` }, ours)), 401);
    assert.equal(fetches("paced"), 1);
    assert.equal(await statusOf("/brief", tokenOf(first, ours)), 200);
    published.keys = [second.jwk];
    await server.until("the new key", async () => await statusOf("/keys", tokenOf(second, ours)) === 200);
    assert.equal(await statusOf("/keys", tokenOf(first, ours)), 401);
  });

  await t.step("without its keys a policy lets nobody in", async () => {
    published.isDown = true;
    await sleep(60);
    for (const path of ["/brief", "/silent", "/huge", "/moved"]) {
      assert.equal(await statusOf(path, tokenOf(second, ours)), 503, path);
    }
    await server.printed(/cannot get the JWT keys from \S+\/huge: the answer is larger than 512 KB/);
    published.isDown = false;
    await server.until("the keys to return", async () => await statusOf("/brief", tokenOf(second, ours)) === 200);
  });

  await t.step("a changed key file takes effect by itself", async () => {
    sandbox.write({ "keys.pem": stranger.pem });
    await server.until("the new key", async () => await statusOf("/pem", tokenOf(stranger)) === 200);
    assert.equal(await statusOf("/pem", tokenOf(ec)), 401);
  });
});
