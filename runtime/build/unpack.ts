/**
 * Runs alone, at the first start of a self-unpacking executable, so it imports nothing of bext's. The archive is
 * gzipped: a line of JSON that lists the entries, then the files' bytes. It always travels with its own reader.
 */
import { gunzipSync } from "node:zlib";

export type Entry =
  | { kind: "folder"; path: string }
  | { kind: "link"; path: string; target: string }
  | { kind: "file"; path: string; size: number; mode: number; modified: number };

function unpack(archive: Uint8Array, folder: string): void {
  let offset = archive.indexOf(10) + 1;
  const entries: Entry[] = JSON.parse(new TextDecoder().decode(archive.subarray(0, offset)));
  for (const entry of entries) {
    const path = `${folder}/${entry.path}`;
    if (entry.kind === "folder") Deno.mkdirSync(path);
    else if (entry.kind === "link") Deno.symlinkSync(entry.target, path);
    else {
      Deno.writeFileSync(path, archive.subarray(offset, offset += entry.size), { mode: entry.mode });
      Deno.utimeSync(path, entry.modified, entry.modified);
    }
  }
}

if (import.meta.main) {
  const [draft, home] = Deno.args;
  unpack(gunzipSync(new Uint8Array(await new Response(Deno.stdin.readable).arrayBuffer())), draft);
  try {
    Deno.renameSync(draft, home);
  } catch {
    // Another start has finished first.
    Deno.statSync(home);
    Deno.removeSync(draft, { recursive: true });
  }
}
