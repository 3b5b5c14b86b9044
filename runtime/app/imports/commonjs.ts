/** Deno takes a file for CommonJS only among the packages that it installed itself, which an app's are not. */
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { compileFunction } from "node:vm";
import { getPackageScope } from "exsolve";

function isDeclaredModule(url: string): boolean {
  try {
    return getPackageScope(url)?.type === "module";
  } catch {
    return false;
  }
}

export function isCommonJs(url: string): boolean {
  if (url.endsWith(".cjs")) return true;
  if (!url.endsWith(".js") || isDeclaredModule(url)) return false;
  try {
    // As in Node, the syntax decides.
    compileFunction(Deno.readTextFileSync(new URL(url)).replace(/^\uFEFF?#!.*/, ""));
    return true;
  } catch {
    return false;
  }
}

/** Runs the file, to learn the names that it exports, and gives the source of an ES module with those exports. */
export function asEsModule(url: string): string {
  const path = fileURLToPath(url);
  const names = Object.keys(createRequire(path)(path) ?? {}).filter((name) => name !== "default");
  return [
    `const path = ${JSON.stringify(path)};`,
    `const all = process.getBuiltinModule("node:module").createRequire(path)(path);`,
    "export default all;",
    ...names.map((name) => JSON.stringify(name)).map((name, i) =>
      `const _${i} = all[${name}]; export { _${i} as ${name} };`
    ),
  ].join("\n");
}
