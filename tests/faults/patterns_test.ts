import assert from "node:assert/strict";
import { compilePcre } from "../../runtime/config/pcre.ts";
import { MatchLimitError } from "../../runtime/config/pcre_guard.ts";
import { fc, forAll, madeOf } from "../support/property.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";

const { test } = Deno;
const a = (count) => "a".repeat(count);
/** Backreferences leave nothing to remember, so this one runs into the limit. */
const UNDECIDABLE = String.raw`(a)(a+)+\1$`;

const { pattern: anyPattern } = fc.letrec((tie) => ({
  atom: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom("a", "b", "A", ".", "[ab]", "[^a]", "\\n", "^", "$", "\\b", "\\B", "\\z", "\\1", "(?i)", "(?m)"),
    fc.tuple(fc.constantFrom("(", "(", "(?:", "(?=", "(?!", "(?<=", "(?<!", "(?>"), tie("pattern"))
      .map(([opening, inner]) => `${opening}${inner})`),
  ),
  term: fc.tuple(
    tie("atom"),
    fc.constantFrom("", "", "", "*", "+", "?", "*?", "+?", "??", "*+", "{2}", "{1,2}", "{2,}?"),
  )
    .map((parts) => parts.join("")),
  pattern: fc.array(fc.array(tie("term"), { maxLength: 3 }).map((terms) => terms.join("")), {
    minLength: 1,
    maxLength: 2,
  })
    .map((branches) => branches.join("|")),
}));

test("the guarded matcher has V8's results wherever V8 is trusted", async () => {
  await forAll(
    anyPattern,
    fc.array(madeOf(["a", "a", "b", "A", " ", "\n"], 5), { minLength: 5 }),
    (source, subjects) => {
      let pattern;
      try {
        pattern = compilePcre(source);
      } catch {
        return;
      }
      for (const subject of subjects) {
        if (!pattern.isSafe(subject)) continue;
        const native = pattern.native.exec(subject);
        assert.deepEqual(
          pattern.execWithLimit(subject)?.map((group) => group ?? ""),
          native ? Array.from(native, (group) => group ?? "") : undefined,
          `${source} on ${JSON.stringify(subject)}`,
        );
      }
    },
  );
});

test("patterns that would take V8 years are decided", () => {
  const hard = [
    ["^(a+)+$", `${a(8000)}!`],
    ["^(a|a)*$", `${a(8000)}!`],
    ["^(a|aa)+$", `${a(8000)}!`],
    ["^(a*)*b", a(8000)],
    ["^(a?){60}a{60}b", a(60)],
    ["^(?:a{1,2}){1,99}$", `${a(99)}!`],
    [`^${"(a|a)".repeat(60)}$`, `${a(60)}!`],
    ["^(\\w+\\s?)*$", `${a(8000)}!`],
    ["^(?=(a+)+$)", `${a(8000)}!`],
    ["^(?!b)(?>(a+)+b)", a(8000)],
    ["!(?<=b(?:a+)+!)", `${a(8000)}!`],
    ["^(.*)(.*)(.*)(.*)x$", a(8000)],
    ["^(.*?)(.*?)(.*?)(.*?)x$", a(8000)],
    ["(.*)/(.*)/(.*)/(.*)\\.php$", "/".repeat(8000)],
  ];
  for (const [source, subject] of hard) assert.equal(compilePcre(source).exec(subject), null, source);
  assert.deepEqual(compilePcre("^(.*)(.*)(.*)(.*)x").exec(`x${a(8000)}`), ["x", "", "", "", ""]);
  assert.throws(() => compilePcre(UNDECIDABLE).exec(`${a(60)}!`), MatchLimitError);
});

test("ordinary patterns on ordinary subjects stay with V8", () => {
  const path = "/wp-content/uploads/2024/05/a-photo-of-the-old-harbour-at-night-1024x768.min.php/more/of-it";
  const bots = Array.from({ length: 600 }, (_, index) => `${index.toString(36)}bot`).join("|");
  const ordinary = [
    "\\.php$",
    "^(.+?\\.php)(/.*)$",
    "[^/]\\.php(/|$)",
    "/\\.(?!well-known).*",
    "^.+\\.(?:css|cur|js|jpe?g|gif|htc|ico|png|html|xml|otf|ttf|eot|woff2?|svg)$",
    "/(?:uploads|files)/.*\\.php$",
    "^/([_0-9a-zA-Z-]+/)?(wp-(content|admin|includes).*)",
    "^/(.*)/(.*)/(.*)$",
    "^(/[a-z0-9-]+)*/?$",
    "^([a-z0-9-]+\\.)*example\\.com$",
    `(?i)(${bots})`,
  ];
  for (const source of ordinary) assert(compilePcre(source).isSafe(path), source);
});

test("a match that cannot be decided gets 500 wherever it is made, and the worker goes on", async () => {
  await using sandbox = new Sandbox({ "www/file.txt": "text ".repeat(20) });
  const bext = await serveConfig(
    sandbox,
    `map $http_x_map $mapped { default open; "~${UNDECIDABLE}" shut; }
    log_format mapped $mapped;
    server {
      %LISTEN% default_server;
      location / { return 200 open; }
      location ~ ^/(a+)+$ { return 403; }
      location ~ "^/deny/${UNDECIDABLE}" { return 403; }
      location /map { return 200 $mapped; }
      location /if { if ($args ~ "${UNDECIDABLE}") { return 403; } return 200 open; }
      location /rewrite { rewrite "${UNDECIDABLE}" /shut redirect; return 200 open; }
      location /header { add_header X-Mapped $mapped; return 200 open; }
      location /log { access_log %DIR%/log mapped; return 200 open; }
    }
    server { %LISTEN%; server_name "~^${UNDECIDABLE}"; return 403; }`,
  );
  const hard = `${a(40)}b`;
  const statusOf = async (target, headers) => (await bext.request(target, { headers }))?.status;
  assert.equal(await statusOf(`/${a(8000)}`), 403);
  assert.equal(await statusOf(`/${a(8000)}b`), 200);
  for (const target of [`/deny/${hard}`, `/if?${hard}`, `/rewrite/${hard}`]) assert.equal(await statusOf(target), 500);
  for (const target of ["/map", "/header"]) assert.equal(await statusOf(target, { "X-Map": hard }), 500, target);
  assert.equal(await statusOf("/", { Host: hard }), 500);
  assert.equal(await statusOf("/log", { "X-Map": hard }), 200);
  await bext.until("the log line", () => sandbox.read("log") === "open\n");
  assert.equal(await statusOf("/"), 200);
  assert.match(bext.output, /\[error\].* reached its match limit on 47 bytes/);
  assert.doesNotMatch(bext.output, /uncaught|unhandled/);
});
