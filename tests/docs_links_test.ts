import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT } from "./support/sandbox.ts";

const DOCS = [...Deno.readDirSync(`${ROOT}/docs`)].map(({ name }) => `docs/${name}`).filter((n) => n.endsWith(".md"));

const proseOf = (page) => Deno.readTextFileSync(join(ROOT, page)).replace(/^ *```[^]*?^ *```/gm, "");

/** As GitHub makes them. */
function anchorsIn(page) {
  return [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
  );
}

function linksIn(page) {
  const targets = [...proseOf(page).replace(/`[^`\n]*`/g, "").matchAll(/\]\((?!https?:)([^)]+)\)/g)];
  return targets.map(([, target]) => {
    const [path, anchor] = target.split("#");
    return { target, anchor, file: path ? join(dirname(page), path) : page };
  });
}

Deno.test("every link in the docs leads to a file, and to a heading in it", () => {
  const broken = ["README.md", ...DOCS].flatMap((page) =>
    linksIn(page)
      .filter(({ file, anchor }) => !existsSync(join(ROOT, file)) || anchor && !anchorsIn(file).includes(anchor))
      .map(({ target }) => `${page}: ${target}`)
  );
  assert.deepEqual(broken, []);
});

Deno.test("the README links to every page", () => {
  const linked = linksIn("README.md").map(({ file }) => file);
  assert.deepEqual(DOCS.filter((page) => !linked.includes(page)), []);
});
