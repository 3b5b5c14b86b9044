import assert from "node:assert/strict";
import { createApp } from "bext";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { runBext, serveProject } from "../support/servers.ts";

const named = (name) =>
  `export const layout = false; export default (c) => ${JSON.stringify(name)} + JSON.stringify(c.req.param());`;

const APP = {
  "app/layouts/default.ts": "export default (html, meta) => `<title>${meta.title}</title><main>${html}</main>`;",
  "app/layouts/admin/wide.tsx": `export default (html, meta) => <div class={meta.theme}>{html}</div>;`,
  "app/pages/index.tsx": `export const title = "Home"; export default () => <h1>{"<b>"}</h1>;`,
  "app/pages/plain.js": `export const title = "Plain"; export default "<p>é</p>";`,
  "app/pages/wide.jsx":
    `export const layout = "admin/wide", theme = '"dark"'; const Late = async () => <i>late</i>; export default () => <Late />;`,
  "app/pages/titled/[name].ts":
    `export const title = (c) => c.req.param("name"); export default (c) => (c.status(202), c.header("X-A", "1"), "");`,
  "app/pages/moved.ts": `export default (c) => c.redirect("/plain");`,
  "app/pages/gone.ts": `export default (c) => c.notFound();`,
  "app/pages/crash.ts": `export default () => { throw new Error("SECRET"); };`,
  "app/pages/nothing.ts": `export default () => {};`,
  "app/pages/404.tsx": `export const title = "Lost"; export default (c) => <p>no {c.req.path}</p>;`,
  "app/pages/500.ts": `export const title = "Oops"; export default "sorry";`,
  "app/pages/_helper.ts": `export default "helper";`,
  "app/pages/_parts/card.ts": `export default "helper";`,
  "app/pages/shop/new.ts": named("literal"),
  "app/pages/shop/[id].ts": named("parameter"),
  "app/pages/shop/[...rest].ts": named("rest"),
  "app/pages/shop/[product-id]/reviews/index.ts": named("reviews"),
  "app/pages/café & co:*.ts": named("odd"),
  "app/api/items/[id].ts": `import { Bext as imported } from "bext";
    import { HTTPException } from "hono/http-exception";
    export const GET = (c) => ({ id: c.req.param("id"), q: c.req.query("q"), same: imported === Bext });
    export const PUT = async (c) => c.json(await c.req.json(), 201);
    export const PATCH = async (c) => JSON.parse((await c.req.raw.json()).inner);
    export const DELETE = (c) => { if (c.req.param("id") === "locked") throw new HTTPException(423, { message: "locked" }); };`,
  "app/api/form.ts": `import { setCookie } from "hono/cookie";
    export async function POST(c) { const { file } = await c.req.parseBody(); setCookie(c, "a", "1"); setCookie(c, "b", "2"); return file.text(); }`,
  "app/api/own.ts":
    `export const HEAD = (c) => c.body(null, 200, { "X-Own": "head" }); export const OPTIONS = () => "own";`,
  "public/shop/logo.txt": "static",
};

test("file routes", async (t) => {
  await using sandbox = new Sandbox(APP);
  const bext = await serveProject(sandbox);
  const expectAll = async (cases, options) => {
    for (const [path, expected] of Object.entries(cases)) {
      const { status, text } = await bext.request(path, options);
      assert.deepEqual([path, `${status} ${text}`], [path, expected]);
    }
  };

  await t.step("pages render in their layouts, with text escaped once", async () => {
    await expectAll({
      "/": "200 <title>Home</title><main><h1>&lt;b&gt;</h1></main>",
      "/plain": "200 <title>Plain</title><main><p>é</p></main>",
      "/wide": '200 <div class="&quot;dark&quot;"><i>late</i></div>',
      "/titled/Ann": "202 <title>Ann</title><main></main>",
      "/moved": "302 ",
    });
    assert.equal((await bext.request("/plain")).header("content-type"), "text/html; charset=UTF-8");
    assert.equal((await bext.request("/titled/x")).header("x-a"), "1");
  });

  await t.step("a file beats a literal, which beats a parameter, which beats a catch-all", () =>
    expectAll({
      "/shop/logo.txt": "200 static",
      "/shop/new": "200 literal{}",
      "/shop/7": '200 parameter{"id":"7"}',
      "/shop/new/reviews": '200 reviews{"product-id":"new"}',
      "/shop/new/x/y": '200 rest{"rest":"new/x/y"}',
      "/shop/.env": '200 parameter{"id":".env"}',
      "/shop/a.php": '200 parameter{"id":"a.php"}',
      "/caf%C3%A9%20%26%20co:*": "200 odd{}",
    }));

  await t.step("a path is decoded once", () =>
    expectAll({
      "/shop/%C3%A9%20%3F%23%5C": '200 parameter{"id":"é ?#\\\\"}',
      "/shop/%2541": '200 parameter{"id":"%41"}',
      "/shop/%252e%252e": '200 parameter{"id":"%2e%2e"}',
      "/shop/100%25": '200 parameter{"id":"100%"}',
      "//shop/x/../%6eew": "200 literal{}",
    }));

  await t.step("a final slash redirects", async () => {
    const answer = await bext.request("/shop/new/?a=1");
    assert.deepEqual([answer.status, answer.header("location")], [308, "/shop/new?a=1"]);
  });

  await t.step("error pages are used, and errors go to the log alone", async () => {
    const lost = (path) => `404 <title>Lost</title><main><p>no ${path}</p></main>`;
    await expectAll({
      ...Object.fromEntries(
        ["/none", "/gone", "/404", "/_helper", "/_parts/card", "/.git/x"].map((path) => [path, lost(path)]),
      ),
      "/%3Cscript%3E": lost("/&lt;script&gt;"),
      "/api/none": '404 {"error":"Not Found"}',
      "/crash": "500 <title>Oops</title><main>sorry</main>",
      "/nothing": "500 <title>Oops</title><main>sorry</main>",
    });
    await bext.printed(/GET http:\/\/localhost\/crash failed: Error: SECRET/);
    await bext.printed(/nothing\.ts returned undefined; return HTML/);
  });

  await t.step("API values become JSON, and bad input is the client's fault", async () => {
    await expectAll({ "/api/items/1?q=%C3%A9": '200 {"id":"1","q":"é","same":true}' });
    await expectAll({ "/api/items/1": '201 {"a":1}' }, { method: "PUT", body: '{"a":1}' });
    await expectAll({ "/api/items/1": "204 ", "/api/items/locked": "423 locked" }, { method: "DELETE" });
    for (const options of [{ method: "PUT", body: "{" }, { method: "PUT" }, { method: "PATCH", body: "{" }]) {
      await expectAll({ "/api/items/1": '400 {"error":"Malformed JSON"}' }, options);
    }
    await expectAll({ "/api/items/1": '500 {"error":"Internal Server Error"}' }, {
      method: "PATCH",
      body: '{"inner":"{"}',
    });

    const body = new FormData();
    body.set("file", new File(["uploaded"], "a.txt"));
    const response = await fetch(`http://127.0.0.1:${bext.port}/api/form`, { method: "POST", body });
    assert.deepEqual([await response.json(), response.headers.getSetCookie()], ["uploaded", [
      "a=1; Path=/",
      "b=2; Path=/",
    ]]);
    const multipart = { "Content-Type": "multipart/form-data; boundary=x" };
    await expectAll({ "/api/form": '400 {"error":"Malformed form data"}' }, {
      method: "POST",
      headers: multipart,
      body: "?",
    });
  });

  await t.step("HEAD, OPTIONS and 405 are supplied", async () => {
    const allowOf = async (path, method) => {
      const answer = await bext.request(path, { method });
      return `${answer.status} ${answer.header("allow")}`;
    };
    assert.equal(await allowOf("/api/items/1", "POST"), "405 GET, HEAD, PUT, PATCH, DELETE, OPTIONS");
    assert.equal(await allowOf("/api/form", "HEAD"), "405 POST, OPTIONS");
    assert.equal(await allowOf("/plain", "OPTIONS"), "204 GET, HEAD, OPTIONS");
    assert.equal(await allowOf("/plain", "POST"), "405 GET, HEAD, OPTIONS");
    for (const path of ["/api/items/1", "/plain", "/shop/never-seen"]) {
      const head = await bext.request(path, { method: "HEAD" });
      assert.deepEqual([head.status, Number(head.header("content-length"))], [
        200,
        (await bext.request(path)).bytes.length,
      ]);
    }
    assert.equal((await bext.request("/api/own", { method: "HEAD" })).header("x-own"), "head");
    assert.equal((await bext.request("/api/own", { method: "OPTIONS" })).json, "own");
  });
});

test("middleware guards a cached page under every spelling of its path", async () => {
  await using sandbox = new Sandbox({
    "app/middleware.ts": `import { secureHeaders } from "hono/secure-headers";
      export default [secureHeaders(), async (c, next) => {
        if (c.req.path === "/admin" && c.req.header("cookie") !== "key=1") return c.text("no", 401);
        c.header("Set-Cookie", "visit=" + c.req.header("x-visitor"));
        await next();
      }];`,
    "app/pages/admin.ts": `export default "SECRET";`,
    "public/open.txt": "open",
  });
  const bext = await serveProject(sandbox);
  for (const [visitor, status] of [["a", "MISS"], ["b", "HIT"]]) {
    const answer = await bext.request("/admin", { headers: { Cookie: "key=1", "X-Visitor": visitor } });
    const seen = [
      answer.text,
      answer.header("x-bext-cache"),
      answer.all("set-cookie"),
      answer.header("x-frame-options"),
    ];
    assert.deepEqual(seen, ["SECRET", status, [`visit=${visitor}`], "SAMEORIGIN"]);
  }
  for (
    const path of [
      "/admin",
      "//admin",
      "/%61dmin",
      "/x/../admin",
      "/admin/",
      "/admin/.",
      "/admin?",
      "/admin#",
      "/x\\..\\admin",
      "/%2561dmin",
    ]
  ) {
    assert.notEqual((await bext.request(path)).text, "SECRET", path);
  }
  for (const Host of ["a?", "a#", "a\\x", "u@a", "a:99999"]) {
    assert.equal((await bext.request("/admin", { headers: { Host } })).status, 400);
  }
  assert.equal((await bext.request("/open.txt")).header("x-frame-options"), undefined);
});

test("createApp gives a Hono app with a cache of its own", async () => {
  await using sandbox = new Sandbox({
    "app/middleware.ts":
      `import { Hono } from "hono"; import { cors } from "hono/cors"; export default new Hono().use("/api/*", cors());`,
    "app/pages/[id].tsx":
      `let renders = 0; export const cacheTags = ["a"]; export default (c) => <b>{c.req.param("id")} {++renders}</b>;`,
    "app/api/clear.ts": `export const POST = () => Bext.invalidate("a");`,
  });
  const [app, other] = [await createApp(sandbox.dir), await createApp(sandbox.dir)];
  const textFrom = async (hono) => await (await hono.request("/x")).text();
  assert.deepEqual([await textFrom(app), await textFrom(app), await textFrom(other)], [
    "<b>x 1</b>",
    "<b>x 1</b>",
    "<b>x 2</b>",
  ]);
  const cleared = await app.request("/api/clear", { method: "POST" });
  assert.deepEqual([cleared.status, cleared.headers.get("access-control-allow-origin")], [204, "*"]);
  assert.deepEqual([await textFrom(app), await textFrom(other)], ["<b>x 3</b>", "<b>x 2</b>"]);
  assert.deepEqual([...Deno.readDirSync(sandbox.dir)].map(({ name }) => name), ["app"]);
  await assert.rejects(Bext.invalidate(undefined), /takes a tag such as/);
  await assert.rejects(Bext.invalidatePath("x"), /takes a path such as/);
});

test("a faulty app is refused, with the file and the mend", async () => {
  const page = `export default "";`;
  const faults = [
    [{ "pages/a.ts": page, "pages/a/index.tsx": page }, /a\/index\.tsx and \S+\/a\.ts both serve \/a/],
    [{ "pages/a.ts": page, "pages/a.js": page }, /a\.js and \S+a\.ts have the same name/],
    [{ "pages/[a].ts": page, "pages/[b].ts": page }, /\[a\]\.ts and \S+\[b\]\.ts both serve/],
    [{ "pages/api/a.ts": page, "api/a.ts": "" }, /pages\/api\/a\.ts and \S+app\/api\/a\.ts both serve/],
    [{ "pages/[...a]/b.ts": page }, /must come last/],
    [{ "pages/x-[a].ts": page }, /"x-\[a\]" is not a route segment/],
    [{ "pages/a.ts": "export const x = 1;" }, /a\.ts: a page's default export must be/],
    [
      { "pages/a.ts": `${page} export const layout = "wdie";`, "layouts/wide.ts": "export default (h) => h;" },
      /did you mean "wide"/,
    ],
    [{ "pages/a.ts": `${page} export const revalidate = "60";` }, /"revalidate" is "60"; give seconds/],
    [{ "pages/a.ts": `${page} export const cacheTags = "a";` }, /"cacheTags" must be an array/],
    [{ "pages/a.ts": `\n\nexport default (;` }, /a\.ts:3/],
    [{ "pages/a.ts": new Uint8Array([0xff, 0xfe, 0x65, 0]) }, /a\.ts.*UTF-16/],
    [{ "api/a.ts": "export const get = () => 1;" }, /must export one of GET/],
    [
      { "middleware.ts": "export const guard = () => {};" },
      /middleware\.ts: its default export must be Hono middleware/,
    ],
  ];
  for (const [files, message] of faults) {
    await using sandbox = new Sandbox(
      Object.fromEntries(Object.entries(files).map(([name, text]) => [`app/${name}`, text])),
    );
    await assert.rejects(createApp(sandbox.dir), message);
  }
  await using sandbox = new Sandbox({ "app/pages/a.ts": page, "app/pages/a.js": page });
  for (const args of [["check"], ["serve", "--port", "0"]]) {
    const { code, output } = await runBext(sandbox, ...args);
    assert.deepEqual([code, output], [
      1,
      `bext: ${sandbox.dir}/app/pages/a.js and ${sandbox.dir}/app/pages/a.ts have the same name; remove one\n`,
    ]);
  }
});
