/** The cache's six promises, each on two workers. */
import assert from "node:assert/strict";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox, sleep, until } from "../support/sandbox.ts";
import { connectToEachWorker, serveProject, startBext, WORKER_ROUTE } from "../support/servers.ts";

/** A render notes itself, reads data/<name>, and then waits while data/<name> has a `.hold` file with that content. */
const RENDER = `
  const read = (name) => { try { return Deno.readTextFileSync("data/" + name); } catch { return ""; } };
  export async function render(c) {
    const name = c.req.param("name");
    const data = read(name);
    Deno.writeTextFileSync("data/" + name + ".renders", "x", { append: true });
    while (data && read(name + ".hold") === data) await new Promise((resolve) => setTimeout(resolve, 5));
    if (data === "throw") throw new Error("render failed");
    if (data === "die") { Deno.removeSync("data/" + name); await new Promise((r) => setTimeout(r, 200)); Deno.exit(); }
    if (/^\\d+$/.test(data)) c.status(Number(data));
    for (const header of c.req.queries("header") ?? []) c.header(...header.split(":"));
    return data + " " + crypto.randomUUID() + " ".repeat(c.req.query("pad") ?? 0);
  }`;
const page = (revalidate) =>
  `export { render as default } from "../../../lib/render.ts"; export const revalidate = ${revalidate};
  export const cacheTags = (c) => c.req.queries("tag") ?? [];`;

const APP = {
  ...WORKER_ROUTE,
  "data/.keep": "",
  "lib/render.ts": RENDER,
  "app/pages/kept/[name].ts": page(false),
  "app/pages/brief/[name].ts": page(0.3),
  "app/pages/never/[name].ts": page(0),
  "app/api/invalidate.ts":
    `export const POST = (c) => c.req.query("tag") ? Bext.invalidate(c.req.queries("tag")) : Bext.invalidatePath(c.req.query("path"));`,
};

const statusOf = (answer) => answer.header("x-bext-cache");
const dataOf = (answer) => answer.text.split(" ")[0];

async function start(sandbox) {
  const bext = await serveProject(sandbox, 2);
  const [a, b] = await connectToEachWorker(bext, 2);
  return {
    bext,
    a,
    b,
    renders: (name) => sandbox.read(`data/${name}.renders`).length,
    invalidate: async (query, client = a) =>
      assert.equal((await client.request(`/api/invalidate?${query}`, { method: "POST" })).status, 204),
    statuses: async (paths, client = b) => {
      const statuses = [];
      for (const path of paths) statuses.push(statusOf(await client.request(path)));
      return statuses.join(" ");
    },
  };
}

test("1: after an invalidation, no request gets an older page", async (t) => {
  await using sandbox = new Sandbox(APP);
  const { bext, a, b, renders, invalidate, statuses } = await start(sandbox);

  await t.step("on any worker", async () => {
    for (let round = 0; round < 30; round++) {
      const [writer, reader] = round % 2 ? [a, b] : [b, a];
      sandbox.write({ "data/price": `v${round}` });
      await invalidate("tag=price", writer);
      for (const client of [reader, writer]) {
        assert.equal(dataOf(await client.request("/kept/price?tag=price")), `v${round}`);
      }
    }
    assert.equal(renders("price"), 30);
  });

  await t.step("a tag covers those below it, and no others", async () => {
    const paths = [
      "products",
      "products:detail",
      "products:detail:7",
      "productsale",
      "old:products",
      "x&tag=products:list",
    ].map((tag) => `/kept/t?tag=${tag}`);
    await statuses(paths);
    await invalidate("tag=products:detail");
    assert.equal(await statuses(paths), "HIT MISS MISS HIT HIT HIT");
    await invalidate("tag=products");
    assert.equal(await statuses(paths), "MISS MISS MISS HIT HIT MISS");
    await invalidate(Array.from({ length: 400 }, (_, i) => `tag=other${i}`).join("&"));
    assert.equal(await statuses(paths), "HIT HIT HIT HIT HIT HIT");
  });

  await t.step("invalidatePath clears one path, with any query and spelling", async () => {
    const paths = ["/kept/%C3%A9", "/kept/%c3%a9?page=2", "/kept/%C3%A9x"];
    await statuses(paths);
    for (const spelling of ["/kept/é", "/kept/%C3%A9/", "http://elsewhere/kept/é?x"]) {
      await invalidate(`path=${encodeURIComponent(spelling)}`);
      assert.equal(await statuses(paths), "MISS MISS HIT");
    }
  });

  await t.step("nor from a render that was in flight", async () => {
    const path = "/kept/flight?tag=flight";
    sandbox.write({ "data/flight": "old", "data/flight.hold": "old" });
    const early = bext.request(path);
    await until("the render", () => renders("flight") === 1);
    sandbox.write({ "data/flight": "new" });
    await invalidate("tag=flight");
    assert.equal(dataOf(await b.request(path)), "new");
    sandbox.write({ "data/flight.hold": "" });
    assert.equal(dataOf(await early), "old");
    for (const client of [a, b]) assert.equal(dataOf(await client.request(path)), "new");
    assert.equal(renders("flight"), 2);
  });

  await t.step("nor as a stale page", async () => {
    await a.request("/brief/s?tag=s");
    await sleep(350);
    await invalidate("tag=s");
    assert.equal(await statuses(["/brief/s?tag=s"]), "MISS");
  });

  await t.step("nor after a crash", async () => {
    const paths = ["/kept/c?tag=cleared", "/kept/c?tag=spared"];
    await statuses(paths);
    await invalidate("tag=cleared");
    await bext.stop("SIGKILL");
    const again = await start(sandbox);
    assert.equal(await again.statuses(paths), "MISS HIT");
    await again.invalidate("tag=spared");
    assert.equal(await again.statuses(paths), "HIT MISS");

    const neighbour = await start(sandbox);
    await neighbour.invalidate("tag=cleared");
    await until("another process's invalidation", async () => await again.statuses([paths[0]]) === "MISS");
  });
});

test("2: simultaneous misses cause one render, and all workers serve that copy", async (t) => {
  await using sandbox = new Sandbox(APP);
  const { bext, a, b, renders } = await start(sandbox);
  const crowd = async (name, data, query = "") => {
    sandbox.write({ [`data/${name}`]: data, [`data/${name}.hold`]: data });
    const answers = Promise.all(
      [a, b, ...Array(18).fill(bext)].map((client) => client.request(`/kept/${name}${query}`)),
    );
    await until("the render", () => renders(name) > 0);
    await sleep(200);
    sandbox.write({ [`data/${name}.hold`]: "" });
    return await answers;
  };

  await t.step("a page", async () => {
    const answers = await crowd("one", "data");
    assert.deepEqual([renders("one"), new Set(answers.map(({ text }) => text)).size], [1, 1]);
    assert.deepEqual(answers.map(statusOf).sort(), [...Array(19).fill("HIT"), "MISS"]);
  });

  await t.step("but an answer with a cookie is never shared", async () => {
    const answers = await crowd("cookie", "data", "?header=Set-Cookie:a=1");
    assert.equal(new Set(answers.map(({ text }) => text)).size, 20);
  });

  await t.step("a failed render is not stored", async () => {
    assert.ok((await crowd("fails", "throw")).every(({ status }) => status === 500));
    sandbox.write({ "data/fails": "mended" });
    assert.equal(dataOf(await a.request("/kept/fails")), "mended");
  });

  await t.step("a worker that dies while rendering keeps nobody waiting", async () => {
    sandbox.write({ "data/fatal": "die" });
    const doomed = a.request("/kept/fatal");
    await until("the render", () => renders("fatal") === 1);
    assert.deepEqual([(await b.request("/kept/fatal")).status, await doomed], [200, undefined]);
  });
});

test("3: an expired page is served while one render replaces it, and stays if that fails", async () => {
  await using sandbox = new Sandbox({ ...APP, "data/p": "first" });
  const { a, b, renders } = await start(sandbox);
  const fromBoth = async () =>
    (await Promise.all([a, b].map((c) => c.request("/brief/p")))).map((r) => `${dataOf(r)} ${statusOf(r)}`).join();
  await fromBoth();
  sandbox.write({ "data/p": "second", "data/p.hold": "second" });
  await sleep(350);
  for (let i = 0; i < 10; i++) assert.equal(await fromBoth(), "first STALE,first STALE");
  await until("the background render", () => renders("p") > 1);
  assert.equal(renders("p"), 2);
  sandbox.write({ "data/p.hold": "" });
  await until("the new page", async () => dataOf(await a.request("/brief/p")) === "second");
  assert.equal(dataOf(await b.request("/brief/p")), "second");

  for (const failure of ["throw", "503"]) {
    sandbox.write({ "data/p": failure });
    await sleep(400);
    const before = renders("p");
    await until("failed renders", async () => {
      assert.equal(await fromBoth(), "second STALE,second STALE");
      return renders("p") > before + 2;
    });
  }
  sandbox.write({ "data/p": "404" });
  await until("the page to go", async () => (await a.request("/brief/p")).status === 404);
  assert.equal((await b.request("/brief/p")).status, 404);
});

test("4: a cached page is rendered for nobody in particular, and personal answers are not stored", async () => {
  const who =
    `export default (c) => [c.req.header("cookie"), c.req.raw.headers.get("authorization"), c.get("user")].join("|");`;
  await using sandbox = new Sandbox({
    ...APP,
    "app/middleware.ts": `export default (c, next) => (c.set("user", c.req.header("cookie")), next());`,
    "app/pages/shared.ts": who,
    "app/pages/mine.ts": `${who} export const revalidate = 0;`,
  });
  const { a, b, statuses } = await start(sandbox);
  const headers = { Cookie: "ann", Authorization: "key" };
  assert.deepEqual([(await a.request("/shared", { headers })).text, (await b.request("/shared")).text], ["||", "||"]);
  assert.deepEqual([(await a.request("/mine", { headers })).text, (await b.request("/mine")).text], [
    "ann|key|ann",
    "||",
  ]);
  for (
    const header of [
      "Set-Cookie:a=1",
      "Cache-Control:private",
      "Cache-Control:max-age=1,No-Store",
      "Vary:Accept-Language",
    ]
  ) {
    const path = `/kept/p?header=${header}`;
    assert.deepEqual([header, await statuses([path], a), await statuses([path, path])], [
      header,
      "BYPASS",
      "BYPASS BYPASS",
    ]);
    assert.equal((await a.request(path)).header(header.split(":")[0]), header.split(":")[1]);
  }
});

test("5: keys, bounds and restarts", async (t) => {
  await using sandbox = new Sandbox({ ...APP, "bext.config.toml": `[cache]\nmemory = "256k"\ndisk = "1m"` });
  let site = await start(sandbox);
  const restart = async () => {
    await site.bext.stop();
    site = await start(sandbox);
  };

  await t.step("the key holds host, path and query", async () => {
    assert.equal(
      await site.statuses(["/kept/k", "/kept/k?a", "/kept/k?b", "/kept/K", "/kept/k", "//kept/%6b"]),
      "MISS MISS MISS MISS HIT HIT",
    );
    for (const Host of ["other.test", "localhost:8080"]) {
      assert.equal(statusOf(await site.a.request("/kept/k", { headers: { Host } })), "MISS");
    }
  });

  await t.step("pages survive a restart", async () => {
    const before = await site.a.request("/kept/r?header=X-Own:1");
    await restart();
    const after = await site.b.request("/kept/r?header=X-Own:1");
    assert.deepEqual([after.text, statusOf(after), after.header("x-own")], [before.text, "HIT", "1"]);
  });

  await t.step("unless they were invalidated under bext dev meanwhile", async () => {
    await site.statuses(["/kept/d?tag=dev"]);
    await site.bext.stop();
    await site.invalidate("tag=dev", await startBext(sandbox, ["dev", "--port", "0"]));
    await restart();
    assert.equal(await site.statuses(["/kept/d?tag=dev", "/kept/r?header=X-Own:1"]), "MISS HIT");
  });

  await t.step("but not a change of code, even outside app/", async () => {
    for (const file of ["app/pages/never/[name].ts", "lib/render.ts"]) {
      sandbox.write({ [file]: `${APP[file]} // changed` });
      await restart();
      assert.equal(await site.statuses(["/kept/r?header=X-Own:1", "/kept/r?header=X-Own:1"]), "MISS HIT");
    }
  });

  await t.step("memory and disk are bounded, and the oldest pages go", async () => {
    const paths = Array.from({ length: 300 }, (_, i) => `/kept/big?pad=30000&${i}`);
    await site.statuses(paths);
    const onDisk = [...Deno.readDirSync(sandbox.path(".bext"))].map(({ name }) =>
      Deno.statSync(sandbox.path(`.bext/${name}`)).size
    );
    assert.ok(onDisk.reduce((sum, size) => sum + size) < 1.6 * 1024 * 1024, `${onDisk}`);
    assert.equal(await site.statuses([paths[299], paths[280], paths[0]]), "HIT HIT MISS");
    const huge = await site.a.request("/kept/huge?pad=9000000");
    assert.deepEqual([statusOf(huge), huge.bytes.length], ["BYPASS", 9_000_037]);
  });
});

test("6: X-Bext-Cache says what happened, and a hit can be a 304, a HEAD or compressed", async () => {
  await using sandbox = new Sandbox(APP);
  const { a, statuses } = await start(sandbox);
  assert.equal(await statuses(["/kept/p", "/kept/p", "/never/p", "/brief/p"]), "MISS HIT BYPASS MISS");
  await sleep(350);
  assert.equal(await statuses(["/brief/p"], a), "STALE");
  const first = await a.request("/kept/z?pad=5000");
  assert.equal(
    (await a.request("/kept/z?pad=5000", { headers: { "If-None-Match": first.header("etag") } })).status,
    304,
  );
  assert.equal((await a.request("/kept/z?pad=5000", { method: "HEAD" })).header("content-length"), "5037");
  const zipped = await a.request("/kept/z?pad=5000", { headers: { "Accept-Encoding": "gzip" } });
  assert.deepEqual([zipped.text, zipped.bytes.length < 500, statusOf(zipped)], [first.text, true, "HIT"]);
});

test("a render that never ends is given up, and the next request renders again", async () => {
  await using sandbox = new Sandbox({
    ...APP,
    "bext.config.toml": `[server]\ntimeout = "400ms"`,
    "data/p": "stuck",
    "data/p.hold": "stuck",
  });
  const { bext, b } = await start(sandbox);
  assert.ok((await times(3, () => bext.request("/kept/p"))).every(({ status }) => status >= 500));
  sandbox.write({ "data/p": "fine" });
  await until("a good render", async () => dataOf(await b.request("/kept/p")) === "fine");
});

const DAMAGE = {
  "is not a database": () => new TextEncoder().encode("not a database ".repeat(500)),
  "is cut short": (bytes) => bytes.subarray(0, 5000),
  "is overwritten after its header": (bytes) => bytes.fill(0xaa, 4096),
  "has a changed byte in a page": (bytes) => {
    bytes[new TextDecoder("latin1").decode(bytes).indexOf("precious")] ^= 1;
    return bytes;
  },
  "has a later format": (bytes) => bytes.fill(9, 63, 64),
};

for (const [kind, damage] of Object.entries(DAMAGE)) {
  test(`a cache file that ${kind} is set aside with a warning`, async () => {
    await using sandbox = new Sandbox({ ...APP, "data/p": "precious" });
    const first = await serveProject(sandbox);
    await first.request("/kept/p?tag=p");
    await first.stop();
    const damaged = damage(Deno.readFileSync(sandbox.path(".bext/cache.sqlite")));
    sandbox.write({ ".bext/cache.sqlite": damaged });

    const { bext, a, b, invalidate, statuses } = await start(sandbox);
    const answer = await a.request("/kept/p?tag=p");
    assert.deepEqual([dataOf(answer), statusOf(answer), (await b.request("/kept/p?tag=p")).text], [
      "precious",
      "MISS",
      answer.text,
    ]);
    await bext.printed(/\[warn\].*cache\.sqlite is damaged .* set aside as \S+cache\.sqlite\.damaged/);
    assert.equal(Deno.statSync(sandbox.path(".bext/cache.sqlite.damaged")).size >= damaged.length, true);
    await invalidate("tag=p");
    assert.equal(await statuses(["/kept/p?tag=p", "/kept/p?tag=p"]), "MISS HIT");
  });
}
