import assert from "node:assert/strict";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { SideBySide } from "../support/side_by_side.ts";
import { everyMix, locations } from "../support/variants.ts";

const NAMES = [
  "plain.txt",
  "Upper",
  ".hidden",
  '<img src=x onerror="alert(1)">&\'.html',
  "javascript:alert(1)",
  "a b%20#?+;=,@[]~!$()*",
  "back\\slash\ttab\nline\x01\x7f",
  "привет.txt",
  "я".repeat(60),
  "😀".repeat(50),
  "<&>".repeat(20),
  ...[49, 50, 51].flatMap((length) => ["f".repeat(length), `${"d".repeat(length)}/inside`]),
  "<b>/inside",
];
const SIZES = [0, 9999, 10_000, 10_751, 10_752, 2 ** 20 - 1, 2 ** 20, 1.5 * 2 ** 20, 2 ** 30, 2.5 * 2 ** 30];

test("directories are listed as nginx lists them", ["nginx"], async (t) => {
  await using sandbox = new Sandbox({
    ...Object.fromEntries([...NAMES, ...SIZES.map((size) => `size-${size}`)].map((name) => [`www/${name}`, "x"])),
    "www/indexed/index.html": "index",
    "www/two/a": "a",
    "www/two/b": "b",
    "www/two/.c": "c",
    "www/two/d/e": "e",
  });
  for (const size of SIZES) Deno.truncateSync(sandbox.path(`www/size-${size}`), size);
  Deno.mkdirSync(sandbox.path("www/empty"));
  for (const [name, to] of [["broken", "nowhere"], ["to-dir", "two"], ["to-file", "Upper"], ["loop", "loop"]]) {
    Deno.symlinkSync(to, sandbox.path(`www/${name}`));
  }
  Deno.mkdirSync(sandbox.path("www/linked"));
  Deno.symlinkSync("../Upper", sandbox.path("www/linked/index.html"));
  const variants = {
    html: "",
    short: "autoindex_exact_size off; autoindex_localtime on;",
    utf: "charset utf-8;",
    json: "autoindex_format json;",
    jsonp: "autoindex_format jsonp;",
    xml: "autoindex_format xml;",
    strict: "disable_symlinks on;",
    off: "autoindex off;",
  };
  const both = await SideBySide.start(
    sandbox,
    `autoindex on; server { %LISTEN%; gzip on;
      ${locations(variants)}
      location /random/ { alias %DIR%/www/; random_index on; autoindex off; }
      location /pixel { empty_gif; }
      location /moved { msie_refresh on; return 301 '/to/"<$arg_a> b'; }
    }`,
  );

  await t.step("formats", () =>
    both.allSame([
      ...everyMix(variants, ["", "empty/", "%3Cb%3E/", "indexed/", "missing/", "Upper/", "to-dir/", "linked/", "two"]),
      ...["a.b_1", "", "alert(1)", "x".repeat(129)].map((name) => `/jsonp/two/?a=b&callback=${name}`),
      ...["HEAD", "POST", "PUT"].map((method) => ["/html/", { method }]),
      ["/html/", { version: "1.0" }],
      ["/html/", { headers: { "Accept-Encoding": "gzip", Range: "bytes=0-9" } }],
    ]));

  await t.step("names stay text", async () => {
    assert.doesNotMatch((await both.bext.request("/html/")).text, /<img|<b>|href="javascript:/);
    const listed = (await both.bext.request("/json/")).json.map(({ name }) => name);
    assert.deepEqual(NAMES.filter((name) => !listed.includes(name.split("/")[0])), [".hidden"]);
  });

  await t.step("random_index", async () => {
    const picks = await times(40, async () => (await both.bext.request("/random/two/")).text);
    assert.deepEqual(new Set(picks), new Set(["a", "b"]));
    await both.allSame(["/random/empty/", "/random/missing/", "/random/indexed/"]);
  });

  await t.step("empty_gif and msie_refresh", () =>
    both.allSame([
      ...["GET", "HEAD", "POST"].map((method) => ["/pixel", { method }]),
      ["/pixel", { headers: { "If-Modified-Since": "Mon, 28 Sep 1970 06:00:00 GMT" } }],
      ["/pixel", { headers: { Range: "bytes=0-1" } }],
      ...["Mozilla (MSIE 6.0)", "Firefox"].map((agent) => ["/moved?a='%41", { headers: { "User-Agent": agent } }]),
    ]));
});
