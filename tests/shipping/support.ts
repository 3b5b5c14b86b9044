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
