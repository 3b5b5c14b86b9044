/** A project with packages of every kind, and configuration files that would mislead Deno. */
const json = JSON.stringify;
const REACT = { compilerOptions: { jsx: "react-jsx", jsxImportSource: "react" } };

export const OWN_PACKAGES = {
  "package.json": json({
    type: "commonjs",
    imports: { "#private": "./lib/private.ts" },
    dependencies: { "@acme/modern": "1", classic: "1", zod: "0.0.1", hono: "0.0.1", untyped: "1" },
    devDependencies: { tool: "1" },
  }),
  "tsconfig.json": json(REACT),
  "deno.jsonc": "// A comment\n" +
    json({
      ...REACT,
      imports: {
        "@/": "./lib/",
        old: "npm:classic@1",
        pinned: "npm:hono@1",
        modern: "npm:@acme/modern@1",
        hono: "./no.js",
      },
    }),
  "lib/private.ts": `export default "private" as string;`,
  "lib/aliased.js": `export default "aliased";`,
  "lib/data.json": `"data"`,
  "node_modules/hono/package.json": json({ name: "hono", version: "0.0.1" }),
  "node_modules/hono/index.js": `throw new Error("the project's Hono was loaded");`,
  "node_modules/zod/package.json": json({ name: "zod", version: "0.0.1" }),
  "node_modules/zod/index.js": `module.exports = "the project's zod";`,
  "node_modules/tool/package.json": json({ name: "tool", version: "1.0.0" }),
  "node_modules/untyped/package.json": json({ name: "untyped", version: "1.0.0", main: "index.js" }),
  "node_modules/untyped/index.js": `export default "untyped";`,
  "node_modules/@acme/modern/package.json": json({
    name: "@acme/modern",
    version: "1.0.0",
    type: "module",
    exports: { ".": { import: "./index.js" }, "./sub": "./sub.js" },
    dependencies: { inner: "2", esm: "1" },
    peerDependencies: { hono: "*" },
  }),
  "node_modules/@acme/modern/sub.js": `export default "sub";`,
  "node_modules/@acme/modern/index.js": `export { Context } from "hono"; export { default as inner } from "inner";
    import { sep } from "path"; export { sep };`,
  "node_modules/inner/package.json": json({ name: "inner", version: "2.0.0" }),
  "node_modules/inner/index.js": `module.exports = "inner 2";`,
  "node_modules/esm/package.json": json({ name: "esm", version: "1.0.0", type: "module", main: "index.js" }),
  "node_modules/esm/index.js": `export const word = "required";`,
  "node_modules/classic/package.json": json({
    name: "classic",
    version: "1.2.0",
    main: "lib/main",
    dependencies: { inner: "1", esm: "1" },
  }),
  "node_modules/classic/lib/main.js":
    `exports.named = [require("inner"), require("esm").word, require("../package.json").version];`,
  "node_modules/classic/node_modules/inner/package.json": json({ name: "inner", version: "1.0.0" }),
  "node_modules/classic/node_modules/inner/index.js": `module.exports = "inner 1";`,
  "app/api/packages.tsx": `
    import { Bext } from "bext";
    import { Context as Pinned } from "pinned";
    import { Context, inner, sep } from "@acme/modern";
    import sub from "modern/sub";
    import { named } from "classic";
    import old from "old";
    import zod from "zod";
    import untyped from "untyped";
    import hidden from "#private";
    import aliased from "@/aliased.js";
    import data from "../../lib/data.json" with { type: "json" };
    export const GET = async (c) => ({
      shared: [Bext === globalThis.Bext, c instanceof Context, c instanceof Pinned, old.named === named],
      values: [String(<b>{"<"}</b>), inner, sep, sub, ...named, zod, untyped, hidden, aliased, data],
      late: (await import("inner")).default,
    });`,
};

export const OWN_PACKAGES_ANSWER = {
  shared: [true, true, true, true],
  values: [
    ...["<b>&lt;</b>", "inner 2", "/", "sub", "inner 1", "required", "1.2.0", "the project's zod", "untyped"],
    ...["private", "aliased", "data"],
  ],
  late: "inner 2",
};
