import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, Sandbox, until } from "../support/sandbox.ts";
import { serveConfig, startNginxWith, writeConfig } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";
import { everyMix, locations } from "../support/variants.ts";

const TEXT = "The quick brown fox jumps over the lazy dog.\n".repeat(50);
const LARGE = Array.from({ length: 120_000 }, (_, line) => `line ${line}\n`).join("");
const FILES = {
  "www/plain.html": TEXT,
  "www/tiny.html": "<p>",
  "www/large.html": LARGE,
  "www/image.gif": TEXT,
  "www/both.html": TEXT,
  "www/both.html.gz": gzipSync(`gz ${TEXT}`),
  "www/both.html.br": brotliCompressSync(`br ${TEXT}`),
  "www/only.html.gz": gzipSync(LARGE),
  "www/twice.html.gz": Buffer.concat([gzipSync("one "), gzipSync("two")]),
  "www/folder.html": TEXT,
  "www/folder.html.gz/file": "",
  "www/cut.html.gz": gzipSync(LARGE).subarray(0, -20),
  "www/wrong.html.gz": TEXT,
};

const accepting = (codings, more) => ({ headers: { "Accept-Encoding": codings, ...more } });

test("gzip_static and gunzip answer as nginx does", ["nginx"], async (t) => {
  await using sandbox = new Sandbox(FILES);
  const variants = {
    on: "gzip_static on;",
    vary: "gzip_static on; gzip_vary on; gzip on; charset utf-8; gzip_proxied any; gzip_window 4k; gzip_hash 8k;",
    always: "gzip_static always; gzip_vary on;",
    gunzip: "gzip_static always; gunzip on; gzip_vary on; gzip on; gunzip_buffers 4 4k;",
  };
  const both = await SideBySide.start(
    sandbox,
    `log_format ratio $gzip_ratio; server { %LISTEN%; ${locations(variants)}
      location /ratio/ { alias %DIR%/www/; gzip on; access_log %DIR%/%NAME%.log ratio; }
    }`,
  );

  await t.step(
    "answers",
    () =>
      both.allSame(everyMix(variants, ["plain.html", "both.html", "twice.html", "folder.html", "none.html"], [
        {},
        accepting("gzip"),
        accepting("gzip;q=0"),
        accepting("gzip", { Via: "1.1 cache" }),
        accepting("gzip", { Range: "bytes=0-9" }),
        accepting("gzip", { "If-None-Match": "*" }),
        { ...accepting("gzip"), version: "1.0" },
        { ...accepting("gzip"), method: "POST" },
        { method: "HEAD" },
      ])),
  );

  await t.step("a large file is unpacked, and a damaged one is never sent as whole", async () => {
    assert.equal((await both.same("/gunzip/only.html")).text, LARGE);
    for (const name of ["cut", "wrong"]) {
      await assert.rejects(both.bext.request(`/gunzip/${name}.html`), /closed in the middle/);
    }
  });

  await t.step("$gzip_ratio", async () => {
    const expected = [];
    for (const [name, options] of [["plain", accepting("gzip")], ["large", accepting("gzip")], ["plain", {}]]) {
      const { bytes, content } = await both.same(`/ratio/${name}.html`, options);
      expected.push(options.headers ? (content.length / bytes.length).toFixed(2) : "-");
    }
    await until("three log lines", () => sandbox.read("bext.log").split("\n").length > 3);
    assert.deepEqual(sandbox.read("bext.log").trim().split("\n"), expected);
  });
});

const BROTLI = ["libnginx-mod-http-brotli-filter", "libnginx-mod-http-brotli-static"];

test("brotli answers as nginx's modules do", ["nginx", ...BROTLI], async () => {
  await using sandbox = new Sandbox(FILES);
  const variants = {
    on: "brotli on; brotli_buffers 16 8k;",
    mixed: "brotli on; gzip on; gzip_vary on; brotli_types *; brotli_min_length 2; brotli_comp_level 0;",
    static: "brotli_static on; gzip_static on; gzip_vary on; brotli_window 1k;",
    alone: "brotli_static on; gzip_vary on;",
    always: "brotli_static always; gzip_vary on;",
  };
  const http = `server { %LISTEN%; ${locations(variants)} }`;
  const modules = ["filter", "static"].map((m) => `load_module /usr/lib/nginx/modules/ngx_http_brotli_${m}_module.so;`);
  const main = `${modules.join(" ")} ${IS_ROOT ? "user root;" : ""}`;
  const port = freePort();
  const both = new SideBySide(
    await serveConfig(sandbox, http, { main }),
    await startNginxWith(sandbox, writeConfig(sandbox, "nginx", port, http, main), port),
  );
  await both.allSame([
    ...everyMix(variants, ["plain.html", "both.html", "tiny.html", "image.gif", "none.html"], [
      {},
      ...["gzip, deflate, br", "gzip", "BR;q=0.5", "br;q=0, gzip", "brx"].map((codings) => accepting(codings)),
      accepting("br", { Via: "1.1 cache", Range: "bytes=0-9" }),
      { ...accepting("br"), version: "1.0" },
      { ...accepting("br"), method: "HEAD" },
    ]),
  ]);
  const large = await both.same("/on/large.html", accepting("br"));
  assert.ok(large.bytes.length < LARGE.length / 4);
});
