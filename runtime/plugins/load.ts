/** Finds a plugin's code, and makes its middleware. */
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { MiddlewareHandler } from "hono";
import { useOwnPackages } from "../app/imports/hooks.ts";
import { isSuppliedByBext, resolveName } from "../app/imports/resolve.ts";
import type { Exports } from "../app/types.ts";
import { importFile } from "../app/user_code.ts";
import { argumentsFor, type Config } from "./stock.ts";

const PATH = /^\.{0,2}\//;
const SCRIPT = /\.[cm]?[jt]sx?$/;

async function importPlugin(specifier: string, dir: string): Promise<Exports> {
  if (isSuppliedByBext(specifier)) {
    return await import(specifier).catch(() => Promise.reject(new Error("Hono has no middleware of that name")));
  }
  const path = resolve(dir, specifier);
  const isFile = PATH.test(specifier) || (SCRIPT.test(specifier) && existsSync(path));
  if (isFile && !existsSync(path)) throw new Error(`${path} does not exist, or the serving user cannot reach it`);
  const url = isFile ? pathToFileURL(path).href : resolveName(specifier, `${pathToFileURL(dir).href}/`, dir);
  if (!url.startsWith("file:")) throw new Error("name a file or an npm package");
  await useOwnPackages(dir, url);
  return await importFile(fileURLToPath(url));
}

/** The export that is named, or else the default one, the one that is called like the module, or the only function. */
function factoryIn(exports: Exports, specifier: string, wanted: string | undefined): (...args: unknown[]) => unknown {
  const names = Object.keys(exports).filter((name) => typeof exports[name] === "function");
  const likeModule = specifier.replace(SCRIPT, "").replace(/^.*\/|[-_]/g, "").toLowerCase();
  const name = wanted ?? names.find((name) => name === "default") ??
    names.find((name) => name.toLowerCase() === likeModule) ?? (names.length === 1 ? names[0] : "");
  if (names.includes(name)) return exports[name] as (...args: unknown[]) => unknown;
  if (names.length === 0) throw new Error("it exports no function; write export default (config) => middleware");
  throw new Error(`it exports ${names.join(", ")}; name one of them, as in "${specifier}#${names[0]}"`);
}

/** `name` is a path from `dir`, a package or "hono/...", and may end in "#export". Rejects with the cause. */
export async function loadPlugin(name: string, config: Config, dir: string): Promise<MiddlewareHandler> {
  const [, specifier, wanted] = /^(.+?)(?:#([\w$]+))?$/s.exec(name) ?? [];
  const factory = factoryIn(await importPlugin(specifier, dir), specifier, wanted);
  const middleware = await factory(...argumentsFor(specifier, config));
  if (typeof middleware === "function") return middleware as MiddlewareHandler;
  throw new Error("its function must return Hono middleware: (config) => async (c, next) => { ... }");
}
