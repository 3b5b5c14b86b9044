import assert from "node:assert/strict";
import { readNginxConfig } from "../../runtime/config/nginx_file.ts";
import { explain } from "../../runtime/explain/explain.ts";
import { echo, startBackend } from "../support/backend.ts";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, Sandbox, sleep } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";
import { CLIENT_SECRET, startProvider, Visitor } from "./provider.ts";

const verified = (email, more) => ({ email, email_verified: true, ...more });
const groups = (count) => Array.from({ length: count }, () => crypto.randomUUID());

test("OIDC policies in nginx.conf", async (t) => {
  const port = freePort();
  const [A, B, SECURE] = [`http://a.localhost:${port}`, `http://b.localhost:${port}`, "https://secure.test"];
  const accounts = {
    ann: verified("Ann@Example.com", { name: "Änn" }),
    guest: verified("guest@elsewhere.test"),
    member: { email: "boss@example.com", groups: ["staff"] },
    unverified: { email: "eve@example.com", email_verified: false },
    lookalike: verified("eve@notexample.com"),
    nested: verified("eve@example.com@evil.test"),
    marked: verified("<b>@evil.test"),
    busy: verified("busy@example.com", { groups: groups(85) }),
    swamped: verified("swamped@example.com", { groups: groups(200) }),
  };
  using provider = await startProvider([A, B, SECURE], accounts);
  using backend = startBackend(echo);
  await using sandbox = new Sandbox();
  const client = `issuer ${provider.issuer}; client_id site; client_secret "${CLIENT_SECRET}";`;
  const pass = `proxy_pass http://${backend.address};`;
  const config = `
    bext_oidc_policy staff {
      ${client} scopes email profile offline_access; header X-Email email; after_logout /bye.html;
      allow_domains example.com; allow_emails guest@elsewhere.test; allow_groups staff;
    }
    bext_oidc_policy other { ${client} allow_anyone on; pass_access_token on; client_auth post; }
    bext_oidc_policy brief { ${client} allow_anyone on; scopes offline_access; session_lifetime 1h; }
    proxy_cache_path %DIR%/cache keys_zone=z:1m;
    server {
      %LISTEN%; server_name a.localhost; expires 1h;
      location / { bext_oidc staff; ${pass} add_header X-Name $oidc_claim_name; }
      location /again { bext_oidc staff; try_files /none /; }
      location /cached { bext_oidc staff; ${pass} proxy_cache z; proxy_cache_valid 1h; }
      location /other { bext_oidc other; ${pass} }
      location /brief { bext_oidc brief; ${pass} }
      location /near { bext_oidc staff; satisfy any; allow 127.0.0.1; ${pass} }
      location /far { bext_oidc staff; satisfy any; deny all; ${pass} }
      location /open { ${pass} }
      location /.bext/ { root %DIR%; }
    }
    server { %LISTEN%; server_name b.localhost secure.test; bext_oidc staff; location / { ${pass} } }`;
  provider.isDown = true;
  let server = await serveConfig(sandbox, config, { port, workers: 2 });
  const signedIn = async (name, url = `${A}/`) => {
    const visitor = new Visitor(port);
    assert.equal((await visitor.signIn(url, name)).status, 303);
    return visitor;
  };
  const dueAtOnce = async (name) => {
    provider.tokenSeconds = 0.001;
    return await signedIn(name).finally(() => provider.tokenSeconds = 3600);
  };
  const statusWith = async (url, Cookie) =>
    (await new Visitor(port).ask(url, { headers: { Cookie, Accept: "*/*" } })).status;

  await t.step("explain asks nobody", async () => {
    const tree = readNginxConfig(sandbox.path("bext.conf"));
    const resultOf = async (url) => (await explain(tree, { url, headers: ["Accept: text/html"] })).result;
    assert.equal((await resultOf(A)).status, 302);
    assert.equal((await resultOf(`${A}/oidc/callback?code=a&state=b`)).target, `${provider.issuer}/`);
    assert.deepEqual(provider.seen, []);
  });

  await t.step("a provider that is down shuts only what it guards", async () => {
    const visitor = new Visitor(port);
    assert.equal((await visitor.ask(`${A}/open`)).status, 200);
    assert.equal((await visitor.ask(`${A}/`)).status, 503);
    provider.isDown = false;
    await sleep(1050);
    assert.equal((await visitor.ask(`${A}/`)).status, 302);
  });

  await t.step("only a browser that opens a page is redirected", async () => {
    const visitor = new Visitor(port);
    const answer = await visitor.ask(`${A}/`);
    const sent = Object.fromEntries(new URL(answer.next).searchParams);
    assert.deepEqual([sent.code_challenge_method, sent.nonce.length], ["S256", 43]);
    assert.deepEqual(answer.all("cache-control"), ["no-store"]);
    const others = [{ Accept: "*/*" }, { "Sec-Fetch-Dest": "empty" }, { "X-Requested-With": "XMLHttpRequest" }];
    for (const options of [...others.map((headers) => ({ headers })), { method: "POST", body: "" }]) {
      const refusal = await visitor.ask(`${A}/`, options);
      assert.deepEqual([refusal.status, refusal.all("set-cookie")], [401, []]);
    }
    assert.equal((await visitor.ask(`${A}/near`)).status, 200);
    assert.equal((await visitor.ask(`${A}/far`)).status, 302);
    for (let i = 0; i < 25; i++) await visitor.ask(`${A}/`);
    assert.equal(visitor.jar(A).size, 20);
  });

  await t.step("the backend learns the user, and never the cookie", async () => {
    const ann = await signedIn("ann");
    ann.jar(A).set("theme", "dark");
    const answer = await ann.ask(`${A}/again`, { headers: { "X-Email": "forged" } });
    const lines = answer.text.split("\n").filter((line) => /^(x-|cookie)/i.test(line));
    assert.deepEqual(lines, ["Cookie: theme=dark", "X-Bext-User: ann", "X-Email: Ann@Example.com"]);
    assert.equal(answer.header("x-name"), "%C3%84nn");
    assert.doesNotMatch((await ann.ask(`${A}/open`, { headers: { "X-Email": "forged" } })).text, /bext|forged/i);
    assert.equal((await ann.ask(`${A}/far`)).status, 200);
    await ann.signIn(`${A}/other`, "ann");
    const [, Authorization] = /Authorization: (.*)/.exec((await ann.ask(`${A}/other`)).text);
    assert.equal((await ann.ask(`${provider.issuer}/me`, { headers: { Authorization } })).json.sub, "ann");
  });

  await t.step("a visitor returns to the page first asked for, on this origin", async () => {
    for (const target of ["/a%20b?c=d&e", "//evil.test/", "/\\evil.test"]) {
      assert.equal((await new Visitor(port).signIn(A + target, "ann")).next, A + target);
    }
    assert.equal((await new Visitor(port).signIn(`${A}/long?${"x".repeat(3000)}`, "ann")).next, `${A}/long`);
    assert.equal((await new Visitor(port).ask(`${A}/`, { headers: { Host: "a.localhost:1@evil.test" } })).status, 400);
  });

  await t.step("off loopback the cookie is for HTTPS and this host alone", async () => {
    const answer = await new Visitor(port).signIn(`${SECURE}/`, "ann");
    const form = /^__Host-bext_oidc_\S{8}_0=1\.[\w-]+; Path=\/; Max-Age=43[12]\d\d; HttpOnly; SameSite=Lax; Secure$/;
    assert.equal(answer.all("set-cookie").filter((cookie) => form.test(cookie)).length, 1);
  });

  await t.step("who may enter", async () => {
    await signedIn("guest");
    const member = await signedIn("member");
    assert.doesNotMatch((await member.ask(`${A}/`)).text, /boss@/);
    for (const name of ["unverified", "lookalike", "nested", "marked"]) {
      const visitor = new Visitor(port);
      const answer = await visitor.signIn(`${A}/`, name);
      assert.deepEqual([answer.status, answer.text.includes("<b>")], [403, false], name);
      assert.equal(await statusWith(`${A}/`, visitor.cookies(A)), 401);
    }
    assert.equal((await new Visitor(port).signIn(`${A}/`, "cancel")).status, 403);
  });

  await t.step("a callback counts once, and only in the browser that began it", async () => {
    const [ann, victim] = [new Visitor(port), new Visitor(port)];
    const callback = await ann.approach(`${A}/`, "ann");
    const own = await victim.approach(`${A}/`, "guest");
    const codeOf = (url) => new URL(url).searchParams.get("code");
    assert.equal((await victim.ask(callback)).status, 400);
    assert.equal((await victim.ask(own.replace(codeOf(own), codeOf(callback)))).status, 403);
    assert.equal((await ann.ask(callback.replace("state=1.", "state=1.A"))).status, 400);
    const Cookie = ann.cookies(A);
    assert.equal((await ann.ask(callback)).status, 303);
    assert.equal((await ann.ask(callback)).status, 400);
    assert.equal((await victim.ask(callback, { headers: { Cookie } })).status, 403);
    assert.equal(await statusWith(`${A}/`, victim.cookies(A)), 401);
  });

  await t.step("an ID token with another nonce or a bad signature is refused", async () => {
    const visitor = new Visitor(port);
    const { next } = await visitor.ask(`${A}/`);
    assert.equal((await visitor.signIn(next.replace("nonce=", "nonce=x"), "ann")).status, 502);
    provider.alter = ({ body }) => body?.id_token && (body.id_token = `${body.id_token.slice(0, -8)}AAAAAAAA`);
    assert.equal((await visitor.signIn(`${A}/`, "ann")).status, 502);
    provider.alter = undefined;
    assert.equal(await statusWith(`${A}/`, visitor.cookies(A)), 401);
  });

  await t.step("a cookie opens only its own policy on its own site", async () => {
    const cookieOf = async (url) => [...(await signedIn("ann", url)).jar(url)][0];
    const [[name, value], [nameAtB], [, ofOther]] = await Promise.all([`${A}/`, `${B}/`, `${A}/other`].map(cookieOf));
    assert.equal(await statusWith(`${A}/`, `${name}=${value}`), 200);
    assert.equal(await statusWith(`${B}/`, `${nameAtB}=${value}`), 401);
    for (const wrong of [ofOther, value.slice(0, -1), value.replace(/^1/, "2"), ""]) {
      assert.equal(await statusWith(`${A}/`, `${name}=${wrong}`), 401);
    }
    assert.match(sandbox.read(".bext/sign-in/sealing-key-1"), /^\w{64}$/);
    assert.equal((await new Visitor(port).ask(`${A}/.bext/sign-in/sealing-key-1`)).status, 404);
  });

  await t.step("a large session is split, and one too large is refused", async () => {
    const busy = await signedIn("busy");
    assert.deepEqual([busy.jar(A).size, (await busy.ask(`${A}/`)).status], [2, 200]);
    assert.match((await new Visitor(port).signIn(`${A}/`, "swamped")).text, /too large/);
    await server.printed(/does not fit in 6 KB of cookies/);
  });

  await t.step("simultaneous requests on all workers spend a refresh token once", async () => {
    const ann = await dueAtOnce("ann");
    const [before, old] = [provider.refreshes, ann.cookies(A)];
    const answers = await times(12, () => ann.ask(`${A}/cached`, { headers: { Cookie: old } }));
    for (const answer of answers) assert.deepEqual([answer.status, ...answer.all("cache-control")], [200, "no-store"]);
    assert.equal(await statusWith(`${A}/again`, old), 200);
    assert.deepEqual((await ann.ask(`${A}/`)).all("set-cookie"), []);
    assert.equal(provider.refreshes - before, 1);
    const next = await (await signedIn("guest")).ask(`${A}/cached`);
    assert.deepEqual([/X-Bext-User: (.*)/.exec(next.text)[1], next.all("set-cookie")], ["guest", []]);
  });

  await t.step("a renewal waits out an outage, and heeds what the provider says", async () => {
    const [ann, member, guest] = [await dueAtOnce("ann"), await dueAtOnce("member"), await dueAtOnce("guest")];
    provider.isDown = true;
    assert.equal(await statusWith(`${A}/`, ann.cookies(A)), 503);
    provider.isDown = false;
    provider.alter = (context) => context.path === "/me" && (context.status = 500);
    assert.equal(await statusWith(`${A}/`, ann.cookies(A)), 503);
    provider.alter = undefined;
    assert.equal(await statusWith(`${A}/`, ann.cookies(A)), 200);
    delete accounts.member.groups;
    delete accounts.guest;
    assert.equal(await statusWith(`${A}/`, member.cookies(A)), 403);
    assert.equal(await statusWith(`${A}/`, guest.cookies(A)), 401);
  });

  let ended;
  await t.step("signing out takes the site's own form, and ends every copy of the cookie", async () => {
    const ann = await signedIn("ann");
    const logout = (method, headers) => ann.ask(`${A}/oidc/logout`, { method, headers, body: "" });
    ended = ann.cookies(A);
    assert.equal((await logout("GET", { "Sec-Fetch-Site": "cross-site", "Sec-Fetch-User": "?1" })).status, 200);
    assert.equal((await logout("GET", { "Sec-Fetch-Site": "same-origin" })).status, 200);
    for (const headers of [{}, { Origin: B }, { "Sec-Fetch-Site": "same-site" }]) {
      assert.equal((await logout("POST", headers)).status, 403);
    }
    assert.equal(await statusWith(`${A}/`, ann.cookies(A)), 200);
    const { next } = await logout("POST", { Origin: A });
    assert.match(next, /\/session\/end\?id_token_hint=ey.*&post_logout_redirect_uri=.*bye.html/);
    assert.ok(provider.seen.includes("/token/revocation"));
    assert.deepEqual([ann.jar(A).size, await statusWith(`${A}/`, ended)], [0, 401]);
    assert.match((await logout("POST", { Origin: A })).next, /\/session\/end\?post_logout_redirect_uri=/);
  });

  await t.step("sessions outlast a reload and a restart, but not their lifetime", async () => {
    const [ann, brief] = [await signedIn("ann"), await signedIn("ann", `${A}/brief`)];
    const overAt = Date.now() + 1000;
    const halfway = new Visitor(port);
    const callback = await halfway.approach(`${A}/`, "ann");
    sandbox.write({ "bext.conf": sandbox.read("bext.conf").replace("location /open {", "$& return 204;") });
    server.signal("SIGHUP");
    await server.until("the reload", async () => await statusWith(`${A}/open`) === 204);
    assert.equal(await statusWith(`${A}/brief`, brief.cookies(A)), 200);
    await server.stop();
    server = await serveConfig(sandbox, config.replace("session_lifetime 1h", "session_lifetime 1s"), { port });
    assert.equal((await ann.ask(`${A}/`)).status, 200);
    assert.equal((await halfway.ask(callback)).status, 303);
    assert.equal(await statusWith(`${A}/`, ended), 401);
    await sleep(Math.max(0, overAt - Date.now()));
    assert.equal(await statusWith(`${A}/brief`, brief.cookies(A)), 401);
  });
});
