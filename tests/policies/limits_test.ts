import assert from "node:assert/strict";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox, sleep } from "../support/sandbox.ts";
import { serveToml, writeToml } from "../support/sites.ts";
import { as, from, route, site, STAFF, startEcho, statuses } from "./support.ts";

const rate = (name, rest) => `[policies.${name}]\ntype = "rate_limit"\n${rest}\n`;
const shield = (name, rest) => `[policies.${name}]\ntype = "shield"\n${rest}\n`;
const limited = (name, more = "") => site(`${name}.test`, `root = "www"\npolicies = ["${name}"${more}]`);

const config = (echo) =>
  `${STAFF}
  ${rate("three", 'rate = "3/h"')}
  ${rate("one", 'rate = "1/d"\nstatus = 503')}
  ${rate("quick", 'rate = "40/m"\nburst = 1')}
  ${rate("keyed", 'rate = "2/h"\nkey = "header:X-Team"')}
  ${rate("each", 'rate = "2/h"\nkey = "user"')}
  ${rate("trial", 'rate = "1/h"\ndry_run = true')}
  ${rate("slow", 'rate = "5/s"\ndelay = true')}
  ${rate("hourly", 'rate = "1/h"')}
  ${shield("bots", 'offences = 3\nallow = ["10.9.0.0/16"]\nprobes = ["/trap"]\nlogins = ["/login"]')}
  deny_agents = ["BadBot", "curl"]
  allow_agents = ["badbot-friend"]
  ${shield("brief", 'offences = 1\nban = "1s"\ndeny_agents = [""]')}
  [policies.small]
  type = "size_limit"
  max_body = 100
  [policies.large]
  type = "size_limit"
  max_body = "2m"

  ${limited("three")}
  ${route("/strict", 'policies = ["one"]')}
  ${route("/free", 'without_policies = ["three"]')}
  ${route("/both", 'policies = ["hourly", "one"]')}
  ${["quick", "keyed", "slow", "brief"].map((name) => limited(name)).join("")}
  ${limited("each", ', "staff"')}
  ${limited("trial", ', "three"')}
  ${limited("bots")}
  ${route("/staff", 'policies = ["staff"]')}
  ${route("/login", 'policies = ["staff"]')}
  ${site("sizes.test", `proxy = "http://${echo.address}"\npolicies = ["small"]`)}
  ${route("/upload", 'policies = ["large"]')}`;

test("limits and the shield", async (t) => {
  await using sandbox = new Sandbox(Object.fromEntries(
    ["", "strict/", "free/", "both/", "staff/"].map((folder) => [`www/${folder}index.html`, "page"]),
  ));
  using echo = startEcho();
  const server = await serveToml(sandbox, config(echo), { workers: 2 });
  const client = (host, address) => (target, headers, options) =>
    server.site(`${host}.test`)(target, { ...options, headers: { ...from(address), ...headers } });

  await t.step("a rate counts a request once, exactly, by address or /64", async () => {
    const answers = await times(12, () => client("three", "10.0.0.1")("/"));
    assert.deepEqual(answers.map(({ status }) => status).sort(), [200, 200, 200, ...Array(9).fill(429)]);
    assert.equal((await client("three", "10.0.0.2")("/")).status, 200);
    assert.equal((await client("three", "::ffff:10.0.0.1")("/")).status, 429);
    assert.deepEqual(await statuses(4, (i) => client("three", `2001:db8:0:1::${i + 1}`)("/")), [200, 200, 200, 429]);
    assert.equal((await client("three", "2001:db8:0:2::1")("/")).status, 200);
  });

  await t.step("a route's rate replaces the site's, or lifts it", async () => {
    const ask = client("three", "10.0.0.1");
    assert.deepEqual(await statuses(2, () => ask("/strict/")), [200, 503]);
    assert.deepEqual(await statuses(4, () => ask("/free/")), [200, 200, 200, 200]);
  });

  await t.step("Retry-After is the wait for the slowest limit, and is enough", async () => {
    const waitOf = (answer) => Number(answer.header("retry-after"));
    const wait = waitOf(await client("three", "10.0.0.1")("/"));
    assert.ok(wait > 1000 && wait <= 1204, `${wait}`);
    const both = client("three", "10.0.0.3");
    await both("/both/");
    assert.ok(waitOf(await both("/both/")) > 80_000);
    const ask = client("quick", "10.0.0.1");
    const refusal = await server.until("a refusal", async () => {
      const answer = await ask("/");
      return answer.status === 429 && answer;
    });
    await sleep(waitOf(refusal) * 1000);
    assert.equal((await ask("/")).status, 200);
  });

  await t.step("a missing key counts by address, which a key cannot pass for", async () => {
    const ask = client("keyed", "10.0.0.1");
    for (const team of ["@10.0.0.1", "10.0.0.1"]) {
      assert.deepEqual(await statuses(3, (i) => client("keyed", `10.1.0.${i}`)("/", { "X-Team": team })), [
        200,
        200,
        429,
      ]);
    }
    assert.deepEqual(await statuses(3, () => ask("/")), [200, 200, 429]);
    assert.equal((await ask("/", { "X-Team": "" })).status, 429);
    assert.equal((await client("keyed", "10.0.0.2")("/")).status, 200);
  });

  await t.step("a stranger cannot spend a user's allowance", async () => {
    const ask = client("each", "10.0.0.1");
    assert.deepEqual(await statuses(3, () => ask("/", as("ann", "guess"))), [401, 401, 401]);
    assert.deepEqual(await statuses(3, () => ask("/", as("ann"))), [200, 200, 429]);
    assert.equal((await ask("/", as("bob"))).status, 200);
  });

  await t.step("a dry run only logs, and leaves the limit beside it in force", async () => {
    assert.deepEqual(await statuses(4, () => client("trial", "10.0.0.9")("/")), [200, 200, 200, 429]);
    await server.printed(/limiting requests, dry run, .*trial/);
  });

  await t.step("a delay spaces a burst out", async () => {
    const start = performance.now();
    const answers = await times(3, () => client("slow", "10.0.0.1")("/"));
    assert.deepEqual(answers.map(({ status }) => status), [200, 200, 200]);
    assert.ok(performance.now() - start > 350);
  });

  await t.step("a body is limited, with a length or in chunks", async () => {
    const post = (target, size) => server.site("sizes.test")(target, { method: "POST", body: "x".repeat(size) });
    const postChunks = (size) =>
      server.site("sizes.test")("/", {
        method: "POST",
        headers: { "Transfer-Encoding": "chunked", "Content-Length": undefined },
        body: `${"1\r\nx\r\n".repeat(size)}0\r\n\r\n`,
      });
    assert.deepEqual(await statuses(2, (i) => post("/", 100 + i)), [200, 413]);
    assert.deepEqual(await statuses(2, (i) => postChunks(100 + i)), [200, 413]);
    assert.equal((await post("/upload", 1_500_000)).status, 200);
    assert.equal(echo.seen.length, 3);
  });

  await t.step("user agents are refused, but for the exceptions and the allowed addresses", async () => {
    const statusFor = async (agent, address = "10.2.0.1") =>
      (await client("bots", address)("/", { "User-Agent": agent })).status;
    assert.equal(await statusFor("Mozilla/5.0 (compatible; badbot/2)"), 403);
    assert.equal(await statusFor("BadBot-Friend/1"), 200);
    assert.equal(await statusFor("Mozilla/5.0"), 200);
    assert.equal(await statusFor("curl/8", "10.9.0.1"), 200);
    assert.equal((await client("brief", "10.2.0.1")("/")).status, 403);
  });

  await t.step("wrong passwords bring a ban, and challenges and missing pages do not", async () => {
    const ask = client("bots", "10.3.0.1");
    await statuses(4, () => ask("/staff/"));
    await statuses(4, () => ask("/missing"));
    assert.deepEqual(await statuses(4, () => ask("/staff/", as("ann", "guess"))), [401, 401, 401, 403]);
    assert.equal((await ask("/staff/", as("ann"))).status, 403);
    const answers = await times(6, () => ask("/"));
    assert.deepEqual(answers.map(({ status }) => status), Array(6).fill(403));
    assert.ok(Number(answers[0].header("retry-after")) > 3000);
    assert.equal((await client("bots", "10.3.0.2")("/")).status, 200);
    await server.printed(/banning 10.3.0.1 for 3600 s after too many failed logins/);
  });

  await t.step("probes and refused forms bring a ban on the /64, but not on an allowed address", async () => {
    const probes = ["/.env", "/old/.git/config", "/TRAP/x"];
    await statuses(3, (i) => client("bots", `2001:db8:5::${i + 1}`)(probes[i]));
    assert.equal((await client("bots", "2001:db8:5::99")("/")).status, 403);
    assert.equal((await client("bots", "2001:db8:5:1::1")("/")).status, 200);
    await statuses(4, () => client("bots", "10.9.1.1")("/.env"));
    assert.equal((await client("bots", "10.9.1.1")("/")).status, 200);
    const post = () => client("bots", "10.3.0.3")("/login", {}, { method: "POST", body: "" });
    assert.deepEqual(await statuses(4, post), [401, 401, 401, 403]);
  });

  await t.step("another site's page cannot get its visitors banned", async () => {
    const ask = client("bots", "10.4.0.1");
    for (
      const marks of [
        { "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document" },
        { "Sec-Fetch-Site": "same-origin", "Sec-Fetch-Dest": "image" },
        { Referer: "http://other.test/bots.test" },
        { Origin: "null" },
        { Accept: "image/avif,image/webp,*/*" },
      ]
    ) await statuses(3, () => ask("/trap", marks));
    assert.equal((await ask("/")).status, 200);
  });

  await t.step("claiming to come from another site buys no endless guesses", async () => {
    const ask = client("bots", "10.4.0.2");
    const marks = { "Sec-Fetch-Site": "cross-site" };
    assert.deepEqual(await statuses(4, () => ask("/staff/", { ...marks, ...as("ann", "guess") })), [
      401,
      401,
      401,
      403,
    ]);
    assert.equal((await ask("/staff/", { ...marks, ...as("ann") })).status, 403);
    assert.equal((await ask("/", marks)).status, 200);
    const ownImage = { "Sec-Fetch-Site": "same-origin", "Sec-Fetch-Dest": "image" };
    assert.equal((await ask("/staff/", { ...ownImage, ...as("ann") })).status, 200);
    assert.equal((await ask("/staff/", as("ann"))).status, 200);
  });

  await t.step("a ban ends", async () => {
    const ask = (target) => client("brief", "10.5.0.1")(target, { "User-Agent": "x" });
    await ask("/.env");
    await server.printed(/banning 10.5.0.1 for 1 s after too many probes/);
    await server.until("the ban to end", async () => (await ask("/")).status === 200);
  });

  await t.step("counts and bans survive a reload", async () => {
    sandbox.write({ "new/index.html": "new" });
    writeToml(sandbox, config(echo) + site("new.test", 'root = "new"'), server.port);
    server.signal("SIGHUP");
    await server.until("the reload", async () => (await server.site("new.test")("/")).text === "new");
    assert.equal((await client("three", "10.0.0.1")("/")).status, 429);
    assert.equal((await client("bots", "10.3.0.1")("/")).status, 403);
  });
});
