/** Copies bext and its packages into a folder that Deno can run as it is, with no network. */
import { cpSync } from "node:fs";
import { join } from "node:path";
import denoConfig from "../../deno.json" with { type: "json" };
import manifest from "../../package.json" with { type: "json" };
import { UserError } from "../common/errors.ts";
import { findPackage } from "../common/npm_packages.ts";
import { PACKAGE_ROOT } from "../common/packaging.ts";
import { runtimeDependencies } from "./dependencies.ts";
import { PackageStore } from "./package_store.ts";

const EMBEDDED_PHP = /^@php-wasm\//;

/** By script, where each name that it imports leads. */
export type Scopes = Record<string, Record<string, string>>;

export function writeDenoConfig(folder: string, scopes: Scopes = {}): void {
  const { imports: { bext }, compilerOptions } = denoConfig;
  const unstable = ["lazy-dynamic-imports"];
  const config = { imports: { bext }, scopes, compilerOptions, unstable, nodeModulesDir: "manual", lock: false };
  Deno.writeTextFileSync(join(folder, "deno.json"), JSON.stringify(config, null, 2));
}

export function copyServer(folder: string, { withPhp }: { withPhp: boolean }): PackageStore {
  for (const name of manifest.files.filter((name) => name !== "bin")) {
    cpSync(join(PACKAGE_ROOT, name), join(folder, name), { recursive: true });
  }
  const store = new PackageStore(folder);
  const dependencies = Object.entries(runtimeDependencies()).filter(([name]) => withPhp || !EMBEDDED_PHP.test(name));
  for (const [name] of dependencies) {
    const source = findPackage(name, PACKAGE_ROOT);
    if (!source) throw new UserError(`the package "${name}" is missing from ${PACKAGE_ROOT}; install bext again`);
    store.provide(name, source, folder);
  }
  const copy = { ...manifest, optionalDependencies: {}, dependencies: Object.fromEntries(dependencies) };
  Deno.writeTextFileSync(join(folder, "package.json"), JSON.stringify(copy, null, 2));
  writeDenoConfig(folder);
  return store;
}
