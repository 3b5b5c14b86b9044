/** Copies installed packages, with all that they depend on, into the node_modules of a bundle. */
import { cpSync, existsSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { isSuppliedByBext } from "../app/imports/resolve.ts";
import { findPackage, readPackageJson } from "../common/npm_packages.ts";

/** Laid out as pnpm does: each copy has links to its own dependencies, so that versions cannot mix. */
export class PackageStore {
  readonly #copies = new Map<string, string>();
  readonly #folder: string;

  constructor(bundle: string) {
    this.#folder = join(bundle, "node_modules/.store");
  }

  /** Lets code in the folder `user` import the package that is installed in `source`. */
  provide(name: string, source: string, user: string): void {
    const copy = this.copyOf(source);
    const link = join(user, "node_modules", name);
    if (existsSync(link)) return;
    Deno.mkdirSync(dirname(link), { recursive: true });
    Deno.symlinkSync(relative(dirname(link), copy), link);
  }

  /** Provides those of `names` that are installed for the code in `from`. Hono is always bext's own. */
  provideAll(names: readonly string[], from: string, user: string): void {
    for (const name of names.filter((name) => !isSuppliedByBext(name))) {
      const source = findPackage(name, from);
      if (!source) continue;
      this.provide(name, source, user);
      // Some packages import what they do not declare, and get away with it under npm.
      this.provide(name, source, this.#folder);
    }
  }

  copyOf(source: string): string {
    const known = this.#copies.get(source);
    if (known) return known;
    const { name = basename(source), dependencies, optionalDependencies, peerDependencies } = readPackageJson(source);
    const home = join(this.#folder, String(this.#copies.size));
    const copy = join(home, "node_modules", name);
    this.#copies.set(source, copy);
    const filter = (path: string): boolean => path === source || !["node_modules", ".git"].includes(basename(path));
    cpSync(source, copy, { recursive: true, dereference: true, filter });
    this.provideAll(Object.keys({ ...dependencies, ...optionalDependencies, ...peerDependencies }), source, home);
    return copy;
  }
}
