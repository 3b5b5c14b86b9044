import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { test } from "../support/packages.ts";
import { freePort, Sandbox } from "../support/sandbox.ts";
import { runBext, startFpm, writeConfig } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";
import { everyMix, locations } from "../support/variants.ts";

const HIGH_BYTES = Uint8Array.from({ length: 140 }, (_, i) => 116 + i);

test("sub_filter and addition edit what nginx edits", ["nginx"], async () => {
  await using sandbox = new Sandbox({
    "www/page.html": "Foo foo FOOD aab aaab É é <!--#echo var='uri' --> fo",
    "www/text.txt": "foo",
    "www/empty.html": "",
    "www/large.html": "0123456789 foo food ".repeat(60_000),
    "www/packed.html.gz": gzipSync("foo"),
  });
  const variants = {
    inherited: "",
    all: "sub_filter_once off; sub_filter food 1; sub_filter foo 2; sub_filter aab ''; sub_filter é e;",
    first: "sub_filter foo 2; sub_filter food 1; sub_filter_last_modified on; sub_filter_types *;",
    variables: "sub_filter $arg_a <$arg_b>; sub_filter_once off;",
    added: "add_before_body /first/text.txt; add_after_body /none; addition_types text/plain;",
    order: `ssi on; sub_filter foo '<!--#echo var="args" -->'; add_after_body /raw/page.html; gzip on;
      gzip_static always; gunzip on;`,
  };
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; sub_filter foo bar; ${locations({ ...variants, raw: "sub_filter none none;" })} }`,
  );
  await both.allSame([
    ...everyMix(variants, ["page.html?a=FOO&b=b", "page.html", "text.txt", "none", "packed.html"], [
      {},
      { method: "HEAD" },
      { headers: { Range: "bytes=1-2" } },
      { headers: { "If-None-Match": "*" } },
    ]),
    "/all/empty.html",
    ...everyMix(variants, ["large.html"], [{ headers: { "Accept-Encoding": "gzip" } }]),
  ]);
});

test("charsets are named and converted as in nginx", ["nginx", "php-fpm"], async () => {
  await using sandbox = new Sandbox({
    "www/bytes.html": HIGH_BYTES,
    "www/utf.html": "Привет, мир € é 漢 😀 ok",
    "www/large.html": "Привет, мир! ".repeat(50_000),
    "www/image.gif": HIGH_BYTES,
    "www/packed.html.gz": gzipSync(HIGH_BYTES),
    "www/folder/file": "",
    "www/parts.html": '<!--#include virtual="/koi/bytes.html" --><!--#include virtual="/php?type=koi8-r" -->',
    "page.php": `<?php header("Content-Type: text/html; charset=$_GET[type]"); echo "\\xc1\\xc2 ok";
      if (isset($_GET["accel"])) header("X-Accel-Charset: $_GET[accel]");`,
  });
  await startFpm(sandbox);
  const variants = {
    named: "charset UTF-8;",
    up: "source_charset windows-1251; charset utf-8;",
    across: "source_charset koi8-r; charset windows-1251;",
    back: "source_charset windows-1251; charset koi8-r; charset_types *;",
    variable: "source_charset koi8-r; charset $arg_c;",
  };
  const down = { down: "source_charset utf-8; charset koi8-r;" };
  const php = "fastcgi_pass unix:%DIR%/fpm.sock; include /etc/nginx/fastcgi_params; " +
    "fastcgi_param SCRIPT_FILENAME %DIR%/page.php;";
  const both = await SideBySide.start(
    sandbox,
    `include /etc/nginx/koi-utf; include /etc/nginx/koi-win; include /etc/nginx/win-utf;
    server { %LISTEN%; gzip_static on; ${locations({ ...variants, ...down, koi: "source_charset koi8-r;" })}
      location /parts.html { ssi on; charset utf-8; }
      location /php { ${php} }
      location /php/kept { ${php} charset utf-8; }
      location /php/override { ${php} charset utf-8; override_charset on; }
    }`,
  );
  await both.allSame([
    ...everyMix(variants, [
      "bytes.html?c=utf-8",
      "bytes.html?c=other",
      "image.gif",
      "folder?c=utf-8",
      "packed.html?c=KOI8-R",
    ], [
      {},
      { headers: { Range: "bytes=20-29,40-49", "Accept-Encoding": "gzip" } },
    ]),
    ...everyMix(down, ["utf.html", "large.html"]),
    ["/across/large.html", { headers: { Range: "bytes=200000-200009" } }],
    "/parts.html",
    ...["", "/kept", "/override"].flatMap((path) =>
      ["koi8-r", "UTF-8", "latin1", "koi8-r&accel=windows-1251", "koi8-r&accel=other"].map((q) =>
        `/php${path}?type=${q}`
      )
    ),
  ]);
  assert.equal((await both.bext.request("/down/utf.html")).bytes.subarray(0, 2).compare(Buffer.from([0xf0, 0xd2])), 0);
});

test("ranges and filters work on an upstream's stream", ["nginx", "php-fpm"], async () => {
  await using sandbox = new Sandbox({
    "page.php": `<?php ini_set("default_charset", "");
      header("Content-Length: " . ($_GET["length"] ?? 600000)); header("Accept-Ranges: bytes");
      for ($i = 0; $i < 100000; $i++) printf("%05d,", $i);`,
  });
  await startFpm(sandbox);
  const both = await SideBySide.start(
    sandbox,
    `server { %LISTEN%; include /etc/nginx/fastcgi_params; fastcgi_param SCRIPT_FILENAME %DIR%/page.php;
      location /ranges { fastcgi_pass unix:%DIR%/fpm.sock; fastcgi_force_ranges on; }
      location /edited { fastcgi_pass unix:%DIR%/fpm.sock; sub_filter 99, !; sub_filter_once off; ssi on; gzip on; }
    }`,
  );
  await both.allSame([
    ...["0-9", "300000-400000", "-7", "0-1,5-6", "600000-"].map((
      r,
    ) => ["/ranges", { headers: { Range: `bytes=${r}` } }]),
    ["/edited", { headers: { "Accept-Encoding": "gzip" } }],
    "/edited?length=1000",
  ]);
  await assert.rejects(both.bext.request("/edited?length=600001"), /closed in the middle/);
});

test("mistakes in these modules' directives are named, with their lines", async () => {
  await using sandbox = new Sandbox();
  const mistakes = [
    ["charset_map a b { 1G 20; }", /invalid value "1G"/],
    ["charset_map a utf-8 { 80 D1; }", /one UTF-8 character/],
    ["charset_map c C { }", /two different charsets/],
    ["charset_map b a { }", /duplicate "charset_map"/],
    ["gzip_window 3k;", /a power of two from 512 to 32k/],
    ["dav_access world:r;", /rights such as/],
    ["dav_methods PROPFIND;", /invalid value "PROPFIND"/],
    ["sub_filter '' x;", /the text to search for/],
    ["server { %LISTEN%; source_charset x; charset y; }", /no "charset_map" between the charsets "x" and "y"/],
  ];
  const config = writeConfig(sandbox, "bad", freePort(), mistakes.map(([line]) => line).join("\n"));
  const { code, output } = await runBext(sandbox, "check", "--nginx-config", config);
  assert.equal(code, 1);
  mistakes.forEach(([, message], i) => assert.match(output, new RegExp(`bad.conf:${i + 3}: .*${message.source}`)));
});
