import { statSync } from "node:fs";
import { constants } from "node:os";
import { resolve } from "node:path";
import { sleep } from "../common/async.ts";
import { decodeUtf8 } from "../common/bytes.ts";
import { systemCause, UserError } from "../common/errors.ts";
import type { ConfigTree } from "../config/tree.ts";
import { SIGNALS } from "./nginx_flags.ts";
import { isBextAsNginx } from "./nginx_process.ts";

const RELOAD_WAIT_MS = 30_000;
const LOOK_EVERY_MS = 20;

/** A failure that nginx reports at a level other than "emerg". */
export class SignalError extends UserError {}

function readPid(path: string): number {
  let text: string;
  try {
    text = Deno.readTextFileSync(path).trim();
  } catch (error) {
    throw new SignalError(`[error] open() "${path}" failed (${systemCause(error)})`);
  }
  // Zero and negative numbers would signal whole groups of processes.
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new SignalError(`[error] invalid PID number ${JSON.stringify(text.slice(0, 20))} in "${path}"`);
}

function modifiedAt(path: string): number | undefined {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs;
}

/**
 * Signals the process that the tree's pid file names. A reload is waited for, since certbot gives it only a second before
 * the authority calls. bext touches its pid file when one has ended.
 */
export async function signalServer({ prefix, directives }: ConfigTree, name: keyof typeof SIGNALS): Promise<void> {
  const pidFile = resolve(prefix, decodeUtf8(directives.find(({ name }) => name === "pid")?.args[0] ?? ""));
  const pid = readPid(pidFile);
  const before = modifiedAt(pidFile);
  try {
    Deno.kill(pid, SIGNALS[name]);
  } catch (error) {
    const cause = error instanceof Deno.errors.NotFound ? "3: No such process" : systemCause(error);
    throw new SignalError(`[alert] kill(${pid}, ${constants.signals[SIGNALS[name]]}) failed (${cause})`);
  }
  const giveUpAt = Date.now() + RELOAD_WAIT_MS;
  while (name === "reload" && isBextAsNginx(pid) && modifiedAt(pidFile) === before && Date.now() < giveUpAt) {
    await sleep(LOOK_EVERY_MS);
  }
}
