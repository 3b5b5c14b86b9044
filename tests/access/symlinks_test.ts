import assert from "node:assert/strict";
import { lchownSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { test } from "../support/packages.ts";
import { IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";
import { SideBySide } from "../support/side_by_side.ts";

test("disable_symlinks refuses what nginx refuses", ["nginx"], async () => {
  await using sandbox = new Sandbox({
    "www/file": "file",
    "www/packed": gzipSync("packed"),
    "www/dir/file": "inner",
    "www/dir/index.html": "index",
    "www/é/x": "x",
  });
  const links = {
    "www/link": "file",
    "www/dirlink": "dir",
    "www/foreign": "file",
    "www/foreigndir": "dir",
    "www/broken": "none",
    "www/loop": "loop",
    "www/é/index.html": "../file",
    "www/dir/file.gz": "../packed",
    "current": "www",
  };
  for (const [name, target] of Object.entries(links)) {
    Deno.symlinkSync(target, sandbox.path(name));
    if (IS_ROOT && name.includes("foreign")) lchownSync(sandbox.path(name), 65534, 65534);
  }
  const modes = {
    off: "disable_symlinks off;",
    on: "",
    owner: "disable_symlinks if_not_owner;",
    root: "root %DIR%/current;",
    from: "root %DIR%/current; disable_symlinks on from=$document_root;",
    slash: "root %DIR%/current; disable_symlinks from=%DIR%/current/ if_not_owner;",
    partial: "root %DIR%/current; disable_symlinks on from=%DIR%/curr;",
    whole: "disable_symlinks on from=$request_filename;",
  };
  const both = await SideBySide.start(
    sandbox,
    "disable_symlinks on; index index.html x; gzip_static always;" +
      Object.entries(modes).map(([name, settings]) =>
        `server { %LISTEN%; server_name ${name}; ${settings}
        location = /try { try_files $arg_f $arg_f/ =410; }
        location = /if { if (-f $document_root$arg_f) { return 200 file; } if (-d $document_root$arg_f) { return 200 dir; }
          return 410; } }`
      ).join("\n"),
  );
  const paths =
    "/file /link /dir /dir/ /dir/file /dirlink /dirlink/ /dirlink/file /foreign /foreigndir/ /foreigndir/file /broken /loop /none /file/x"
      .split(" ");
  const targets = [...paths.flatMap((path) => [path, `/try?f=${path}`, `/if?f=${path}`]), "/%C3%A9/x", "/%C3%A9/"];
  await both.allSame(Object.keys(modes).flatMap((Host) => targets.map((target) => [target, { headers: { Host } }])));
  assert.equal((await both.bext.request("/link", { headers: { Host: "on" } })).status, 403);
});

test("a folder that is swapped for a link during a request is not followed", async () => {
  if (Deno.build.os !== "linux") return;
  await using sandbox = new Sandbox({
    "www/real/a": "public",
    "private/a": "private",
    "swap.ts": `console.log("swapping");
      for (;;) for (const name of ["real", "link"]) { Deno.renameSync("www/" + name, "www/dir"); Deno.renameSync("www/dir", "www/" + name); }`,
  });
  Deno.symlinkSync("../private", sandbox.path("www/link"));
  const bext = await serveConfig(sandbox, "server { %LISTEN%; disable_symlinks on; error_log /dev/null; }");
  await sandbox.start(Deno.execPath(), ["run", "-A", "swap.ts"]).printed(/swapping/);
  using client = await bext.connect();
  for (let i = 0; i < 900; i++) assert.notEqual((await client.request("/dir/a")).text, "private");
});
