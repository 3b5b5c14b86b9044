/** Runs Deno on a bundle. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../common/errors.ts";
import { EMBEDDED_FOLDER } from "../common/packaging.ts";

/** Resolves to what Deno said, if it failed. */
async function failureOf(args: string[], bundle: string): Promise<string | undefined> {
  const env = { NO_COLOR: "1", RUST_BACKTRACE: "0" };
  const { success, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd: bundle, env }).output();
  return success ? undefined : new TextDecoder().decode(stderr).trim();
}

/** Loads the app from the bundle, so that a file that was left out is missed now and not on the server. */
export async function checkBundle(bundle: string, dir: string): Promise<void> {
  const embedded = join(bundle, EMBEDDED_FOLDER);
  const failure = await failureOf(["run", "-A", "main.ts", "check", embedded], bundle);
  const state = join(embedded, ".bext");
  if (existsSync(state)) Deno.removeSync(state, { recursive: true });
  if (failure === undefined) return;
  throw new UserError(
    `${failure.replaceAll(embedded, dir).replace(/^bext: /, "")}\n` +
      'If "bext check" passes, the app needs a file that was not embedded; name it with --include.',
  );
}

export async function compile(bundle: string, output: string, target: string | undefined): Promise<void> {
  const contents = [...Deno.readDirSync(bundle)].map(({ name }) => name).filter((name) => name !== "node_modules");
  const failure = await failureOf([
    ...["compile", "-A", "--no-check", "--output", output],
    // PHP reads its scripts from a real folder.
    "--self-extracting",
    ...target ? ["--target", target] : [],
    ...contents.flatMap((name) => ["--include", name]),
    "main.ts",
  ], bundle);
  if (failure === undefined) return;
  if (!/denort|dl\.deno\.land/.test(failure)) throw new UserError(`deno compile failed:\n${failure}`);
  throw new UserError(
    `deno compile could not download its base binary:\n${failure}\n\n` +
      'Run "bext build --offline", which uses this machine\'s Deno instead.',
  );
}
