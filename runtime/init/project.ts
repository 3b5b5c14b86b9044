/** Writes a new project from the files in templates/. */
import { lstatSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { filesBelow } from "../app/route_files.ts";
import { PACKAGE_ROOT } from "../common/packaging.ts";
import { TYPES_CONFIG, usesEditorTypes, writeEditorTypes } from "./editor_types.ts";

export type Language = "typescript" | "php";

function json(value: unknown): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}

function template(name: string): [string, string][] {
  const folder = join(PACKAGE_ROOT, "templates", name);
  return filesBelow(folder, () => false).map((file) => [relative(folder, file), Deno.readTextFileSync(file)]);
}

/** npm and Deno would act on these if they lay in templates/. */
function settings(language: Language): [string, string][] {
  const ignored = [".bext/", ".bext-unpacked/", "dist/", "node_modules/", ...language === "php" ? ["vendor/"] : []];
  const scripts = { dev: "bext dev", start: "bext serve", build: "bext build" };
  return [
    [".gitignore", `${ignored.join("\n")}\n`],
    ["package.json", json({ private: true, type: "module", scripts })],
    ["tsconfig.json", json({ extends: `./${TYPES_CONFIG}`, include: ["app"] })],
  ];
}

/** A link to nowhere counts too. */
function isTaken(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}

/** Returns a line for each thing that it did or left alone. */
export function createProject(dir: string, language: Language): string[] {
  Deno.mkdirSync(dir, { recursive: true });
  // Sample routes could clash with an app's own, or frame its pages in a layout that it never had.
  const hasApp = filesBelow(join(dir, "app"), (name) => name[0] === ".").length > 0;
  const samples = hasApp ? [] : [...template(language), ...template("common")];
  const report = hasApp ? ["kept     app/"] : [];
  for (const [name, text] of [...samples, ...settings(language)]) {
    const path = join(dir, name);
    report.push(`${isTaken(path) ? "kept   " : "created"}  ${name}`);
    if (isTaken(path)) continue;
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeTextFileSync(path, text, { createNew: true });
  }
  writeEditorTypes(dir);
  if (!usesEditorTypes(dir)) report.push(`For editor types, add "extends": "./${TYPES_CONFIG}" to tsconfig.json.`);
  return report;
}
