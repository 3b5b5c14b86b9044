import assert from "node:assert/strict";
import { request } from "../support/client.ts";
import { freePort } from "../support/sandbox.ts";

/** Resolves to the output. */
export async function succeed(sandbox, program, args, options) {
  const { code, output } = await sandbox.run(program, args, options);
  assert.equal(code, 0, `${program} ${args.join(" ")}:\n${output}`);
  return output;
}

export async function listening(sandbox, program, args, options) {
  const port = freePort();
  const child = sandbox.start(
    program,
    [...args, "--host", "127.0.0.1", "--port", `${port}`, "--workers", "1"],
    options,
  );
  await child.printed(/listening on/);
  return Object.assign(child, { port, request: (target, options) => request(port, target, options) });
}

/** Fetches the dashboard's page and all that it leads to, which includes a package's files and stripped TypeScript. */
export async function assertServesDashboard(port) {
  const urls = new Set([`http://127.0.0.1:${port}/`]);
  for (const url of urls) {
    const { status, text } = await request(port, new URL(url).pathname);
    assert.equal(status, 200, url);
    assert.doesNotMatch(text, /^import type /m, url);
    for (const [, name] of text.matchAll(/(?:\b(?:src|href)=|@import |\sfrom )"([\w./-]+\.(?:ts|js|css|svg))"/g)) {
      urls.add(new URL(name, url).href);
    }
  }
  assert.ok(urls.has(`http://127.0.0.1:${port}/assets/uplot.js`));
}
