import process from "node:process";
import { createInterface } from "node:readline";
import { UserError } from "../../common/errors.ts";

/** Returns only if the user agrees, by `--yes` or at a terminal. It never waits for input that nobody can give. */
export async function requireConsent(question: string, { yes }: { yes?: boolean }): Promise<void> {
  if (yes) return;
  if (!Deno.stdin.isTerminal() || !Deno.stderr.isTerminal()) {
    throw new UserError("there is no terminal to ask at, so nothing was done; pass --yes to go ahead");
  }
  // The terminal stays in its usual mode, so Ctrl-C is still a signal.
  const lines = createInterface({ input: process.stdin, terminal: false });
  process.stderr.write(`${question} [y/N] `);
  const { value = "" } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  if (!/^y(es)?$/i.test(value.trim())) throw new UserError("cancelled; nothing was done");
}
