import assert from "node:assert/strict";
import { answerWith, startBackend } from "../support/backend.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveToml } from "../support/sites.ts";

/** Answers with the request's headers, repeats its ids, and has headers of its own. */
function mirror(head) {
  const seen = Object.fromEntries(head.headers.map(([name]) => [name.toLowerCase(), head.all(name).join("|")]));
  const headers = ["X-Powered-By: php", "X-Debug-A: 1", "Access-Control-Allow-Origin: *", "X-Frame-Options: DENY"];
  return answerWith(JSON.stringify(seen), { headers: [...headers, `X-Request-ID: ${seen["x-request-id"]}`] });
}

const TRACE = "4bf92f3577b34da6a3ce929d0e0e4736";
const PARENT = `00-${TRACE}-00f067aa0ba902b7-00`;

Deno.test("headers in bext.config.toml", async (t) => {
  await using sandbox = new Sandbox({
    "language.ts":
      `export default () => (c, next) => (c.req.raw = new Request(c.req.url.replace("/en", ""), c.req.raw), next());`,
    "www/sorry.html": "sorry",
    "upper.ts": `export default () => async (c, next) => {
      await next();
      c.res = new Response((await c.res.text()).toUpperCase(), c.res);
    };`,
    "shop/app/api/seen.ts": `export const GET = (c) =>
      ({ ...c.req.header(), url: c.req.url, client: c.env.remoteAddr.hostname });`,
    "shop/app/pages/index.ts": `export default (c) => "id " + c.req.header("x-request-id");`,
    "www/staff/files/index.html": "home",
  });
  using backend = startBackend(mirror);
  const site = (name, rest) => `[[sites]]\ndomains = ["${name}"]\n%LISTEN%\n${rest}\n`;
  const proxy = `proxy = "http://${backend.address}"`;
  const EDITS =
    `request_headers = { set = { X-Site = "$1 é", X-Both = "site" }, remove = ["X-Secret", "X-Internal-*"] }`;
  const server = await serveToml(
    sandbox,
    `request_id = true
    [server]
    log_format = "json"
    access_log = "access.log"
    error_log = "error.log"
    [policies]
    staff = { type = "basic_auth", users.ann = "{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=" }
    office = { type = "addresses", allow = ["192.0.2.0/24"] }
    everyone = { type = "addresses", allow = ["127.0.0.1"] }
    slow = { type = "rate_limit", rate = "1/m" }
    ${
      site(
        "edits",
        `${proxy}
      ${EDITS}
      headers = { set = { X-Site = "a $b", X-Both = "site" }, remove = ["X-Powered-By", "X-Debug-*"] }
      security_headers = { referrer = "same-origin" }
      [[sites.routes]]
      path = "/route"
      headers = { set = { X-Both = "route" }, variables = { X-Client = "$remote_addr" } }
      request_headers.set = { X-Both = "route", Host = "inner" }
      security_headers = { preset = "strict", embedder = false }
      [[sites.routes]]
      path = "/files"
      root = "www"
      headers.set.X-Both = "files"
      security_headers = false`,
      )
    }
    ${site("*", `app = "shop"`)}
    ${
      site(
        "cached",
        `${proxy}\ncache = "1h"\nrequest_headers.variables.X-User = "$http_x_name"\ncors.origins = ["https://*.b.test"]`,
      )
    }
    ${
      site(
        "pages",
        `root = "www"
      error_pages = { 404 = "sorry.html" }
      redirects = [{ from = "/old", to = "/new" }]
      headers.set.X-Site = "pages"
      plugins = ["./upper.ts"]`,
      )
    }
    ${site("app", `app = "shop"\ntrace_context = true\n${EDITS}`)}
    ${site("behind", `app = "shop"\ntrusted_proxies = ["127.0.0.1", "10.0.0.0/8"]\nsecurity_headers = true`)}
    ${site("rfc", `app = "shop"\ntrusted_proxies = ["127.0.0.1", "10.0.0.0/8"]\nforwarded_header = "forwarded"`)}
    ${site("elsewhere", `app = "shop"\ntrusted_proxies = ["10.0.0.0/8"]`)}
    ${
      site(
        "cors",
        `${proxy}
      cors = { origins = ["https://a.test", "https://*.b.test"], credentials = true, expose = ["X-Total"] }
      [[sites.routes]]
      path = "/open"
      cors = { origins = ["*"], methods = ["GET"], headers = ["X-One"], max_age = "1h" }
      [[sites.routes]]
      path = "/off"
      cors = false
      [[sites.routes]]
      path = "/staff"
      policies = ["staff"]
      request_headers.remove = ["Authorization"]
      [[sites.routes]]
      path = "/staff/files"
      root = "www"
      [[sites.routes]]
      path = "/office"
      policies = ["office", "staff"]
      [[sites.routes]]
      path = "/en"
      policies = ["everyone"]
      plugins = ["./language.ts"]
      [[sites.routes]]
      path = "/slow"
      policies = ["slow"]`,
      )
    }`,
  );
  const ask = (host, target, headers, method) => server.site(host)(target, { headers, method });
  const pick = (answer, ...names) => names.map((name) => answer.all(name).join("|"));
  const FORGED = {
    "X-Forwarded-For": "1.1.1.1, 2.2.2.2, 10.0.0.1",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "forged",
    "X-Real-IP": "3.3.3.3",
    Forwarded: 'for="open, for=4.4.4.4, for="[2001:DB8::1]:80";proto=https, for=10.0.0.1;proto=http',
  };

  await t.step("a route's edits add to its site's, both ways and on errors too", async () => {
    const sent = { "X-Secret": "1", "X-Internal-A": "1", "X-Both": "client" };
    const answer = await ask("edits", "/route", sent);
    assert.deepEqual(
      pick(answer, "x-site", "x-both", "x-client", "x-powered-by", "x-debug-a"),
      ["a $b", "route", "127.0.0.1", "", ""],
    );
    assert.deepEqual([answer.json["x-site"], answer.json["x-both"], answer.json.host], ["$1 é", "route", "inner"]);
    for (const { json } of [answer, await ask("app", "/api/seen", sent)]) {
      assert.deepEqual([json["x-secret"], json["x-internal-a"]], [undefined, undefined]);
      assert.notEqual(json["x-both"], "client");
    }
    const missing = await ask("edits", "/files/none");
    assert.deepEqual([missing.status, ...pick(missing, "x-site", "x-both")], [404, "a $b", "files"]);
  });

  await t.step("the security preset yields to the backend, and sends HSTS over HTTPS only", async () => {
    const names = ["x-frame-options", "referrer-policy", "strict-transport-security", "cross-origin-resource-policy"];
    assert.deepEqual(pick(await ask("edits", "/"), ...names), ["DENY", "same-origin", "", "same-site"]);
    const strict = await ask("edits", "/route");
    assert.deepEqual(pick(strict, "referrer-policy", "cross-origin-embedder-policy"), ["same-origin", ""]);
    assert.match(strict.header("content-security-policy"), /^default-src 'self'/);
    assert.deepEqual(pick(await ask("edits", "/files/none"), ...names), ["", "", "", ""]);
    assert.equal((await ask("behind", "/api/seen", FORGED)).header("strict-transport-security"), "max-age=31536000");
  });

  await t.step("only trusted proxies name the client and the scheme", async () => {
    const seen = async (host, headers = FORGED) => (await ask(host, "/api/seen", headers)).json;
    const [behind, rfc] = [await seen("behind"), await seen("rfc")];
    assert.deepEqual([behind.client, behind.url, behind.forwarded], ["2.2.2.2", "https://behind/api/seen", undefined]);
    assert.deepEqual([rfc.client, rfc.url], ["2001:db8::1", "https://rfc/api/seen"]);
    assert.equal((await seen("rfc", { Forwarded: "for=4.4.4.4, for=unknown" })).client, "127.0.0.1");
    assert.equal((await seen("behind", { "X-Real-IP": "3.3.3.3" })).client, "127.0.0.1");
    for (
      const json of [
        await seen("app"),
        await seen("elsewhere"),
        await seen("any"),
        (await ask("edits", "/", FORGED)).json,
      ]
    ) {
      assert.doesNotMatch(JSON.stringify(json), /\d\.\d\.\d\.[234]|1\.1\.1\.1|https|forged/);
    }
    using client = await server.connect();
    await client.request("/api/seen", { headers: { Host: "behind", ...FORGED } });
    const { json } = await client.request("/api/seen", { headers: { Host: "behind" } });
    assert.deepEqual([json.client, json.url], ["127.0.0.1", "http://behind/api/seen"]);
  });

  await t.step("CORS", async () => {
    const CORS = ["allow-origin", "allow-credentials", "expose-headers"].map((name) => `access-control-${name}`);
    for (const Origin of ["https://a.test", "https://x.y.b.test"]) {
      assert.deepEqual(pick(await ask("cors", "/", { Origin }), ...CORS), [Origin, "true", "X-Total"]);
    }
    for (
      const Origin of ["http://a.test", "https://b.test", "https://xb.test", "https://a.test.x", "null", undefined]
    ) {
      const answer = await ask("cors", "/", { Origin });
      assert.deepEqual(pick(answer, ...CORS), ["", "", ""], Origin);
      assert.ok(answer.all("vary").includes("Origin"));
    }
    const Origin = "https://a.test";
    const asking = { Origin, "Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "x-two" };
    const preflight = async (target) => {
      const answer = await ask("cors", target, asking, "OPTIONS");
      return [answer.status, ...pick(answer, CORS[0], "access-control-allow-headers", "access-control-max-age")];
    };
    assert.deepEqual(await preflight("/open"), [204, "*", "X-One", "3600"]);
    assert.deepEqual(await preflight("/off"), [200, "*", "", ""]);
    assert.deepEqual(await preflight("/staff"), [204, Origin, "x-two", "600"]);
    assert.equal((await preflight("/office"))[0], 403);
    assert.equal((await ask("cors", "/staff", { Origin }, "OPTIONS")).status, 401);
    await ask("cors", "/slow");
    for (const [target, status] of [["/staff", 401], ["/slow", 429]]) {
      const answer = await ask("cors", target, { Origin });
      assert.deepEqual([answer.status, answer.header(CORS[0])], [status, Origin]);
    }
  });

  await t.step("credentials that a policy has checked can be kept from the backend", async () => {
    const Authorization = `Basic ${btoa("ann:secret")}`;
    const answer = await ask("cors", "/staff", { Authorization });
    assert.deepEqual([answer.status, answer.json.authorization], [200, undefined]);
    assert.equal((await ask("cors", "/staff/files/", { Authorization })).text, "home");
  });

  await t.step("a request that a plugin moves meets the policies of its new route", async () => {
    const statuses = await Promise.all(
      ["/en/", "/en/staff", "/en/office"].map(async (path) => (await ask("cors", path)).status),
    );
    assert.deepEqual(statuses, [200, 401, 403]);
  });

  await t.step("each request has its own id, and only a trusted proxy can choose it", async () => {
    const answer = await ask("edits", "/", { "X-Request-ID": "mine" });
    assert.match(answer.json["x-request-id"], /^[\da-f]{32}$/);
    assert.deepEqual(answer.all("x-request-id"), [answer.json["x-request-id"]]);
    assert.equal((await ask("behind", "/api/seen", { "X-Request-ID": "lb-1" })).json["x-request-id"], "lb-1");
    assert.match((await ask("behind", "/", { "X-Request-ID": "a b" })).header("x-request-id"), /^[\da-f]{32}$/);
    const [first, second] = [await ask("app", "/"), await ask("app", "/")];
    assert.deepEqual([second.header("x-bext-cache"), second.text], ["HIT", "id undefined"]);
    assert.notEqual(first.header("x-request-id"), second.header("x-request-id"));
  });

  await t.step("a cached answer has this request's id and origin, and nobody else's variables", async () => {
    const as = (user, Origin) => ask("cached", "/kept", { "X-Name": user, Origin });
    const [first, again] = [await as("ann", "https://1.b.test"), await as("ann", "https://2.b.test")];
    assert.equal(again.json["x-request-id"], first.header("x-request-id"));
    assert.equal(again.all("x-request-id").length, 1);
    assert.notEqual(again.header("x-request-id"), first.header("x-request-id"));
    assert.deepEqual(again.all("access-control-allow-origin"), ["https://2.b.test"]);
    assert.equal((await as("bob")).json["x-user"], "bob");
  });

  await t.step("error pages and redirects get the headers, and error pages pass the plugins", async () => {
    const [missing, moved] = [await ask("pages", "/none"), await ask("pages", "/old")];
    assert.deepEqual([missing.status, missing.text, missing.header("x-site")], [404, "SORRY", "pages"]);
    assert.deepEqual([moved.status, moved.header("x-site")], [301, "pages"]);
  });

  await t.step("a trace is continued if its header is valid, and else started", async () => {
    const seen = async (traceparent) => (await ask("app", "/api/seen", { traceparent, tracestate: "a=1" })).json;
    const continued = await seen(PARENT);
    assert.match(continued.traceparent, new RegExp(`^00-${TRACE}-(?!00f067aa0ba902b7)[\\da-f]{16}-00$`));
    assert.equal(continued.tracestate, "a=1");
    for (const header of [undefined, PARENT.toUpperCase(), [PARENT, PARENT]]) {
      const started = await seen(header);
      assert.match(started.traceparent, new RegExp(`^00-(?!${TRACE})[\\da-f]{32}-[\\da-f]{16}-01$`));
      assert.equal(started.tracestate, undefined);
    }
  });

  await t.step("both logs are JSON whatever is sent, and share the request's id", async () => {
    await ask("app", "/api/seen", { traceparent: PARENT });
    using client = await server.connect();
    await client.send('\xff\x01"\\ nonsense\r\n\r\n');
    await client.rest();
    const id = (await ask("edits", "/files/%ff%0a%22", { "User-Agent": '"\\\xe9\x7f\x1b' })).header("x-request-id");
    const records = (name) =>
      new TextDecoder("utf-8", { fatal: true }).decode(Deno.readFileSync(sandbox.path(name))).split("\n").slice(0, -1)
        .map((line) => JSON.parse(line));
    const recordIn = (name) => server.until(name, () => records(name).find((record) => record.request_id === id));
    const { status, uri, user_agent } = await recordIn("access.log");
    assert.deepEqual([status, uri, user_agent], [404, "/files/%ff%0a%22", '"\\é\x7f\x1b']);
    assert.match((await recordIn("error.log")).message, /files\/ÿ\n"" failed/);
    assert.ok(records("access.log").some((record) => record.trace_id === TRACE));
    assert.ok(records("access.log").some((record) => record.status === 400 && record.request.includes("nonsense")));
  });
});
