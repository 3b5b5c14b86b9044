/** Makes one executable without `deno compile`: a shell script, followed by this machine's Deno and the bundle. */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { PACKAGE_ROOT } from "../common/packaging.ts";
import type { Entry } from "./unpack.ts";

/** The script is padded to this, so that it can hold the offsets of what follows. */
const SCRIPT_BYTES = 4096;

/** An app's copy is tied to its state, so it lies in the current folder too. */
const APP_PLACE = "place=$PWD/.bext-unpacked";
const SERVER_PLACE = `if [ -n "$XDG_CACHE_HOME" ]; then place=$XDG_CACHE_HOME/bext
elif [ -w /var/cache ]; then place=/var/cache/bext
else place=\${HOME:-$PWD}/.cache/bext; fi`;

function* entriesBelow(root: string, folder = "."): Generator<Entry> {
  for (const { name } of Deno.readDirSync(join(root, folder))) {
    const path = join(folder, name);
    const { isSymlink, isDirectory, size, mode, mtime } = Deno.lstatSync(join(root, path));
    if (isSymlink) yield { kind: "link", path, target: Deno.readLinkSync(join(root, path)) };
    else if (isDirectory) yield* [{ kind: "folder", path }, ...entriesBelow(root, path)];
    else yield { kind: "file", path, size, mode: (mode ?? 0o644) & 0o777, modified: Number(mtime) / 1000 };
  }
}

function archiveOf(root: string): Uint8Array {
  const entries = [...entriesBelow(root)];
  const files = entries.filter(({ kind }) => kind === "file").map(({ path }) => Deno.readFileSync(join(root, path)));
  return gzipSync(Buffer.concat([Buffer.from(`${JSON.stringify(entries)}\n`), ...files]), { level: 3 });
}

function scriptFor(parts: readonly Uint8Array[], hasApp: boolean): string {
  const id = parts.reduce((hash, part) => hash.update(part), createHash("sha256")).digest("hex").slice(0, 16);
  const [deno, reader, archive] = parts.map(({ length }, index) => {
    const start = parts.slice(0, index).reduce((sum, part) => sum + part.length, SCRIPT_BYTES + 1);
    return `tail -c +${start} "$0" | head -c ${length}`;
  });
  return `#!/bin/sh
# bext, with Deno. It unpacks itself at its first start, and then becomes the server.
${hasApp ? APP_PLACE : SERVER_PLACE}
place=\${BEXT_UNPACK_DIR:-$place}
home=$place/${id}
fail() { echo "bext: $1; set BEXT_UNPACK_DIR to a folder of your own" >&2; exit 1; }
export DENO_NO_UPDATE_CHECK=1 BEXT_EXECUTABLE="$0"
[ -d "$place" ] || (umask 022 && mkdir -p "$place") || fail "cannot create $place"
[ -O "$place" ] || fail "$place belongs to another user"
if [ ! -d "$home" ]; then
  draft=$home.$$
  (
    umask 022 && mkdir "$draft" &&
      ${deno} >"$draft/deno" && chmod 755 "$draft/deno" &&
      ${reader} >"$draft/unpack.ts" &&
      ${archive} | "$draft/deno" run -A --no-config "$draft/unpack.ts" "$draft" "$home"
  ) || { rm -rf "$draft"; fail "cannot unpack into $place"; }
fi
[ "\${0##*/}" != nginx ] || set -- nginx "$@"
exec "$home/deno" run -A "$home/main.ts" "$@"
`;
}

export function writeSelfUnpacking(bundle: string, output: string, hasApp: boolean): void {
  const reader = join(PACKAGE_ROOT, "runtime/build/unpack.ts");
  const parts = [Deno.readFileSync(Deno.execPath()), Deno.readFileSync(reader), archiveOf(bundle)];
  Deno.writeTextFileSync(output, scriptFor(parts, hasApp).padEnd(SCRIPT_BYTES, "\n"), { mode: 0o755 });
  for (const part of parts) Deno.writeFileSync(output, part, { append: true });
}
