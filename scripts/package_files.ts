/** The parts of the npm package that follow from the source. They are committed, since a git install runs no script. */
import { rmSync } from "node:fs";
import { dirname, join } from "node:path";
import manifest from "../package.json" with { type: "json" };
import { runtimeDependencies } from "../runtime/build/dependencies.ts";
import { PACKAGE_ROOT } from "../runtime/common/packaging.ts";

const NOTICE = '// Written by "deno task package". Edit runtime/ instead.\n';

function deno(...args: string[]): void {
  const { success, stderr } = new Deno.Command(Deno.execPath(), { args, cwd: PACKAGE_ROOT }).outputSync();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
}

/** The declarations of runtime/mod.ts, and of what those mention. */
function declarations(): Record<string, string> {
  const folder = Deno.makeTempDirSync();
  const files: Record<string, string> = {};
  try {
    deno("transpile", "--declaration", "--outdir", folder, "runtime/mod.ts");
    const names = new Set(["mod.d.ts"]);
    for (const name of names) {
      const text = Deno.readTextFileSync(join(folder, "runtime", name))
        .replace(/^\/\/\/ <amd-module.*\n/, "")
        .replace(/"(\.\.?\/.*?)\.ts"/g, (_, path) => {
          names.add(join(dirname(name), `${path}.d.ts`));
          return `"${path}.d.ts"`;
        });
      files[join("types", name)] = NOTICE + text;
    }
    return files;
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

/** By path. */
export function packageFiles(): Record<string, string> {
  const withDependencies = { ...manifest, dependencies: runtimeDependencies() };
  return { "package.json": `${JSON.stringify(withDependencies, null, 2)}\n`, ...declarations() };
}

if (import.meta.main) {
  const files = packageFiles();
  rmSync(join(PACKAGE_ROOT, "types"), { recursive: true, force: true });
  for (const [name, text] of Object.entries(files)) {
    Deno.mkdirSync(dirname(join(PACKAGE_ROOT, name)), { recursive: true });
    Deno.writeTextFileSync(join(PACKAGE_ROOT, name), text);
  }
  deno("install");
}
