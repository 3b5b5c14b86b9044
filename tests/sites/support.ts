import assert from "node:assert/strict";
import { readProject } from "../../runtime/config/project.ts";
import { compileDryRun } from "../../runtime/process/dry_run.ts";
import { writeToml } from "../support/sites.ts";

/** A `[[sites]]` table for NAME.test, on the test's port. */
export const site = (name, rest) => `[[sites]]\ndomains = ["${name}.test"]\n%LISTEN%\n${rest}\n`;

/** Compiles the file without serving it. */
export async function compileToml(sandbox, toml, options) {
  writeToml(sandbox, toml, 8000);
  const tree = await readProject({ dir: sandbox.dir, ...options });
  return { tree, sites: compileDryRun(tree) };
}

/** `mistakes` maps a file's text to the start of its message, from the line's number on. */
export async function assertRefused(sandbox, mistakes) {
  for (const [toml, expected] of Object.entries(mistakes)) {
    await assert.rejects(compileToml(sandbox, toml), ({ message }) => {
      const said = message.replaceAll(`${sandbox.dir}/`, "").replace("bext.config.toml:", "");
      assert.ok(said.startsWith(expected), `${toml}\ngave: ${said}`);
      return true;
    }, toml);
  }
}

/** `expected` maps a target to its status, or to the text of a 200. */
export async function assertAnswers(ask, expected, options) {
  const found = {};
  for (const target of Object.keys(expected)) {
    const { status, text } = await ask(target, options);
    found[target] = status === 200 && typeof expected[target] === "string" ? text : status;
  }
  assert.deepEqual(found, expected);
}
