/** Gathers bext and a project, with the packages of both, in one folder. Both kinds of executable are made from it. */
import { cpSync, existsSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { resolveModuleURL } from "exsolve";
import { isSuppliedByBext } from "../app/imports/resolve.ts";
import { UserError } from "../common/errors.ts";
import { readPackageJson } from "../common/npm_packages.ts";
import { EMBEDDED_FOLDER, PACKAGE_ROOT } from "../common/packaging.ts";
import type { PackageStore } from "./package_store.ts";
import { contentsOf, isHidden, isOwnFile, type ProjectContents } from "./project_contents.ts";
import { copyServer, type Scopes, writeDenoConfig } from "./server_files.ts";

export interface Project {
  /** A real path. */
  dir: string;
  /** More files and folders to embed. */
  extras: string[];
}

/** The folder of the package that a file belongs to. A linked package lies outside node_modules. */
function packageOf(file: string): string | undefined {
  const installed = /^.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0];
  if (installed || file === "/") return installed;
  return readPackageJson(dirname(file)).name ? dirname(file) : packageOf(dirname(file));
}

class Embedding {
  constructor(readonly bundle: string, readonly dir: string, readonly store: PackageStore) {}

  copyFiles(paths: Iterable<string>): void {
    for (const path of paths) {
      const filter = (inner: string): boolean => inner === path || !isHidden(basename(inner)) && existsSync(inner);
      cpSync(path, this.#placeOf(path), { recursive: true, dereference: true, preserveTimestamps: true, filter });
    }
  }

  /** They may be imported by a computed name. */
  copyDeclaredPackages(): void {
    // The sample shop shares its folder, and so its package.json, with bext.
    const { dependencies = {} } = this.dir === PACKAGE_ROOT ? {} : readPackageJson(this.dir);
    this.store.provideAll(Object.keys(dependencies), this.dir, join(this.bundle, EMBEDDED_FOLDER));
  }

  /** Copies the packages that the scripts import, and records where each name now leads. */
  linkScripts(scripts: ProjectContents["scripts"]): Scopes {
    const scopes: Scopes = {};
    for (const [file, names] of scripts) {
      const moved = [...names].map(([name, target]) => [name, this.#relocate(target)]);
      scopes[this.#specifierOf(this.#placeOf(file))] = Object.fromEntries(moved);
    }
    return scopes;
  }

  #relocate(target: string): string {
    if (isSuppliedByBext(target)) {
      return this.#specifierOf(fileURLToPath(resolveModuleURL(target, { from: `${this.bundle}/` })));
    }
    if (!target.startsWith("file:")) return target;
    const path = fileURLToPath(target);
    const source = isOwnFile(path, this.dir) ? undefined : packageOf(path);
    return this.#specifierOf(source ? join(this.store.copyOf(source), relative(source, path)) : this.#placeOf(path));
  }

  #placeOf(path: string): string {
    if (`${path}/`.startsWith(`${this.dir}/`)) return join(this.bundle, EMBEDDED_FOLDER, relative(this.dir, path));
    throw new UserError(`${path} lies outside ${this.dir}, so it cannot be embedded; move it inside`);
  }

  #specifierOf(path: string): string {
    return `.${pathToFileURL(path).href.slice(pathToFileURL(this.bundle).href.length)}`;
  }
}

function routeManifest(scripts: readonly string[]): string {
  return [
    '// The server finds routes by listing folders, which "deno compile" cannot follow.',
    "export default [",
    ...scripts.map((script) => `  () => import(${JSON.stringify(script)}),`),
    "];\n",
  ].join("\n");
}

/** Fills `folder`, which is a real path. Without a project, the bundle is the plain server. */
export function writeBundle(folder: string, project: Project | undefined): void {
  if (!project) return void copyServer(folder, { withPhp: false });
  const { paths, scripts, usesEmbeddedPhp } = contentsOf(project.dir);
  const embedding = new Embedding(folder, project.dir, copyServer(folder, { withPhp: usesEmbeddedPhp }));
  embedding.copyFiles([...paths, ...project.extras]);
  embedding.copyDeclaredPackages();
  const scopes = embedding.linkScripts(scripts);
  writeDenoConfig(folder, scopes);
  Deno.writeTextFileSync(join(folder, "route_manifest.ts"), routeManifest(Object.keys(scopes)));
}
