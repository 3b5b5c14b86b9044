import { verify } from "../../runtime/migrate/verify/mod.ts";
import { describeResult } from "../../runtime/migrate/verify/text.ts";
import { IS_ROOT, ROOT } from "../support/sandbox.ts";

export const AS_OURSELVES = IS_ROOT ? "user root;" : "";

/** Gives the result, with the terminal's report as `text`. */
export async function verifyIn(sandbox, options = {}) {
  const result = await verify({ configFile: sandbox.path("nginx.conf"), rate: 10_000, ...options });
  return { ...result, text: describeResult(result) };
}

/** Its temporary folder goes in the sandbox's tmp/. */
export function startVerify(sandbox, ...args) {
  Deno.mkdirSync(sandbox.path("tmp"), { recursive: true });
  const command = ["run", "-A", `${ROOT}/main.ts`, "nginx", "verify", "--nginx-config", "nginx.conf", ...args];
  return sandbox.start(Deno.execPath(), command, { env: { TMPDIR: sandbox.path("tmp") } });
}

export async function runVerify(sandbox, ...args) {
  const child = startVerify(sandbox, ...args);
  await Promise.all([child.exited, child.closed]);
  return child;
}
