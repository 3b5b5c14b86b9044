/** Tells whether an app's code has changed. */
import { createHash } from "node:crypto";
import { dirname, join, relative, resolve } from "node:path";
import { filesBelow } from "./route_files.ts";

const CODE = /\.([cm]?[jt]sx?|php)$/;
const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*["'`](\.{1,2}\/[^"'`\n?#]+)/g;
/** These pin the versions of packages. */
const MANIFESTS = ["deno.json", "deno.lock", "package.json", "package-lock.json", "pnpm-lock.yaml", "yarn.lock"];

export interface Fingerprint {
  hash: string;
  files: string[];
}

function readIfPresent(file: string): string | undefined {
  try {
    return Deno.readTextFileSync(file);
  } catch {
    // What looks like an import may stand in a comment. A real one that is missing fails when the app loads.
    return undefined;
  }
}

/** Covers the code in app/, the files that it imports by relative path, wherever they are, and package versions. */
export function fingerprint(dir: string): Fingerprint {
  const inApp = filesBelow(join(dir, "app"), (name) => name[0] === "." && name !== ".well-known");
  const files = new Set([...inApp.filter((file) => CODE.test(file)), ...MANIFESTS.map((name) => join(dir, name))]);
  const hash = createHash("sha256");
  for (const file of files) {
    const text = readIfPresent(file);
    if (text === undefined) continue;
    hash.update(`${relative(dir, file)}\0${text.length}\0${text}`);
    if (CODE.test(file)) {
      for (const [, path] of text.matchAll(RELATIVE_IMPORT)) files.add(resolve(dirname(file), path));
    }
  }
  return { hash: hash.digest("hex").slice(0, 16), files: [...files] };
}
