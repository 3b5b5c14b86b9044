/** One suite, run on each of the three engines. */
import assert from "node:assert/strict";
import { test } from "../support/packages.ts";
import { IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { serveProject, startFpm } from "../support/servers.ts";
import { ROUTES_APP } from "./routes_app.ts";

const MIDDLEWARE = { "app/middleware.ts": "export default (c, next) => next();" };

/** With middleware, API routes go through Hono, and otherwise straight to PHP. */
const SETUPS = [
  ["embedded", []],
  ["worker", ["php-cli"]],
  ["worker", ["php-cli"], MIDDLEWARE],
  ["fpm", ["php-fpm"]],
];

async function start(sandbox, engine, { timeout = "60s", workers = 2 } = {}) {
  Deno.chmodSync(sandbox.path("data"), 0o777);
  // A pool that is another user, and that insists on showing errors.
  const extra = `${IS_ROOT ? "user = nobody\ngroup = nogroup" : ""}\nphp_admin_flag[display_errors] = on`;
  if (engine === "fpm") await startFpm(sandbox, { extra });
  sandbox.write({
    "bext.config.toml": `[server]\ntimeout = "${timeout}"\n[php]\nengine = "${engine}"\nworkers = 2
      worker_script = "./worker.php"\n${engine === "fpm" ? 'fpm = "unix:fpm.sock"' : ""}`,
  });
  const server = await serveProject(sandbox, workers);
  const get = (path, init) => fetch(`http://127.0.0.1:${server.port}${path}`, { redirect: "manual", ...init });
  const text = async (path, init) => {
    const response = await get(path, init);
    return `${response.status} ${await response.text()}`;
  };
  const json = async (path, init) => JSON.parse((await text(path, init)).slice(4));
  const cached = async (path, init) => {
    const response = await get(path, init);
    return `${response.headers.get("x-bext-cache")} ${await response.text()}`;
  };
  const service = (name, ...args) => json("/api/services", asJson({ name, args }));
  return { server, get, text, json, cached, service };
}

function asJson(value, method = "POST") {
  return { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(value) };
}

for (const [engine, needs, extraFiles] of SETUPS) {
  const name = extraFiles ? `${engine}, behind middleware` : engine;
  const files = { ...ROUTES_APP, ...extraFiles };

  test(`PHP routes on ${name}`, needs, async (t) => {
    await using sandbox = new Sandbox(files);
    const { server, get, text, json, cached, service } = await start(sandbox, engine);

    await t.step("pages take every form, and share layouts with TypeScript", async () => {
      assert.equal(await text("/"), "200 <title>My App</title><main><h1>Welcome</h1></main>");
      assert.equal(await text("/about"), "200 <title>My App</title><main><h1>Über</h1></main>");
      assert.equal(await text("/inline?q=%3C"), "200 <title>My App</title><main><p>&lt;</p></main>");
      assert.equal(await text("/inline?q=b"), "200 <title>My App</title><main><p>b</p></main>");
      assert.equal(await text("/products/é?page=2"), "200 <title>Product Detail</title><main>no. é 2</main>");
      assert.equal(await text("/products/new"), "200 <title>Nëw</title><main>typescript</main>");
      assert.equal(await text("/typed"), "200 <ts title=T>php</ts>");
      const { headers } = await get("/typed", { method: "HEAD" });
      assert.deepEqual([headers.get("x-page"), headers.get("content-type")], ["1", "text/html; charset=UTF-8"]);
      assert.equal(await text("/nowhere", asJson([])), "404 <title>My App</title><main>nothing here</main>");
      const moved = await get("/moved");
      assert.deepEqual([moved.status, moved.headers.get("location"), await moved.text()], [302, "/about", ""]);
      assert.match(await text("/lost"), /^500/);
      await server.printed(/lost\.php: app\/layouts has no "tpyed"; did you mean "typed"/);
    });

    await t.step("API routes dispatch by method, and only a number is a status", async () => {
      assert.equal(await text("/api/products/7?a[]=1"), '200 {"id":"7","query":{"a":["1"]}}');
      assert.equal(await text("/api/products/7", asJson({ é: "/" })), '201 {"created":{"é":"/"}}');
      assert.equal(await text("/api/products/7", { method: "POST" }), '201 {"created":[]}');
      assert.equal(await text("/api/products/7", { method: "DELETE" }), '200 {"deleted":true}');
      const refused = await get("/api/products/7", { method: "PATCH" });
      assert.deepEqual([refused.status, refused.headers.get("allow")], [405, "GET, HEAD, POST, PUT, DELETE, OPTIONS"]);
      assert.equal(await text("/api/products/7", { method: "OPTIONS" }), "204 ");
      const { headers } = await get("/api/items", { method: "HEAD", headers: { "Accept-Encoding": "identity" } });
      assert.deepEqual([headers.get("content-type"), headers.get("content-length")], ["application/json", "24"]);
      assert.equal(await text("/api/items"), '200 {"items":[],"body":null}');
      assert.equal(await text("/api/items", { method: "PUT" }), '405 {"error":"Method not allowed"}');
      for (const status of ["ok", "404", 199, 600, 404.5]) {
        assert.equal(await text("/api/items", asJson({ status })), `200 ${JSON.stringify({ status })}`);
      }
      assert.equal(await text("/api/items", asJson({ status: 599 })), "599 {}");
    });

    await t.step("bodies may be JSON, forms, files or bytes", async () => {
      assert.equal(await text("/api/items", { ...asJson(0), body: "{" }), '400 {"error":"Malformed JSON"}');
      assert.match(await text("/api/items", asJson(5)), /^400/);
      const form = new FormData();
      form.append("tags[]", "é\r\n--");
      form.append("photos[]", new Blob([new Uint8Array([0, 255, 13, 10])]), "a b.png");
      for (const method of ["POST", "PUT"]) {
        const body = new URLSearchParams({ "a[b]": "c d" });
        assert.deepEqual(Object.values(await json("/api/products/1", { method, body })), [{ a: { b: "c d" } }]);
        const upload = await json("/api/upload", { method, body: form });
        assert.deepEqual(upload, [{ tags: ["é\r\n--"] }, ["a b.png"], [4], [0], "00ff0d0a"]);
      }
      const bytes = Uint8Array.from({ length: 1_500_000 }, (_, i) => i % 251);
      assert.deepEqual(await (await get("/api/raw", { method: "POST", body: bytes })).bytes(), bytes);
      assert.equal(await text("/api/raw", { method: "POST" }), "204 ");
    });

    await t.step("superglobals, headers, cookies and sessions behave", async () => {
      const headers = {
        Cookie: "a=b%20c+d; a=2; e.f=1",
        "X-Name": "x",
        X_Name: "forged",
        Proxy: "evil",
        Authorization: `Basic ${btoa("me:a:b")}`,
        "X-Bext-Schedule": "forged",
      };
      const seen = await json("/api/request?a=1", { headers });
      const line = { REQUEST_METHOD: "GET", REMOTE_ADDR: "127.0.0.1" };
      const sent = { ...line, REQUEST_URI: "/api/request?a=1", HTTP_X_NAME: "x", PHP_AUTH_PW: "a:b" };
      assert.deepEqual(seen, [{ a: "1" }, { a: "b c+d", e_f: "1" }, "1", "x", sent]);
      assert.deepEqual(await json("/api/request"), [[], [], null, null, { ...line, REQUEST_URI: "/api/request" }]);

      const answer = await get("/api/headers");
      assert.deepEqual([answer.status, await answer.text()], [202, "printed"]);
      assert.deepEqual([...answer.headers].filter(([name]) => /^(x-|set-)/.test(name)), [
        ["set-cookie", "a=b%20c"],
        ["set-cookie", "d=e; path=/; HttpOnly; SameSite=Lax"],
        ["x-a", "2"],
        ["x-b", "1, 2"],
        ["x-boot", "1"],
      ]);
      const sized = await get("/api/sized");
      assert.deepEqual([await sized.text(), sized.headers.get("x-name")], ["ok", "\xc3\xa9"]);
      assert.equal(await text("/api/warns"), '200 {"ok":true}');
      await server.printed(/Undefined variable \$undefined in \S+\/app\/api\/warns\.php/);

      const session = { headers: { Cookie: (await get("/api/session")).headers.get("set-cookie").split(";")[0] } };
      const counts = [];
      for (const init of [session, {}, session, {}]) counts.push(await json("/api/session", init));
      assert.deepEqual(counts, [2, 1, 3, 1]);
    });

    await t.step("files that declare things serve many requests, and leave nothing behind", async () => {
      const fresh = [
        [null, [], 1, "14", "UTC", false, true, "yes", "yes", ""],
        "lib",
        true,
        4,
        "app",
        "state.php",
        "boot",
      ];
      for (let round = 0; round < 5; round++) assert.deepEqual(await json("/api/state"), fresh);
      for (const name of ["one", "one", "two", "two", "one"]) assert.equal(await json(`/api/${name}`), name);
      for (const who of ["a", "a", "b"]) assert.equal(await json(`/api/constant?who=${who}`), who);
    });

    await t.step("exit and errors cost one request, and keep their invalidation", async () => {
      assert.equal(await text("/api/ends?how=exit"), "202 bye and last");
      await cached("/tagged?ends");
      for (const how of ["exit", "throw", "fatal", "memory"]) {
        assert.equal(await cached("/tagged?ends"), "HIT old []");
        const answer = await text(`/api/ends?how=${how}&tag=products`);
        if (how !== "exit") assert.equal(answer, '500 {"error":"Internal Server Error"}', how);
        assert.equal(await cached("/tagged?ends"), "MISS old []", how);
      }
      assert.match(await text("/api/broken"), /^500/);
      await server.printed(new RegExp(`secret cause\\W+at ${sandbox.path("app/api/ends.php")}:7`));
      await server.printed(/syntax error.*\W+at \S+broken\.php:2/);
    });

    await t.step("pages keep the cache's promises", async () => {
      const visitor = { headers: { Cookie: "who=me" } };
      const renders = (name) => sandbox.read(`data/${name}`).length;
      const before = renders("tagged");
      const burst = await Promise.all(Array.from({ length: 8 }, () => text("/tagged", visitor)));
      assert.deepEqual([new Set(burst), renders("tagged") - before], [new Set(["200 old []"]), 1]);
      for (const page of ["mine", "computed", "mine", "computed"]) {
        assert.equal(await cached(`/${page}`, visitor), 'BYPASS old {"who":"me"}');
      }
      assert.deepEqual([renders("mine"), renders("computed")], [2, 2]);
      for (const _ of [1, 2]) assert.match(await cached("/cookie"), /^BYPASS/);
      await server.until("a stale page", async () => await cached("/brief") === "STALE old []");

      // This page names its tag only as it renders, and that tag is cleared during its very first render.
      sandbox.write({ "data/hold": "" });
      const held = cached("/late?id=1&hold");
      await server.until("the render to start", () => renders("late"));
      sandbox.write({ "data/text": "new" });
      assert.equal(await service("invalidate", "late"), "done");
      const later = cached("/late?id=1&hold");
      Deno.removeSync(sandbox.path("data/hold"));
      assert.deepEqual([await held, await later], ["MISS old []", "MISS new []"]);
      await service("invalidate", ["late:2", "lat"]);
      assert.equal(await cached("/late?id=1&hold"), "HIT new []");
      await service("invalidatePath", "/late");
      assert.equal(await cached("/late?id=1&hold"), "MISS new []");
    });

    await t.step("services reach bext, and their refusals reach PHP", async () => {
      const events = (await get("/_bext/events?topic=orders")).body.pipeThrough(new TextDecoderStream());
      assert.equal(await service("publish", "orders", { id: 123, note: "é" }), "done");
      let received = "";
      for await (const piece of events) if (/data:.*\n/.test(received += piece)) break;
      assert.match(received, /data: \{"id":123,"note":"é"\}/);
      assert.equal(await service("schedule", "cleanup", "0 2 * * *", "cache::gc"), "done");
      assert.equal(await service("unschedule", "cleanup"), "done");
      assert.match(await service("schedule", "cleanup", "sometimes", "cache::gc"), /sometimes/);
      assert.match(await service("invalidate", ""), /takes a tag/);
    });
  });

  test(`an endless loop on ${name} costs that one request`, needs, async () => {
    await using sandbox = new Sandbox(files);
    const { server, text } = await start(sandbox, engine, { timeout: engine === "embedded" ? "3s" : "1s", workers: 1 });
    // A loop holds a lock for as long as it runs.
    const recovered = () => server.until("no loop to run", async () => await text("/api/unlocked") === "200 true");
    await recovered();
    // As many as there are instances, so only new ones can answer afterwards.
    const loops = await Promise.all([1, 2].map(() => text("/api/ends?how=loop")));
    assert.deepEqual(loops.map((answer) => answer.slice(0, 3)), ["504", "504"]);
    await recovered();
  });
}
