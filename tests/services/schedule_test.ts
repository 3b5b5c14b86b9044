import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { createApp } from "bext";
import { nextRun } from "../../runtime/services/schedules/tasks.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { connectToEachWorker, runBext, serveConfig, serveProject, WORKER_ROUTE } from "../support/servers.ts";
import { reload } from "./support.ts";

const EVERY_SECOND = "* * * * * *";
const STORE = ".bext/schedules.sqlite";

const CONTROL = {
  "app/api/schedule.ts": `export async function POST(c) {
    const [name, cron, task, options] = await c.req.json();
    try { await (cron ? Bext.schedule(name, cron, task ?? (() => console.log("ran", name)), options) : Bext.unschedule(name)); }
    catch (error) { return c.text(error.message, 422); }
  }`,
};

const schedule = (through, ...args) => through.request("/api/schedule", { method: "POST", body: JSON.stringify(args) });
const linesOf = (bext, word) => bext.output.match(new RegExp(`^${word}.*`, "gm")) ?? [];

function more(bext, word, count = 1) {
  const before = linesOf(bext, word).length;
  return bext.until(`more of "${word}"`, () => linesOf(bext, word).length >= before + count);
}

function query(sandbox, sql, file = STORE) {
  using database = new DatabaseSync(sandbox.path(file));
  database.exec("PRAGMA busy_timeout = 5000");
  return database.prepare(sql).all().map((row) => Object.values(row).join(" "));
}

test("a function runs once a server and never overlaps, through a reload and its worker's death", async () => {
  const jobs = (version) => ({
    "app/api/jobs.ts": `
      import { existsSync } from "node:fs";
      export const GET = () => 1;
      Bext.schedule("tick", "${EVERY_SECOND}", () => console.log("tick ${version}", Math.floor(Date.now() / 1000)));
      await Bext.schedule("fail", "${EVERY_SECOND}", () => { throw new Error("a task's fault"); });
      Bext.schedule("long", "${EVERY_SECOND}", async () => {
        console.log("long starts");
        while (!existsSync("${version}.finish")) {
          if (existsSync("die")) { Deno.removeSync("die"); process.exit(1); }
          await new Promise((resolve) => setTimeout(resolve, 20));
        }
        console.log("long ends");
      });`,
  });
  await using sandbox = new Sandbox(jobs("old"));
  const bext = await serveProject(sandbox, 2);
  await bext.printed(/the schedule "fail" failed: Error: a task's fault.*jobs\.ts/);
  await bext.printed(/the schedule "long" skips a run/);

  sandbox.write(jobs("new"));
  await reload(bext);
  await more(bext, "tick new", 2);
  assert.deepEqual(linesOf(bext, "long"), ["long starts"]);
  sandbox.write({ "old.finish": "" });
  await bext.printed(/long ends[^]*long starts/);

  sandbox.write({ die: "" });
  await bext.printed(/a worker died/);
  await bext.until("another worker to take over", () => linesOf(bext, "long starts").length === 3);
  const ticks = linesOf(bext, "tick").join();
  const seconds = ticks.match(/\d+/g).map(Number);
  // On a slow machine a run can slip into the next one's second, but there are never more runs than seconds.
  assert.ok(seconds.length <= seconds.at(-1) - seconds[0] + 2, ticks);

  bext.signal("SIGTERM");
  sandbox.write({ "new.finish": "" });
  assert.equal(await bext.exited, 0);
  await bext.closed;
  assert.equal(linesOf(bext, "long").at(-1), "long ends");
});

test("schedules that requests make", async (t) => {
  await using sandbox = new Sandbox({
    ...CONTROL,
    ...WORKER_ROUTE,
    "app/api/post.ts":
      `export const POST = (c) => console.log("post", c.req.header("x-bext-schedule"), c.req.query("a"));`,
    "app/api/get.ts": `export const GET = () => console.log("get");`,
    "app/api/busy.ts": `export const POST = (c) => c.text("busy", 503);`,
    "app/api/headers.ts": `export const GET = (c) => c.req.header();`,
    "app/pages/[name].ts": `export const revalidate = false; export default () => "a page";`,
    "app/pages/brief.ts": `export const revalidate = 0.001; export default () => "a page";`,
    "app/api/edit.ts": `export const POST = () => Bext.invalidatePath("/edited");`,
  });
  let bext = await serveProject(sandbox, 2);

  await t.step("bad ones are refused with the mend, and nothing is stored", async () => {
    const cases = [
      [["", "@daily", "cache::gc"], /a name is one line/],
      [["a", "61 * * * *", "cache::gc"], /cannot use "61 \* \* \* \*" \(.*minute.*\); write minute, hour/],
      [["a", "every day", "cache::gc"], /cannot use "every day"/],
      [["a", "0 0 30 2 *", "cache::gc"], /no date ever matches/],
      [["a", "2040-01-01T00:00:00", "cache::gc"], /not a cron expression/],
      [["a", 5, "cache::gc"], /not a cron expression/],
      [["a", "@daily", "cache:gc"], /did you mean "cache::gc"/],
      [["a", "@daily", "http://localhost/api/get"], /a task is a function, a route's path or/],
      [["a", "@daily", "/api/no/such"], /no route serves \/api\/no\/such/],
      [["a", "@daily", "cache::gc", { timezone: "Mars/Olympus" }], /is not a time zone/],
    ];
    for (const [args, message] of cases) assert.match((await schedule(bext, ...args)).text, message);
    assert.equal((await schedule(bext, "unknown")).status, 204);
    assert.equal(existsSync(sandbox.path(STORE)), false);
  });

  await t.step("one name is one schedule, and saying it again keeps its next run", async () => {
    await schedule(bext, "yearly", "@daily", "/api/get");
    await schedule(bext, "yearly", "@yearly", "/api/get");
    query(sandbox, "UPDATE schedules SET due = 4e12");
    for (const client of await connectToEachWorker(bext, 2)) await schedule(client, "yearly", "@yearly", "/api/post");
    assert.deepEqual(query(sandbox, "SELECT name, task, due FROM schedules"), ["yearly /api/post 4000000000000"]);
  });

  await t.step("call routes and functions, and cache::gc drops only dead pages", async () => {
    for (const path of ["/kept", "/edited", "/brief"]) await bext.request(path);
    await bext.request("/api/edit", { method: "POST" });
    const pages = () =>
      query(sandbox, "SELECT key FROM pages", ".bext/cache.sqlite").map((key) => key.split("/").pop());
    assert.equal(pages().length, 3);
    const tasks = { p: "/api/post?a=1", g: "/api/get", busy: "/api/busy", gc: "cache::gc", own: null };
    for (const [name, task] of Object.entries(tasks)) await schedule(bext, name, EVERY_SECOND, task);
    for (const line of [/^post p 1$/m, /^get$/m, /^ran own$/m, /"busy" failed: \/api\/busy answered with status 503/]) {
      await bext.printed(line);
    }
    await bext.until("the collection", () => pages().length === 1);
    assert.deepEqual([pages(), (await bext.request("/kept")).header("x-bext-cache")], [["kept"], "HIT"]);
    await schedule(bext, "gc", EVERY_SECOND, "cache::clear");
    await bext.until("a miss", async () => (await bext.request("/kept")).header("x-bext-cache") === "MISS");
  });

  await t.step("a client cannot pass for the scheduler", async () => {
    const headers = { "X-Bext-Schedule": "p", "x_bext_schedule": "p" };
    assert.deepEqual((await bext.request("/api/headers", { headers })).json, { host: "localhost" });
  });

  await t.step("outlive a crash and the cache; a late run is made up, a long missed one is not", async () => {
    await schedule(bext, "g");
    await schedule(bext, "missed", "@yearly", "/api/get");
    await bext.stop("SIGKILL");
    for (const suffix of ["", "-wal", "-shm"]) Deno.removeSync(sandbox.path(`.bext/cache.sqlite${suffix}`));
    query(sandbox, `UPDATE schedules SET due = ${Date.now() - 60_000} WHERE name = 'yearly'`);
    query(sandbox, `UPDATE schedules SET due = ${Date.now() - 3_600_000} WHERE name IN ('missed', 'own')`);
    bext = await serveProject(sandbox, 2);
    await more(bext, "post p", 2);
    await bext.printed(/"missed" missed its run/);
    await bext.printed(/"own" was removed, since no worker has its function/);
    assert.deepEqual([linesOf(bext, "post yearly").length, linesOf(bext, "get")], [1, []]);
  });

  await t.step("a store of another version is refused, and left as it is", async () => {
    await bext.stop();
    query(sandbox, "PRAGMA user_version = 2");
    await assert.rejects(serveProject(sandbox), /schedules\.sqlite \(its format is version 2.*move the file away/);
    assert.deepEqual(query(sandbox, "SELECT count(*) FROM schedules"), ["5"]);
  });
});

test("top-level calls belong to their own app, and neither a check nor a failed reload stores any", async () => {
  const app = (name, extra = "") => ({
    [`${name}/app/api/job.ts`]: `Bext.schedule("job", "${EVERY_SECOND}", "/api/job"); ${extra}
      export const POST = () => console.log("job of ${name}");`,
  });
  await using sandbox = new Sandbox({ ...app("a"), ...app("b", `Bext.schedule("b", "@daily", "cache::gc");`) });
  assert.equal((await runBext(sandbox, "check", "a")).code, 0);
  assert.equal(existsSync(sandbox.path("a/.bext")), false);

  const servers = ["a", "b"].map((name) => `server { %LISTEN%; server_name ${name}; bext_app %DIR%/${name}; }`);
  const bext = await serveConfig(sandbox, servers.join("\n"), { workers: 2 });
  await bext.printed(/job of a/);
  await bext.printed(/job of b/);
  const names = () =>
    ["a", "b"].map((name) => query(sandbox, "SELECT name FROM schedules ORDER BY 1", `${name}/${STORE}`));
  assert.deepEqual(names(), [["job"], ["b", "job"]]);

  sandbox.write({ ...app("a", `Bext.unschedule("job");`), ...app("b", `Bext.schedule("b", "daily", "cache::gc");`) });
  bext.signal("SIGHUP");
  await bext.printed(/the reload failed.*b\/app\/api\/job\.ts:1: Bext\.schedule\("b"\): cannot use "daily"/);
  assert.deepEqual(names(), [["job"], ["b", "job"]]);
  sandbox.write(app("b"));
  await reload(bext);
  await bext.until("the removal", () => names()[0].length === 0);
});

test("createApp checks schedules, and stores none", async () => {
  await using good = new Sandbox(CONTROL);
  const app = await createApp(good.dir);
  const answer = await app.request("/api/schedule", { method: "POST", body: `["a", "@daily", "cache::gc"]` });
  assert.deepEqual([answer.status, existsSync(good.path(".bext"))], [204, false]);
  await using bad = new Sandbox({ "app/api/a.ts": `export const GET = () => 1;\nBext.schedule("a", "@daily", "/b");` });
  await assert.rejects(createApp(bad.dir), /a\.ts:2: Bext\.schedule\("a"\): no route serves \/b/);
});

test("a daily run happens once on the days when the clocks change", () => {
  const runsFrom = (start) => {
    let now = Date.parse(start);
    const next = () => now = nextRun({ cron: "30 2 * * *", timezone: "Europe/Paris" }, now);
    return [next(), next(), next()].map((time) => new Date(time).toISOString().slice(5, 10));
  };
  assert.deepEqual(runsFrom("2027-03-26T12:00Z"), ["03-27", "03-28", "03-29"]);
  assert.deepEqual(runsFrom("2027-10-29T12:00Z"), ["10-30", "10-31", "11-01"]);
});
