/** How this copy of bext was delivered: as a checkout, as an npm package, or in an executable from `bext build`. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** The folder that holds main.ts. It is a real folder in every packaging. */
export const PACKAGE_ROOT: string = fileURLToPath(new URL("../..", import.meta.url)).replace(/\/$/, "");

/** Where `bext build` puts a project, below the package's root. */
export const EMBEDDED_FOLDER = "embedded";

/** The project that this executable was built with, if any. */
export function embeddedProject(): string | undefined {
  const dir = join(PACKAGE_ROOT, EMBEDDED_FOLDER);
  return existsSync(dir) ? dir : undefined;
}

/** Deno's flags once the packages are in place. Left to manage them, it asks npm about each as it is loaded. */
export const ONCE_INSTALLED: readonly string[] = ["--node-modules-dir=manual", "--unstable-lazy-dynamic-imports"];

/** The program and first arguments that start this bext again. Append a command such as `serve`. */
export function ownCommand(): string[] {
  if (Deno.build.standalone) return [Deno.execPath()];
  if (PACKAGE_ROOT.includes("/node_modules/")) return [join(PACKAGE_ROOT, "bin/bext")];
  return [Deno.execPath(), "run", "-A", ...ONCE_INSTALLED, join(PACKAGE_ROOT, "main.ts")];
}
